"""A bench's slow computations, as jobs whose arguments and results are JSON."""

import base64
from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from reflectra_controller.bench.compute.export_jobs import data_of
from reflectra_controller.bench.compute.large_requests import check_request
from reflectra_controller.bench.compute.pattern_maps import pattern_of, row_of, series_of
from reflectra_controller.bench.messages.plan import CellState
from reflectra_controller.bench.messages.request_text import json_object
from reflectra_controller.bench.messages.views import (
    MAX_PREDICTED_READINGS,
    MaskRecord,
    PredictedReadingsRecord,
    PredictionRecord,
    PredictRequest,
    PreviewRecord,
    Window,
)
from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.antenna.build import build_antenna
from reflectra_synthesis.arrays import Complexes, Integers, Reals
from reflectra_synthesis.calibration.calibrated import seen_from
from reflectra_synthesis.calibration.far_field import reported_far
from reflectra_synthesis.calibration.file import calibrated_antenna, calibration_text
from reflectra_synthesis.calibration.fit import fit_calibration
from reflectra_synthesis.calibration.gating import report_gate
from reflectra_synthesis.calibration.predict import checked_settings, predicted_readings
from reflectra_synthesis.calibration.readings import Readings
from reflectra_synthesis.calibration.refine import Refinement, Round, goal_directions
from reflectra_synthesis.calibration.report import useless_warning
from reflectra_synthesis.calibration.setup import Setup
from reflectra_synthesis.calibration.verdict import against_active
from reflectra_synthesis.calibration.verify import verify
from reflectra_synthesis.cells.printed.axes import from_units
from reflectra_synthesis.description.design import DesignSpec
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.exports.sources import calibration_data
from reflectra_synthesis.exports.write import exported
from reflectra_synthesis.goals.build import build_goal
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.pipeline.search import state_of
from reflectra_synthesis.pipeline.synthesize import Beam, synthesize
from reflectra_synthesis.pipeline.warm_start import WarmStart
from reflectra_synthesis.reports.report import goal_report
from reflectra_synthesis.threads import one_thread

Json = dict[str, Any]


def measured_json(states: Sequence[CellState | None], rows: Readings) -> Json:
    """`states`, whose settings are all known, and their readings `rows`, as a job's `measured`."""
    return {
        "settings": [state.settings for state in states if state],
        "state": rows.state,
        "frequency": rows.frequency,
        "directions": _pairs(rows.directions),
        "values": _pairs(rows.values),
        "has_phase": rows.has_phase,
        "time_s": np.asarray(rows.time_s),
        "direction_columns": rows.direction_columns,
    }


