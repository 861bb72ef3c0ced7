"""What is asked and answered in order to draw a bench: its antenna, patterns, points and cells."""

from typing import Annotated, Any

from pydantic import Field

from reflectra_controller.bench.messages.records import Record, Settings
from reflectra_synthesis.description.schema import Name, Schema
from reflectra_synthesis.pipeline.beam_spec import BeamSpec

MAX_PREDICTED_READINGS = 500_000
MAX_SAMPLES = 401
MAX_ROWS = 100_000

Levels = list[float | None]
Cosine = Annotated[float, Field(ge=-1, le=1)]


class Window(Schema):
    """A square of directions, at one of the antenna's frequencies."""

    frequency_ghz: float | None = Field(None, gt=0, description="By default, the middle one.")
    samples: int | None = Field(None, ge=3, le=MAX_SAMPLES, description="Along each side.")
    span_uv: float | None = Field(
        None, ge=1e-4, le=2, description="From the centre to an edge. By default, `view_uv`."
    )
    centre_u: Cosine = 0.0
    centre_v: Cosine = 0.0


class PreviewRequest(Window):
    spec: BeamSpec = Field(alias="table")  # every schema has a method of that name
    name: Name | None = Field(None, description="A beam whose solution to start near.")


class WiringRecord(Record):
    board: list[str]
    channel: list[int]


class TurntableRecord(Record):
    axes: int
    cut_phi_deg: float = Field(description="The plane in which a table of one axis turns.")
    theta_deg: tuple[int, int] | None = Field(description="Its reach in that plane.")


class AntennaRecord(Record):
    """Lists are in element order."""

    name: str
    elements: int
    x_mm: list[float]
    y_mm: list[float]
    cell_mm: float = Field(description="The side of a square of one cell's area.")
    setting: str
    levels: int | None = Field(description="How many words the boards can give a cell.")
    frequencies_ghz: list[float]
    view_uv: float = Field(description="The lobes that matter lie within this of u = 0 and v = 0.")
    lobe_uv: float = Field(description="The width of the finest lobe.")
    satellite: bool
    switchable: bool
    wiring: WiringRecord
    receiver: bool
    turntable: TurntableRecord | None


class CutRecord(Record):
    phi_deg: float
    label: str
    theta_deg: list[float] = Field(description="Off a plane through the axis, asin(u) along it.")
    dbi: Levels


class FiguresRecord(Record):
    frequency_ghz: float
    gain_dbi: float
    theta_deg: float
    phi_deg: float
    u: float
    v: float
    sidelobe_db: float | None
    widths: dict[str, float | None]


class ZoneRecord(Record):
    name: str
    rings: list[list[tuple[float, float]]] = Field(description="Its outlines, as [u, v].")


class PatternRecord(Record):
    """The co-polar gain that the model predicts, to 0.1 dB."""

    frequency_ghz: float
    calibration: int | None = Field(description="The one that made the prediction.")
    u: list[float]
    v: list[float]
    dbi: list[Levels] = Field(description="A row for each v. Null where there is no pattern.")
    cuts: list[CutRecord]
    figures: FiguresRecord
    zones: list[ZoneRecord]


class PreviewRecord(Record):
    report: dict[str, Any]
    setting: str
    settings: Settings | None
    phase_deg: list[float] | list[list[float]]
    applicable: bool
    pattern: PatternRecord


class MaskRecord(Record):
    mask: list[dict[str, Any]] = Field(description="The rows, as a beam's table takes them.")


class WiggleRecord(Record):
    element: int
    board: str
    channel: int
    restored: bool = Field(description="False if the cells were unknown, and all went to rest.")


class PointsRecord(Record):
    """A stretch of the rows of `points.csv`, by column."""

    total: int = Field(description="The rows stored so far.")
    next: int = Field(description="The `after` that continues from here.")
    columns: dict[str, list[float | str | None]]


class SeriesRecord(Record):
    beam: str | None
    state: int
    frequency_ghz: float
    phi_deg: float
    theta_deg: list[float]
    dbi: Levels


class PredictionRecord(Record):
    calibration: int | None = Field(description="The one that made the prediction.")
    series: list[SeriesRecord]


class PredictRequest(Schema):
    """States whose readings a calibration is to predict."""

    settings: list[Annotated[list[float], Field(fail_fast=True)]] = Field(
        min_length=1, fail_fast=True, description="For each state, a setting for each element."
    )


class PredictedReadingsRecord(Record):
    """A row for each state, measured direction and frequency, by column."""

    calibration: int
    columns: dict[str, list[int | float]] = Field(
        description="`state` from 1, the direction, `frequency_ghz` if there are several, `db` in "
        "the readings' scale, and `phase_deg` if the readings had a phase."
    )
    warnings: list[str]


class SuspectRecord(Record):
    element: int
    fault: str = Field(description="`dead`, `stuck`, `reversed`, `swapped` or `weak`.")
    swapped_with: int | None
    board: str | None = Field(description="Null if the calibration is of another antenna.")
    channel: int | None


class CellErrorsRecord(Record):
    """Each cell against a typical one, in element order."""

    gain_db: list[float]
    phase_deg: list[float]
    confidence: list[float]
    suspects: list[SuspectRecord]
