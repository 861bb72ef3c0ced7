"""The `[emulator]` table of a bench file."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from reflectra_controller.emulator.cells import ArrayTruthSpec
from reflectra_synthesis.description.quantities import Phi
from reflectra_synthesis.description.schema import Fault, Schema

Level = Annotated[float, Field(ge=-300, le=0)]
Shift = Annotated[list[Annotated[float, Field(ge=-1e4, le=1e4)]], Field(min_length=3, max_length=3)]
Zero = Annotated[list[Annotated[float, Field(ge=-90, le=90)]], Field(min_length=2, max_length=2)]
PathLevel = Annotated[float, Field(ge=-300, le=60)]
Distance = Annotated[float, Field(ge=1, le=1e7)]


class _DirectionSpec(Schema):
    """A direction from the array's centre, with the turntable at zero."""

    theta_deg: Annotated[float, Field(gt=-90, lt=90)] | None = None
    phi_deg: Phi | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.phi_deg is not None and self.theta_deg is None:
            raise Fault("theta_deg", "this key is required with phi_deg")
        return self


class PlaceSpec(_DirectionSpec):
    """Where the probe really is. `[probe]` gives the distance or the direction, if left out."""

    distance_mm: Distance | None = None


class EchoSpec(_DirectionSpec):
    """A path from the array to the probe by way of a wall. The seed draws what is left out."""

    level_db: PathLevel
    delay_ns: Annotated[float, Field(ge=0.001, le=1e5)] | None = None


class RoomSpec(Schema):
    """`[emulator.room]`. Its levels are relative to a perfect beam on the probe."""

    probe: PlaceSpec | Literal["random"] | None = None
    direct_db: PathLevel | None = None
    echoes: Annotated[list[EchoSpec], Field(max_length=64)] = Field(default_factory=list)
    line_of_sight: bool = True


class EmulatorSpec(ArrayTruthSpec):
    """The true properties of the emulated bench. A bench of real boards ignores them."""

    speed: float = Field(default=1.0, ge=0.01, le=1e6)
    noise_db: Level = -50.0
    link: Literal["in-process", "pty"] = "in-process"
    drift_deg_per_min: float = Field(default=0.0, ge=-3600, le=3600)
    drift_db_per_min: float = Field(default=0.0, ge=-60, le=60)
    scattering_db: Level | None = None
    coupling_db: Level | None = None
    cross_polar_db: Level | None = None
    feed_shift_mm: Shift | None = None
    probe_distance_mm: Distance | None = None
    turntable_zero_deg: Zero = Field(default_factory=lambda: [0.0, 0.0])
    room: RoomSpec | None = None

    @model_validator(mode="after")
    def _check_distance(self) -> Self:
        place = self.room.probe if self.room else None
        if isinstance(place, PlaceSpec) and place.distance_mm and self.probe_distance_mm:
            raise Fault("probe_distance_mm", "room.probe gives the distance too: give only one")
        return self
