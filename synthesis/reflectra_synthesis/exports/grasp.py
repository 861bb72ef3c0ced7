"""`ExportData` as GRASP files: which cuts or grid its directions form, and a file per state."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from reflectra_synthesis.arrays import Integers, Reals
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.exports.export_data import ExportData
from reflectra_synthesis.formats.patterns.grasp_cut import cut_text
from reflectra_synthesis.formats.patterns.grasp_grid import grd_text
from reflectra_synthesis.formats.patterns.pattern import (
    Pattern,
    from_circular,
    from_ludwig3,
    normalise_angles,
)

_SPARSEST = 4  # A grid with this many times more points than there are samples cannot be full.


def cut_files(data: ExportData) -> Iterator[tuple[str, str]]:
    """The stem and text of a .cut file for each state, element or polarisation of `data`."""
    data = _of_directions(data)
    for name, rows in data.groups():
        yield name, _cuts(data, name, rows)


def grd_files(data: ExportData) -> Iterator[tuple[str, str]]:
    """The stem and text of a .grd file for each state, element or polarisation of `data`."""
    data = _of_directions(data)
    for name, rows in data.groups():
        yield name, _grid(data, name, rows)


def _of_directions(data: ExportData) -> ExportData:
    data.need_phase("a GRASP file")
    data = data.patterns() if data.patterns else data
    if not any(np.ptp(data.labels[key]) for key in "uv"):
        raise InputError(
            f"a GRASP file holds a pattern, and {data.title} has one direction: "
            "use .csv, .nc, .mat or .s2p.zip"
        )
    return data


def _cuts(data: ExportData, name: str, rows: Integers) -> str:
    pattern, polarization = _pattern(data, rows)
    cause = "it has too few directions in each plane"
    for theta, phi in _angles(data, rows):
        if len(theta) > 1 and len(theta) * len(phi) <= _SPARSEST * len(rows):
            try:
                return cut_text(pattern, theta, phi, polarization)
            except InputError as error:
                cause = str(error)
    raise InputError(
        f"a .cut holds the same even steps of θ in each plane, and {name} of {data.title} "
        f"does not ({cause}): use .csv, .nc or .mat"
    )


def _grid(data: ExportData, name: str, rows: Integers) -> str:
    pattern, polarization = _pattern(data, rows)
    u, v = (np.unique(data.labels[key][rows].round(10)) for key in "uv")
    grids = [(phi, theta) for theta, phi in _angles(data, rows)] + [(u, v)]
    for x, y in grids:
        if min(len(x), len(y)) > 1 and len(x) * len(y) <= _SPARSEST * len(rows):
            with suppress(InputError):
                return grd_text(pattern, x, y, polarization, "uv" if x is u else "theta_phi")
    single = min(len(x) for x, _ in grids[:-1]) == 1
    raise InputError(
        f"a .grd holds a full, even grid over θ and φ or u and v, and {name} of {data.title} "
        + ("is a single cut: use .cut" if single else "is not one: use .cut, .csv, .nc or .mat")
    )


def _angles(data: ExportData, rows: Integers) -> Iterator[tuple[Reals, Reals]]:
    """The θ and φ that occur: as cuts through the axis, and as labelled, which a scan prefers."""
    theta, phi = (data.labels[key][rows].round(6) for key in ("theta_deg", "phi_deg"))
    beyond = phi % 360 >= 180
    off_axis = theta != 0 if theta.any() else slice(None)
    given = np.unique(theta), np.unique(phi[off_axis])
    through = np.unique(np.where(beyond, -theta, theta)), np.unique((phi[off_axis] % 180).round(6))
    yield from (given, through) if data.row == "point" else (through, given)


def _pattern(data: ExportData, rows: Integers) -> tuple[Pattern, str]:
    """Readings of one direction are averaged, and a cross-polar part that is not known is zero."""
    labels = data.labels
    toward = (labels["u"][rows] + 1j * labels["v"][rows]).round(10)
    _, first, which, counts = np.unique(
        toward, return_index=True, return_inverse=True, return_counts=True
    )
    parts = np.zeros((len(first), 2, len(data.frequencies_ghz)), complex)
    np.add.at(parts[:, : len(data.values)], which, data.values[:, rows].swapaxes(0, 1))
    own = str(labels["polarization"][rows[0]]) if "polarization" in labels else data.polarization
    co, cross = parts.transpose(1, 2, 0) / counts
    one, other = (co, cross) if own in ("x", "rhcp") else (cross, co)
    theta, phi = (np.radians(labels[key][rows[first]]) for key in ("theta_deg", "phi_deg"))
    field = (from_ludwig3 if own in ("x", "y") else from_circular)(one, other, phi)
    pattern = Pattern(
        data.title,
        *normalise_angles(theta, phi, field),
        scale="gain" if data.gain else "relative",
        frequencies_ghz=tuple(data.frequencies_ghz.tolist()),
    )
    return pattern, own
