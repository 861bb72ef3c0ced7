"""What the bench answers: the same records over REST, MQTT and in Python."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

BenchStatus = Literal["starting", "ready", "moving", "running", "stopped", "fault"]
BeamStatus = Literal["synthesizing", "ready", "failed"]
BeamSource = Literal["file", "network", "codebook"]
RunStatus = Literal["queued", "running", "paused", "done", "failed", "cancelled", "interrupted"]
Loop = Literal["cells", "turntable"]
Settings = list[int | float]


class Record(BaseModel):
    model_config = ConfigDict(frozen=True)

    def plain(self) -> dict[str, Any]:
        return self.model_dump(mode="json")


class BoardRecord(Record):
    name: str
    driver: str
    port: str | None
    connected: bool
    firmware: str | None
    elements: int = Field(description="How many elements it drives.")
    error: str | None


class LeaseRecord(Record):
    """A claim on the bench, which ends by itself unless it is renewed."""

    who: str
    note: str = ""
    expires: datetime


class DirectionRecord(Record):
    theta_deg: float
    phi_deg: float


class StateRecord(Record):
    """The bench as its boards last acknowledged it. Apply, set and stop answer with this."""

    name: str
    status: BenchStatus
    beam: str | None = Field(description="Null until the cells have settled on a named beam.")
    setting: str = Field(description="What `settings` holds: `rotation_deg`, `word` or `bias_v`.")
    settings: Settings | None = Field(description="One per element; null while unknown.")
    moving_to: Settings | None = Field(None, description="Where the cells go, while they move.")
    settles_in_s: float | None = Field(None, description="How long that should still take.")
    run: int | None = Field(description="The run that holds the bench.")
    sequence: int | None = Field(None, description="The sequence that holds the bench.")
    direction: DirectionRecord | None = Field(None, description="The one that tracking holds.")
    error: str | None = Field(description="The cause of a fault, or of a stop's failure.")
    calibration: int | None = Field(None, description="The active calibration.")
    warnings: list[str] = Field([], description="Such as a calibration that an edit set aside.")
    prompt: str | None = Field(None, description="What the bench waits for someone to do by hand.")
    waiting_for: str | None = Field(
        None, description="What the next command waits for. All later commands wait too."
    )
    lease: LeaseRecord | None = None
    emulated: bool
    boards: list[BoardRecord]


class BeamSummary(Record):
    name: str
    source: BeamSource
    status: BeamStatus
    progress: float | None = Field(
        None, description="From 0 to 1 while it, or what will replace it, is being synthesised."
    )
    applicable: bool = Field(True, description="Whether the cells can be set to it.")
    error: str | None = Field(description="Why synthesis failed.")
    report: dict[str, Any] | None = Field(description="The pattern that the settings give.")
    calibration: int | None = Field(None, description="The calibration that made it.")
    stale: bool = Field(False, description="Whether another calibration is now the active one.")
    refined: bool = Field(False, description="Whether its settings come from a refinement.")


class BeamRecord(BeamSummary):
    table: dict[str, Any] = Field(description="The beam's definition, as PUT takes it.")
    setting: str
    settings: Settings | None
    phase_deg: list[float] | list[list[float]] | None = Field(
        description="Each element's phase after quantising; a list per frequency if they differ."
    )
    amplitude: list[float] | None = Field(None, description="Of a beam that is not applicable.")
    geometry: dict[str, list[float]] | None = Field(
        None, description="Of printed cells: each one's place, and its sizes or rotation."
    )

    def plain(self) -> dict[str, Any]:
        """The table may be megabytes, so it is not copied."""
        return self.model_dump(mode="json", exclude={"table"}) | {"table": self.table}


class CalibrationSummary(Record):
    id: int
    run: int | None = Field(description="The run whose readings it was fitted to.")
    method: str
    active: bool
    held_out_error_db: float | None = Field(description="Its error on states left out of the fit.")
    improves: bool | None = Field(
        None,
        description="Whether it beat the mean and the uncalibrated model on those states. It is "
        "null for a calibration that was stored with no verdict.",
    )
    verified: dict[str, Any] | None = Field(None, description="Its latest verification's verdict.")
    note: str
    created: datetime
    emulated: bool


class CalibrationRecord(CalibrationSummary):
    report: dict[str, Any] = Field(description="What the fit found.")


class Sample(Record):
    """The phase, `re` and `im` are null from a receiver that reads power alone."""

    frequency_ghz: float
    db: float
    phase_deg: float | None
    re: float | None
    im: float | None
    cross_db: float | None = Field(None, description="Null without a cross-polar channel.")
    cross_phase_deg: float | None = None
    cross_re: float | None = None
    cross_im: float | None = None


class ReadingRecord(Sample):
    """One fresh reading. The top level is the first frequency; `sweep` has them all."""

    theta_deg: float
    phi_deg: float
    beam: str | None
    time: datetime
    sweep: list[Sample]


class EstimateRecord(Record):
    """What a run would take, in seconds of wall-clock time. Synthesis and fitting come on top."""

    kind: str
    estimate_s: float
    cells_s: float = Field(description="The part spent switching the cells.")
    turntable_s: float
    receiver_s: float
    outer_loop: Loop = Field(description="What moves least often.")
    points_total: int
    states: int
    directions: int
    frequencies: int
    warnings: list[str] = Field(description="Why the result may be poor.")


class ProvenanceRecord(Record):
    """What a run was measured with, from one of its points on."""

    from_point: int
    version: str = Field(description="Of Reflectra.")
    bench_sha256: str
    bench_file: str | None = Field(None, description="Its text, when one run is asked for.")
    firmware: dict[str, str | None] = Field(description="By the board's name.")
    receiver: str | None
    turntable: str | None
    calibration: int | None = Field(description="The one that was active.")


class RunRecord(Record):
    id: int
    kind: str
    status: RunStatus
    points_done: int
    points_total: int
    progress: float = Field(description="From 0 to 1.")
    beam: str | None = Field(description="The beam measured, if the settings had a name.")
    calibration: int | None = Field(
        None, description="The one it made or checked, or the one that made its beam."
    )
    result: dict[str, Any] | None = Field(None, description="What it concluded, once it is done.")
    estimate_s: float = Field(0.0, description="The time it was expected to take in all.")
    remaining_s: float | None = Field(None, description="Null once it is cancelled.")
    outer_loop: Loop = "cells"
    note: str
    who: str
    error: str | None
    created: datetime
    started: datetime | None
    finished: datetime | None
    emulated: bool
    request: dict[str, Any]
    provenance: list[ProvenanceRecord] = Field(
        [], description="One entry, and another for each resume on a bench that had changed."
    )

    def remaining_at_rest_s(self) -> float | None:
        """What is left by the estimate alone, for a run that is not running."""
        if self.status == "cancelled":
            return None
        return round(self.estimate_s * (1 - self.progress), 3)


class LogRecord(Record):
    id: int
    time: datetime
    who: str
    action: str
    subject: str | None = Field(description="A beam's name or a run's id.")
    error: str | None = Field(description="Null when the action succeeded.")
