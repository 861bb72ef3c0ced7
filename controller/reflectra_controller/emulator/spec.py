"""The `[emulator]` table of a bench file."""

from typing import Annotated, Literal

from pydantic import Field

from reflectra_controller.emulator.cells import ArrayTruthSpec

Level = Annotated[float, Field(ge=-300, le=0)]
Shift = Annotated[list[Annotated[float, Field(ge=-1e4, le=1e4)]], Field(min_length=3, max_length=3)]
Zero = Annotated[list[Annotated[float, Field(ge=-90, le=90)]], Field(min_length=2, max_length=2)]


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
    probe_distance_mm: float | None = Field(default=None, ge=1, le=1e7)
    turntable_zero_deg: Zero = Field(default_factory=lambda: [0.0, 0.0])
