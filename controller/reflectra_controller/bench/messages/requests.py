"""What a client may ask of the bench, checked once at the edge."""

import math
from decimal import Decimal
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, RootModel, Tag, model_validator

from reflectra_controller.bench.messages.plan import grid
from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.calibration.plan import Method
from reflectra_synthesis.description.quantities import MAX_ELEMENTS
from reflectra_synthesis.description.schema import Name, Schema
from reflectra_synthesis.directions import angles_deg

MAX_POINTS = 250_000  # per run; a hemisphere in steps of half a degree has 130,000
MAX_DIRECTIONS = 10_000
MAX_BEAMS = 1000
MAX_FREQUENCIES = 1001
MAX_GHZ = 10_000
MAX_PHI_DEG = 720

PerElement = Annotated[list[float], Field(max_length=MAX_ELEMENTS, fail_fast=True)]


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


class MeasureRequest(Schema):
    """The direction of one reading. A negative theta means phi + 180°."""

    theta_deg: float = Field(ge=-90, le=90)
    phi_deg: float = Field(0.0, ge=-MAX_PHI_DEG, le=MAX_PHI_DEG)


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


def _check_grid(theta_deg: Axis, phi_deg: Axis) -> None:
    thetas, phis = along(theta_deg), along(phi_deg)
    for key, values, most in (("theta_deg", thetas, 90), ("phi_deg", phis, MAX_PHI_DEG)):
        if abs(widest := max(values, key=abs)) > most:
            raise ValueError(f"{key} must be within ±{most}, not {widest:g}")
    count = len(thetas) * len(phis)
    if count > MAX_POINTS:
        raise ValueError(f"a run has at most {MAX_POINTS:,} points, not {count:,}: split it")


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


class ScanRequest(Schema):
    """A cut or a grid: a reading at each theta for each phi, for each beam."""

    kind: Literal["scan"] = "scan"
    theta_deg: Axis
    phi_deg: Axis = 0.0
    beam: Name | None = Field(None, description="Applied first. Otherwise the cells stay as set.")
    beams: list[Name] | None = Field(
        None, min_length=1, max_length=MAX_BEAMS, description="Several beams, instead of `beam`."
    )
    frequency_ghz: Axis | None = Field(None, description="By default, the antenna's.")
    repeats: Repeats = 1
    note: Note = ""

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        _check_grid(self.theta_deg, self.phi_deg)
        if self.beam and self.beams:
            raise ValueError("give beam or beams, not both")
        if self.frequency_ghz is not None:
            frequencies = along(self.frequency_ghz)
            if len(frequencies) > MAX_FREQUENCIES:
                raise ValueError(f"frequency_ghz takes at most {MAX_FREQUENCIES:,} values")
            for wrong in (f for f in frequencies if not 0 < f <= MAX_GHZ):
                raise ValueError(
                    f"frequency_ghz must be above 0 and at most {MAX_GHZ:,} GHz, not {wrong:g}"
                )
            if len(set(frequencies)) < len(frequencies):
                raise ValueError("frequency_ghz names a frequency twice: use repeats for that")
        return self

    def names(self) -> list[str]:
        return self.beams or ([self.beam] if self.beam else [])


class CalibrationRequest(Schema):
    """Measure a plan of states, and fit a calibration to the readings."""

    kind: Literal["calibration"] = "calibration"
    method: Method | None = Field(None, description="By default, the best for the receiver.")
    theta_deg: Axis | None = None
    phi_deg: Axis | None = None
    directions: Annotated[list[Direction], Field(fail_fast=True)] | None = Field(
        None, min_length=1, max_length=MAX_DIRECTIONS, description="Instead of the two axes."
    )
    repeats: Repeats = 1
    seed: int = Field(0, ge=0, lt=2**63)
    activate: bool = Field(False, description="Make it the active calibration once it is fitted.")
    note: Note = ""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.directions and (self.theta_deg is not None or self.phi_deg is not None):
            raise ValueError("give directions, or theta_deg and phi_deg, not both")
        if self.theta_deg is not None:
            _check_grid(self.theta_deg, self.phi_deg or 0.0)
        elif self.phi_deg is not None:
            raise ValueError("phi_deg needs theta_deg beside it")
        return self

    def chosen_directions(self) -> Reals | None:
        """Theta and phi (M, 2) in the order to visit them, or None if the choice was left open."""
        if self.directions:
            return np.array([direction.angles_deg() for direction in self.directions])
        if self.theta_deg is None:
            return None
        return grid(along(self.theta_deg), along(self.phi_deg or 0.0))


class VerifyRequest(Schema):
    """Check a calibration again in a few readings."""

    kind: Literal["verify"] = "verify"
    calibration: int | None = Field(None, ge=1, description="By default, the active one.")
    note: Note = ""


class RefineRequest(Schema):
    """Measure a beam, correct the model and solve again, keeping the best measured."""

    kind: Literal["refine"] = "refine"
    beam: Name | None = Field(None, description="By default, the current one.")
    rounds: int = Field(6, ge=1, le=100, description="The most times the beam is measured.")
    directions: int | None = Field(
        None, ge=1, le=MAX_DIRECTIONS, description="About how many to read in each round."
    )
    note: Note = ""


AnyRun = ScanRequest | CalibrationRequest | VerifyRequest | RefineRequest


class RunRequest(RootModel[Annotated[AnyRun, Field(discriminator="kind")]]):
    """A run of any kind. Without `kind`, it is a scan."""

    @model_validator(mode="before")
    @classmethod
    def _scan_by_default(cls, data: Any) -> Any:
        return {"kind": "scan"} | data if isinstance(data, dict) else data
