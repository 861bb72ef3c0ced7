"""What a client may ask of the bench, checked once at the edge."""

import math
from decimal import Decimal
from typing import Annotated, Protocol, Self

from pydantic import Discriminator, Field, Tag, model_validator

from reflectra_synthesis.calibration.gating import GateSpec
from reflectra_synthesis.description.quantities import MAX_ELEMENTS
from reflectra_synthesis.description.schema import Name, Schema, parse
from reflectra_synthesis.directions import angles_deg
from reflectra_synthesis.geometry.pose import Probe

MAX_POINTS = 250_000  # per run; a hemisphere in steps of half a degree has 130,000
MAX_DIRECTIONS = 10_000
MAX_BEAMS = 1000
MAX_FREQUENCIES = 1001
MAX_GHZ = 10_000
MAX_PHI_DEG = 720

PerElement = Annotated[list[float], Field(max_length=MAX_ELEMENTS, fail_fast=True)]


class _BeamName(Schema):
    name: Name


def checked_name(name: str) -> str:
    """A beam's name as the schema accepts it. Any other raises `InputError`."""
    return parse(_BeamName, {"name": name}).name


class SettingsRequest(Schema):
    """One value per element, in element order. Give exactly one of the four lists."""

    phase_deg: PerElement | None = None
    rotation_deg: PerElement | None = None
    word: PerElement | None = None
    bias_v: PerElement | None = None

    @model_validator(mode="after")
    def _one_list(self) -> Self:
        if len(self.model_dump(exclude_none=True)) != 1:
            raise ValueError("give exactly one of phase_deg, rotation_deg, word and bias_v")
        return self

    def chosen(self) -> tuple[str, list[float]]:
        """The key that was given, and its values."""
        return self.model_dump(exclude_none=True).popitem()


class ProbeDirection(Schema):
    """The direction in which to read. A negative theta means phi + 180°."""

    theta_deg: float | None = Field(
        None, ge=-90, le=90, description="By default, the probe's own: the turntable is at zero."
    )
    phi_deg: float = Field(0.0, ge=-MAX_PHI_DEG, le=MAX_PHI_DEG)

    @model_validator(mode="after")
    def _check_direction(self) -> Self:
        if self.theta_deg is None and self.phi_deg:
            raise ValueError("phi_deg needs theta_deg beside it")
        return self

    def angles_deg(self, probe: Probe) -> tuple[float, float]:
        """θ and φ in degrees. Those of the bench's `probe`, if the request gives none."""
        return probe.angles_deg if self.theta_deg is None else (self.theta_deg, self.phi_deg)


class MeasureRequest(ProbeDirection):
    """The direction of one reading. A negative theta means phi + 180°."""


class Sweep(Schema):
    """Evenly spaced values. `stop` is included when a step lands on it."""

    start: float
    stop: float
    step: float = Field(description="Its sign is optional: a sweep goes from start to stop.")

    @model_validator(mode="after")
    def _ends(self) -> Self:
        if self.step == 0:
            raise ValueError("step must not be zero")
        if self.step < 0 and self.stop > self.start:
            raise ValueError("a negative step never reaches a stop above start")
        if abs(self.stop - self.start) / abs(self.step) >= MAX_POINTS:
            raise ValueError(f"a run has at most {MAX_POINTS:,} points: take a larger step")
        return self

    def values(self) -> list[float]:
        # In decimal, so that three steps of 0.1 give 0.3 itself.
        start, stop, step = (Decimal(repr(x)) for x in (self.start, self.stop, self.step))
        step = step.copy_sign(stop - start)
        # A step such as 1/3 was rounded on its way here, and still has to land on stop.
        slack = Decimal("1e-9")
        count = int((stop - start) / step + slack) + 1
        values = [start + n * step for n in range(count)]
        if abs(values[-1] - stop) <= slack * abs(step):
            values[-1] = stop
        return [float(value) for value in values]


def _form(value: object) -> str:
    if isinstance(value, dict | Sweep):
        return "sweep"
    return "list" if isinstance(value, list) else "number"


Axis = Annotated[
    Annotated[float, Tag("number")]
    | Annotated[
        list[float], Field(min_length=1, max_length=MAX_POINTS, fail_fast=True), Tag("list")
    ]
    | Annotated[Sweep, Tag("sweep")],
    Discriminator(_form),
]


def along(axis: float | list[float] | Sweep) -> list[float]:
    """The values along one axis, in the order given."""
    if isinstance(axis, Sweep):
        return axis.values()
    return axis if isinstance(axis, list) else [axis]


def check_grid(theta_deg: Axis, phi_deg: Axis) -> None:
    """Raise `ValueError` if an angle is out of range, or the grid has too many points."""
    thetas, phis = along(theta_deg), along(phi_deg)
    for key, values, most in (("theta_deg", thetas, 90), ("phi_deg", phis, MAX_PHI_DEG)):
        if abs(widest := max(values, key=abs)) > most:
            raise ValueError(f"{key} must be within ±{most}, not {widest:g}")
    count = len(thetas) * len(phis)
    if count > MAX_POINTS:
        raise ValueError(f"a run has at most {MAX_POINTS:,} points, not {count:,}: split it")


def check_frequencies(frequency_ghz: Axis | None) -> None:
    """Raise `ValueError` if a frequency is out of range or repeated, or there are too many."""
    frequencies = [] if frequency_ghz is None else along(frequency_ghz)
    if len(frequencies) > MAX_FREQUENCIES:
        raise ValueError(f"frequency_ghz takes at most {MAX_FREQUENCIES:,} values")
    for wrong in (f for f in frequencies if not 0 < f <= MAX_GHZ):
        raise ValueError(
            f"frequency_ghz must be above 0 and at most {MAX_GHZ:,} GHz, not {wrong:g}"
        )
    if len(set(frequencies)) < len(frequencies):
        raise ValueError("frequency_ghz names a frequency twice: use repeats for that")


class FitRequest(Schema):
    """How to fit a calibration run's readings again."""

    gate: GateSpec | None = Field(None, description="By default, the gate of the run's request.")


class Direction(Schema):
    """Either `theta_deg` with an optional `phi_deg`, or `u` and `v`."""

    theta_deg: float | None = Field(None, ge=-90, le=90)
    phi_deg: float | None = Field(None, ge=-MAX_PHI_DEG, le=MAX_PHI_DEG)
    u: float | None = Field(None, ge=-1, le=1)
    v: float | None = Field(None, ge=-1, le=1)

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = set(self.model_dump(exclude_none=True))
        if given not in ({"theta_deg"}, {"theta_deg", "phi_deg"}, {"u", "v"}):
            raise ValueError("give theta_deg and phi_deg, or u and v")
        if math.hypot(self.u or 0, self.v or 0) > 1 + 1e-9:
            raise ValueError("u² + v² is over 1, so there is no such direction")
        return self

    def angles_deg(self) -> tuple[float, float]:
        if self.theta_deg is not None:
            return self.theta_deg, self.phi_deg or 0.0
        theta_deg, phi_deg = angles_deg(self.u or 0.0, self.v or 0.0)
        return float(theta_deg), float(phi_deg)


class TrackRequest(Direction):
    """Where to steer: `theta_deg` with an optional `phi_deg`, or `u` and `v`."""


Note = Annotated[str, Field(max_length=2000)]
Repeats = Annotated[int, Field(ge=1, le=1000, description="Readings in a row at each point.")]


class KindRequest(Protocol):
    """What the request of every kind of run has. The store keeps it as JSON."""

    @property
    def kind(self) -> str: ...

    @property
    def note(self) -> str: ...

    def model_dump_json(self) -> str: ...
