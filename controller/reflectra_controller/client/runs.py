"""The client's methods for readings and runs."""

import time
from collections.abc import Callable, Iterator
from typing import Any

from reflectra_controller.client.arguments import (
    Json,
    calibration_id,
    run_body,
    run_path,
)
from reflectra_controller.client.connection import POLL_S, Connection
from reflectra_controller.client.downloads import table_pieces, table_rows


class RunMethods:
    """The part of `Client` that takes readings, and starts and follows runs."""

    _connection: Connection

    def measure(self, theta_deg: float | None = None, phi_deg: float = 0.0) -> Json:
        """Take one new reading in a direction.

        Args:
            theta_deg: The angle from broadside in degrees, within ±90. A negative angle means φ +
                180°. By default, the direction is the probe's own, with the turntable at zero.
            phi_deg: The angle from +x towards +y, in degrees.

        Returns:
            A dict with `db` and `phase_deg` at the first frequency, and every frequency in `sweep`.

        Raises:
            ServiceError: An angle is out of range (422), the bench cannot measure now (409), or an
                instrument failed (503).
        """
        body = {"theta_deg": theta_deg, "phi_deg": phi_deg}
        return self._connection.record("POST", "/measure", body, no_timeout=True)

    def start(self, kind: str, **fields: Any) -> Json:
        """Start a run of any kind.

        Args:
            kind: The kind of run, such as `scan`, `calibration`, `verify` or `refine`.
            **fields: That kind's fields, as for `POST /runs`. A field that is None is left out.

        Returns:
            The new run's record, at once. Pass it to `wait`.

        Raises:
            ServiceError: A field is wrong (422), a name is unknown (404), or the bench cannot start
                the run now (409).
        """
        return self._connection.record("POST", "/runs", run_body(kind, fields), no_timeout=True)

    def estimate(self, kind: str = "scan", **fields: Any) -> Json:
        """Check a run, and estimate how long it would take. Nothing starts.

        Args:
            kind: The kind of run.
            **fields: That kind's fields, as for `start`.

        Returns:
            A dict with the duration `estimate_s` in seconds, its parts, and `points_total`.

        Raises:
            ServiceError: A field is wrong (422), a name is unknown (404), or the bench cannot do
                such a run (409).
        """
        return self._connection.record(
            "POST", "/runs/estimate", run_body(kind, fields), no_timeout=True
        )

    def scan(self, theta_deg: Any, phi_deg: Any = 0.0, **fields: Any) -> Json:
        """Start a scan: a reading at each θ for each φ, for each beam.

        Args:
            theta_deg: Angles from broadside, in degrees: a number, a list, a range, an array, or a
                dict of `start`, `stop` and `step`.
            phi_deg: The planes of the cuts, in degrees, in the same forms.
            **fields: Any of `beam` or `beams` (by default the cells stay as they are set),
                `frequency_ghz` (the antenna's by default), `repeats` at each point, `note`, and
                `gate`: a dict of `span_ns` and, optionally, `centre_ns`.

        Returns:
            The new run's record, at once. Pass it to `wait`.

        Raises:
            ServiceError: A field is wrong (422), a name is unknown (404), or the bench cannot start
                the run now (409).
        """
        return self.start("scan", theta_deg=theta_deg, phi_deg=phi_deg, **fields)

    def calibrate(self, method: str | None = None, **fields: Any) -> Json:
        """Start a calibration run, which measures a plan of states and fits a model.

        Args:
            method: `random`, `quick`, `power` or `flip`. By default, the best for the receiver.
            **fields: Any of `theta_deg` and `phi_deg` as for `scan`, or `directions`; `repeats`;
                `seed`; `activate`, to activate a result that beats its baselines; `note`; and
                `gate` as for `scan`, with its sweep in `frequency_ghz`.

        Returns:
            The new run's record, at once. Pass it to `wait`. The finished run's `calibration` is
            the new calibration's id.

        Raises:
            ServiceError: A field is wrong (422), a name is unknown (404), or the bench cannot start
                the run now (409).
        """
        return self.start("calibration", method=method, **fields)

    def verify(self, calibration: int | Json | None = None, **fields: Any) -> Json:
        """Start a run that checks, in a few readings, whether a calibration still holds.

        Args:
            calibration: The calibration's id, its record, or the record of the run that made it. By
                default, the active calibration.
            **fields: `note`, which is kept with the run.

        Returns:
            The new run's record, at once. Pass it to `wait`. The finished run's `result` has
            `holds`.

        Raises:
            ServiceError: A field is wrong (422), a name is unknown (404), or the bench cannot start
                the run now (409).
        """
        id = None if calibration is None else calibration_id(calibration)
        return self.start("verify", calibration=id, **fields)

    def refine(self, beam: str | None = None, **fields: Any) -> Json:
        """Start a run that measures a beam, corrects it, and keeps the best measured settings.

        Args:
            beam: The beam's name. By default, the current beam.
            **fields: Any of `rounds`, the most times to measure (6 by default); `directions`, about
                how many to read in each round; and `note`.

        Returns:
            The new run's record, at once. Pass it to `wait`.

        Raises:
            ServiceError: A field is wrong (422), a name is unknown (404), or the bench cannot start
                the run now (409).
        """
        return self.start("refine", beam=beam, **fields)

    def maximize(self, readings: int | None = None, **fields: Any) -> Json:
        """Start a search for the settings that give the receiver most power.

        Args:
            readings: How many readings to take, 64 by default.
            **fields: Any of `method`, which is `model` or `flip`; `minimize`; `save_as`, a name
                for the result as a beam; `watch`, a dict of `readings`, `drop_db` and
                `interval_s`; `seed`; the turntable's `theta_deg` and `phi_deg`; and `note`.

        Returns:
            The new run's record, at once. Pass it to `wait`. The finished run's `result` has
            `level_db`, `settings` and `warnings`, and the settings are on the cells.

        Raises:
            ServiceError: A field is wrong (422), or the bench cannot start the run now (409).
        """
        return self.start("maximize", readings=readings, **fields)

    def rank(self, beams: list[str] | None = None, **fields: Any) -> Json:
        """Start a run that reads each beam's level at the receiver.

        Args:
            beams: The beams' names. By default all, a codebook's included.
            **fields: Any of `apply`, to end on the strongest beam; `repeats`; the turntable's
                `theta_deg` and `phi_deg`; and `note`.

        Returns:
            The new run's record, at once. Pass it to `wait`. The finished run's `result` has
            `best`, and `ranking` with each `beam` and its `level_db`, strongest first.

        Raises:
            ServiceError: A field is wrong (422), a name is unknown (404), or the bench cannot start
                the run now (409).
        """
        return self.start("rank", beams=beams, **fields)

    def runs(self, limit: int | None = None, *, after: int = 0) -> list[Json]:
        """List the runs, newest first.

        Args:
            limit: The greatest number to return. By default, all.
            after: How many to skip first.

        Returns:
            A record for each, as from `run`.

        Raises:
            ServiceError: `limit` or `after` is out of range (422).
        """
        return self._connection.page("/runs", limit, after)

    def run(self, run: int | Json) -> Json:
        """Read a run as it is now.

        Args:
            run: The run's id, or a record of it from an earlier call.

        Returns:
            Its record, with `id`, `kind`, `status`, `points_done`, `points_total`, `progress`,
            `remaining_s`, `error`, `calibration`, `result` and `provenance` among its keys.

        Raises:
            ServiceError: There is no such run (404).
        """
        return self._connection.record("GET", run_path(run))

    def wait(
        self,
        run: int | Json,
        *,
        timeout_s: float | None = None,
        progress: Callable[[float], None] | None = None,
    ) -> Json:
        """Wait until a run has ended. A paused run has not ended.

        Args:
            run: The run's id, or a record of it from an earlier call.
            timeout_s: The longest wait, in seconds. By default there is no limit.
            progress: Called in this thread with the fraction done, from 0 to 1.

        Returns:
            The run's record. A failed or cancelled run is returned too, so check its `status`.

        Raises:
            TimeoutError: `timeout_s` has passed. The run continues.
            ServiceError: There is no such run (404).
        """
        began = time.monotonic()
        while True:
            record = self.run(run)
            if progress:
                progress(record["progress"])
            if record["status"] not in ("queued", "running", "paused"):
                return record
            if timeout_s is not None and time.monotonic() - began >= timeout_s:
                raise TimeoutError(f"run {record['id']} is still {record['status']}")
            time.sleep(POLL_S)

    def pause(self, run: int | Json) -> Json:
        """Pause a run, and free the bench.

        Args:
            run: The run's id, or a record of it from an earlier call.

        Returns:
            The run's record.

        Raises:
            ServiceError: There is no such run (404), or it cannot be paused now (409).
        """
        return self._connection.record("POST", f"{run_path(run)}/pause")

    def resume(self, run: int | Json) -> Json:
        """Continue a paused, interrupted or failed run.

        Args:
            run: The run's id, or a record of it from an earlier call.

        Returns:
            The run's record.

        Raises:
            ServiceError: There is no such run (404), or it cannot be resumed now (409).
        """
        return self._connection.record("POST", f"{run_path(run)}/resume")

    def cancel(self, run: int | Json) -> Json:
        """End a run. Its points are kept.

        Args:
            run: The run's id, or a record of it from an earlier call.

        Returns:
            The run's record.

        Raises:
            ServiceError: There is no such run (404), or it has already ended (409).
        """
        return self._connection.record("POST", f"{run_path(run)}/cancel")

    def points(self, run: int | Json) -> list[Json]:
        """Read a run's points so far.

        Args:
            run: The run's id, or a record of it from an earlier call.

        Returns:
            A dict for each row of its CSV, with `state`, `theta_deg`, `phi_deg`, `frequency_ghz`
            and `db` among the keys. An empty field is None.

        Raises:
            ServiceError: There is no such run (404).
        """
        return list(self._rows(run, "points"))

    def states(self, run: int | Json) -> list[Json]:
        """Read the settings at which a run's points were measured.

        Args:
            run: The run's id, or a record of it from an earlier call.

        Returns:
            A dict for each state and element, with the columns of `states.csv`. An empty field is
            None.

        Raises:
            ServiceError: There is no such run (404), or its states are not available (409).
        """
        return list(self._rows(run, "states"))

    def gate(self, run: int | Json, span_ns: float, centre_ns: float | None = None) -> Json:
        """Give a stored scan a time gate, or another one. Its raw readings stay as they are.

        Args:
            run: The run's id, or a record of it from an earlier call.
            span_ns: The gate's width between its −6 dB points, in nanoseconds.
            centre_ns: The delay to keep, in nanoseconds. By default, the readings give it.

        Returns:
            The run's record, with the gate and its `warnings` in `result["gate"]`. The run's
            points then have `gated_db` and `gated_phase_deg`.

        Raises:
            ServiceError: There is no such run (404), it is not a scan or is under way (409), or
                its readings cannot be gated so (422).
        """
        body = {"span_ns": span_ns, "centre_ns": centre_ns}
        return self._connection.record("POST", f"{run_path(run)}/gate", body, no_timeout=True)

    def _pieces(self, run: int | Json, table: str) -> Iterator[bytes]:
        return table_pieces(self._connection, run, table)

    def _rows(self, run: int | Json, table: str) -> Iterator[Json]:
        return table_rows(self._connection, run, table)
