"""A printed cell's reflection along one part of its geometry, sampled densely at resonance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.cells.printed.axes import in_units
from reflectra_synthesis.cells.printed.cell import ROTATION, SCALE, GeometryParameter, PrintedCell
from reflectra_synthesis.description.schema import suggest
from reflectra_synthesis.errors import InputError

POLARIZATIONS = ("x", "y", "te", "tm", "rhcp", "lhcp")
NOTHING = 1e-4  # a field this weak is not worth a column, or a phase
_FIRST_ROWS, _MOST_ROWS, _HALVINGS = 101, 5000, 20
_STEP, _PROMISED_STEP = np.radians([10, 30])


@dataclass(frozen=True)
class ReflectionCurve:
    """Fields (F, L) at L values, which ascend and are in the unit that `name` carries."""

    name: str
    values: Reals
    co: Complexes
    cross: Complexes
    reflected: str | None = None  # the polarisation of `co`
    held: tuple[tuple[str, float], ...] = ()
    warnings: tuple[str, ...] = ()


def trace(
    cell: PrintedCell, theta: float, phi: float, polarization: str, along: str | None = None
) -> ReflectionCurve:
    """Sweep the parameter `along`: by default the size, or else the first that the cell has."""
    swept = _swept(cell.parameters, along)
    held = {each.name: _default_value(each) for each in cell.parameters if each not in swept}

    def points(values: Reals) -> tuple[Reals, Reals, Reals]:
        ones = np.ones(len(values))
        geometry = np.array([held.get(name, values) * ones for name in cell.names])
        return geometry.reshape(-1, len(values)), theta * ones, phi * ones

    name = swept[0].name if swept else "size_mm"
    values = np.linspace(swept[0].low, swept[0].high, _FIRST_ROWS) if swept else np.zeros(1)
    first = cell.matrices(*points(values))
    incident, ports, reflected = _ports(polarization, phi, first, turning=name == ROTATION)
    fields = first @ incident @ ports  # (F, L, co and cross)
    for _ in range(_HALVINGS):
        coarse = np.flatnonzero(_turns(fields[..., 0]) > _STEP)
        if not len(coarse) or len(values) + len(coarse) > _MOST_ROWS:
            break
        middles = (values[coarse] + values[coarse + 1]) / 2
        more = cell.matrices(*points(middles)) @ incident @ ports
        values = np.insert(values, coarse + 1, middles)
        fields = np.insert(fields, coarse + 1, more, axis=1)
    warnings, shown = cell.warnings(*points(values)), in_units(name, values)
    for place in np.flatnonzero(_turns(fields[..., 0]) >= _PROMISED_STEP)[:1]:
        warnings.append(f"the phase jumps at {name} = {shown[place]:.6g}")
    return ReflectionCurve(
        "size_mm" if along is None and name.endswith("_mm") else name,
        shown,
        fields[..., 0],
        fields[..., 1],
        reflected,
        tuple((key, float(in_units(key, np.array(value)))) for key, value in held.items()),
        tuple(warnings),
    )


def _swept(parameters: Sequence[GeometryParameter], along: str | None) -> list[GeometryParameter]:
    """Sizes that have the same range go together, so a rectangular patch keeps its shape."""
    if along is not None:
        if not (named := [each for each in parameters if each.name == along]):
            choices = suggest(along, [each.name for each in parameters])
            raise InputError(f"the cell has no range of {along[:40]!r}; {choices}")
        return named
    sizes = [each for each in parameters if each.name.endswith("_mm")]
    alike = [each for each in sizes if (each.low, each.high) == (sizes[0].low, sizes[0].high)]
    return alike or list(parameters[:1])


def _default_value(parameter: GeometryParameter) -> float:
    usual = {ROTATION: 0.0, SCALE: 1.0}.get(parameter.name, (parameter.low + parameter.high) / 2)
    return min(max(usual, parameter.low), parameter.high)


def _ports(
    polarization: str, phi: float, matrices: Complexes, *, turning: bool
) -> tuple[Complexes, Complexes, str]:
    """The incident field (2,), columns that take the co- and cross-polar parts, and co's name."""
    if polarization not in ("rhcp", "lhcp"):
        angle = {"x": 0, "y": np.pi / 2, "tm": phi, "te": phi + np.pi / 2}[polarization]
        cos, sin = np.cos(angle), np.sin(angle)
        ports = np.array([[cos, -sin], [sin, cos]], dtype=complex)
        return ports[:, 0], ports, polarization
    # A mirror reverses the hand. Rotation steers only the part that keeps it.
    incident = np.array([1, 1j if polarization == "rhcp" else -1j]) / np.sqrt(2)
    ports = np.column_stack([incident, incident.conj()])
    kept, mirrored = (np.abs(matrices @ incident @ ports) ** 2).sum(axis=(0, 1))
    if turning or kept > mirrored:
        return incident, ports, polarization
    return incident, ports[:, ::-1], "lhcp" if polarization == "rhcp" else "rhcp"


def _turns(fields: Complexes) -> Reals:
    """(L − 1,): the most that the phase moves from each row to the next, at any frequency."""
    products = fields[:, 1:] * fields[:, :-1].conj()
    turns = np.where(np.abs(products) > 1e-16, np.abs(np.angle(products)), 0)
    return np.asarray(turns.max(axis=0))