class Jobs:
    """Each public method is a job. These names mean the same in all of them.

    - `table`: a beam's table, as in a bench file.
    - `calibration`: the text of a calibration file, and `number`: its number in the store.
    - `window`: the fields of a `Window`.
    - `measured`: from `measured_json`.
    - `text`, in a result: a record as JSON.
    """

    def __init__(
        self, design: DesignSpec, progress: Callable[[float], None], cancelled: Callable[[], bool]
    ) -> None:
        self._progress, self._cancelled = progress, cancelled
        self._design = design
        self._nominal = build_antenna(design)
        self._calibrated = lru_cache(1)(lambda text: calibrated_antenna(design, text))

    def beam(self, table: Json, calibration: str | None, near: Json | None = None) -> Json:
        """Synthesise the beam `table`.

        `near` is the `phase_deg` and the `aim` of an earlier solution to start from.
        """
        return self._solution(self._beam(parse(BeamSpec, table), calibration, near))

    def preview(
        self,
        table: Json,
        window: Json,
        near: Json | None,
        calibration: str | None,
        number: int | None,
    ) -> Json:
        """Synthesise as `beam` does, and predict the pattern over `window`."""
        spec, square = parse(BeamSpec, table), Window(**window)
        row_of(self._nominal, square.frequency_ghz)
        beam = self._beam(spec, calibration, near)
        if self._cancelled():
            return {}
        solution = self._solution(beam)
        with one_thread():
            pattern = pattern_of(beam.antenna, beam.state, square, spec, number, report=beam.report)
        record = PreviewRecord(
            **solution,
            setting=self._nominal.cell.setting,
            applicable=beam.applicable,
            pattern=pattern,
        )
        start = {key: solution[key] for key in ("phase_deg", "aim")}
        return {"text": record.model_dump_json(), "near": start}

    def pattern(
        self,
        solution: Json,
        table: Json | None,
        window: Json,
        calibration: str | None,
        number: int | None,
    ) -> Json:
        """The pattern over `window` of a beam's `solution`, or of its `settings` alone."""
        spec = parse(BeamSpec, table) if table else None
        aim = spec.steered_uv[0] if spec and spec.steer else None
        with one_thread():
            antenna, state = self._as_solved(self._antenna(calibration).in_far_field(), solution)
            report = None
            if spec and (len(spec.steered_uv) > 1 or spec.given("difference", "max_sidelobe_db")):
                report = goal_report(antenna, build_goal(spec, antenna), state)[0]
            pattern = pattern_of(
                antenna, state, Window(**window), spec, number, aim=aim, report=report
            )
        return {"text": pattern.model_dump_json()}

    def prediction(
        self,
        states: list[Json],
        axes: list[list[float]],
        calibration: str | None,
        number: int | None,
        cut_phi_deg: float = 0.0,
    ) -> Json:
        """What the probe should read for `states`. `axes` are GHz, then θ and φ in degrees.

        `cut_phi_deg` is the turntable's.
        """
        series = []
        ghz, theta_deg, phi_deg = axes
        with one_thread():
            for each in states:
                antenna, state = self._as_solved(self._antenna(calibration).at_probe(), each)
                names = {key: each[key] for key in ("beam", "state")}
                series += series_of(
                    antenna, state, names, ghz, theta_deg, phi_deg, cut_phi_deg=cut_phi_deg
                )
        return {"text": PredictionRecord(calibration=number, series=series).model_dump_json()}

    def mask(self, content: str) -> Json:
        """`content` is a CSV file, in base 64."""
        with TemporaryDirectory() as folder:
            path = Path(folder, "mask.csv")
            path.write_bytes(base64.b64decode(content))
            try:
                rows = parse(BeamSpec, {"mask": path.name}, folder=path.parent).table()["mask"]
            except InputError as error:
                cause = str(error).removeprefix("mask: ").replace(str(path), "the mask file")
                raise InputError(cause) from None
        return {"text": MaskRecord(mask=rows).model_dump_json()}

    def request(self, content: str, models: str | dict[str, str]) -> Json:
        """`content` is a large request, in base 64."""
        return check_request(base64.b64decode(content), models)

    def export(self, data: Json, kind: str) -> bytes:
        """The run that `data` names, as for `data_of`, in the format `kind`."""
        return exported(data_of(data), kind)

    def export_calibration(self, calibration: str, title: str, facts: Json, kind: str) -> bytes:
        """The calibration in the format `kind`, with `title`, and `facts` as its provenance."""
        antenna = self._calibrated(calibration)
        return exported(calibration_data(title, self._design, antenna, facts), kind)

    def fit(
        self,
        measured: Json,
        gate: Json | None = None,
        calibration: str | None = None,
        number: int | None = None,
    ) -> Json:
        """Fit a calibration to `measured`, and compare it with the active `calibration`.

        The result has its report and its file's text. `gate` is the record of the time gate that
        the readings have been through.
        """
        found = fit_calibration(
            self._nominal,
            self._nominal.cell.response(np.array(measured["settings"])),
            _readings(measured),
            probe_distance_mm=self._design.probe.distance_mm,
        )
        report_gate(found.report, gate)
        if calibration and number:
            with one_thread():
                found = against_active(found, self._calibrated(calibration), number)
        return {"report": found.report, "file": calibration_text(found, self._design)}

    def predict(self, content: str, calibration: str, number: int) -> Json:
        """The readings of the states in `content`, which is a `PredictRequest` in base 64."""
        request = parse(PredictRequest, json_object(base64.b64decode(content)))
        antenna = self._calibrated(calibration)
        settings = checked_settings(self._nominal, request.settings)
        columns = predicted_readings(antenna, settings, most_rows=MAX_PREDICTED_READINGS)
        warning = useless_warning(antenna.calibration.report)
        record = PredictedReadingsRecord.model_construct(
            calibration=number,
            columns={name: values.tolist() for name, values in columns.items()},
            warnings=[warning] if warning else [],
        )
        return {"text": record.model_dump_json()}

    def verify(self, measured: Json, calibration: str) -> Json:
        """Compare `measured` with what the calibration predicts."""
        antenna = self._calibrated(calibration)
        states = antenna.cell.response(np.array(measured["settings"]))
        return verify(antenna, states, _readings(measured))

    def directions(self, table: Json, calibration: str | None) -> Json:
        """The directions in which to measure the beam `table`, as pairs of u and v."""
        vital, spread = goal_directions(self._antenna(calibration), parse(BeamSpec, table))
        return {"vital": _pairs(vital).tolist(), "spread": _pairs(spread).tolist()}

    def refine(self, measured: Json, table: Json, calibration: str | None, more: bool) -> Json:
        """The best of the rounds so far, and, if `more` may follow, the settings to try next."""
        readings = _readings(measured)
        directions, place = np.unique(readings.directions, return_inverse=True)
        shape = (len(measured["settings"]), len(self._nominal.frequencies_hz), len(directions))
        values = np.zeros(shape, dtype=complex)
        values[readings.state, readings.frequency, place] = readings.values[:, 0]
        points = np.zeros(shape[::2], dtype=int)
        points[readings.state, place] = _points(readings.frequency)
        rounds = [
            Round(np.array(settings), *read)
            for settings, *read in zip(measured["settings"], values, points, strict=True)
        ]
        antenna, spec = self._antenna(calibration), parse(BeamSpec, table)
        probe = self._design.probe
        if not calibration and (stated := Setup.at_distance(probe.distance_mm)).is_near(antenna):
            antenna = seen_from(antenna, stated, far_field=probe.far_field)
        with one_thread():
            refinement = Refinement(antenna, spec, directions, rounds, has_phase=readings.has_phase)
            following = refinement.next_settings() if more else None
            best = self._solution(refinement.beam())
        return {"best": best, "next": None if following is None else following.tolist()}

    def _beam(self, spec: BeamSpec, calibration: str | None, near: Json | None) -> Beam:
        last = WarmStart(np.array(near["phase_deg"]), complex(*near["aim"])) if near else None
        antenna = self._antenna(calibration)
        beam = synthesize(
            antenna, spec, near=last, progress=self._progress, cancelled=self._cancelled
        )
        with one_thread():
            return reported_far(beam, spec)

    def _as_solved(self, antenna: Antenna, solution: Json) -> tuple[Antenna, Complexes]:
        if solution["settings"] is not None:
            return antenna, state_of(antenna, np.array([solution["settings"]], float), None)
        if antenna.printed_cell and not antenna.switchable:
            own = {name: np.array(values) for name, values in solution["geometry"].items()}
            geometry = np.array(
                [from_units(name, own[name]) for name in antenna.printed_cell.names]
            )
            places_m = np.column_stack(
                [own["x_mm"] / 1e3, own["y_mm"] / 1e3, antenna.positions_m[:, 2]]
            )
            built, state = antenna.with_geometry(geometry, places_m if antenna.distortion else None)
            return built, state * antenna.drive(np.array(solution["amplitude"]))
        settings = antenna.cell.nearest(np.radians(np.atleast_2d(solution["phase_deg"])))
        return antenna, state_of(antenna, settings, np.array(solution["amplitude"]))

    def _antenna(self, calibration: str | None) -> Antenna:
        return self._calibrated(calibration) if calibration else self._nominal

    def _solution(self, beam: Beam) -> Json:
        return {
            "settings": self._nominal.cell.plain(beam.settings) if beam.applicable else None,
            "phase_deg": beam.phase_deg.tolist(),
            "aim": [beam.aim.real, beam.aim.imag],
            "amplitude": None if beam.applicable else beam.amplitude.tolist(),
            "geometry": _geometry(beam.antenna),
            "report": beam.report,
        }


def _geometry(antenna: Antenna) -> Json | None:
    if antenna.switchable or antenna.geometry is None:
        return None
    x, y, _ = np.round(antenna.positions_m.T * 1e3, 9)
    return {
        name: own.tolist() for name, own in ({"x_mm": x, "y_mm": y} | antenna.dimensions).items()
    }


def _points(frequency: Integers) -> Integers:
    """The point of each of a run's readings. They come in order, a point's frequencies together."""
    return np.cumsum(frequency == 0)


def _readings(measured: Json) -> Readings:
    points = _points(np.array(measured["frequency"]))
    return Readings(
        np.array(measured["state"]),
        np.array(measured["frequency"]),
        complexes(measured["directions"]),
        complexes(measured["values"]),
        measured["has_phase"],
        np.array(measured["time_s"]),
        lambda row: f"point {points[row]}",
        direction_columns=(written := measured.get("direction_columns"))
        and {name: np.array(values) for name, values in written.items()},
    )


def _pairs(values: Complexes) -> Reals:
    return np.stack([values.real, values.imag], axis=-1)


def complexes(pairs: ArrayLike) -> Complexes:
    """Complex numbers from `pairs` of real and imaginary parts, (..., 2)."""
    return np.array(pairs, dtype=float).view(complex)[..., 0]
