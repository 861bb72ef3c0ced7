"""What a script can ask of a running service, one call for each route."""

import time
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, Self

from reflectra_controller.client.arguments import (
    calibration_id,
    calibration_path,
    query,
    run_body,
    run_path,
    segment,
)
from reflectra_controller.client.connection import Connection, Json
from reflectra_controller.client.lease import leased
from reflectra_controller.client.operating import MaintenanceCalls
from reflectra_controller.client.tracking import stream

_POLL_S = 0.05


class Client(MaintenanceCalls):
    """Talks to `reflectra serve`. Answers are the REST API's, as plain dicts and lists.

    `url` defaults to the variable REFLECTRA_URL, then to port 8000 of this machine. `token`
    defaults to REFLECTRA_TOKEN. `ca` is a PEM file to trust for https, by default REFLECTRA_CA.
    """

    def __init__(
        self, url: str | None = None, *, token: str | None = None, ca: str | Path | None = None
    ) -> None:
        self._line = Connection(url, token, ca)
        self.url = self._line.url

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connections. The bench stays as it is."""
        self._line.close()

    def state(self) -> Json:
        """The bench's status, beam, settings and boards."""
        return self._line.record("GET", "/state")

    def events(self) -> Generator[tuple[str, Json], None, None]:
        """Each event's kind and data, starting with the state. It ends when the service does."""
        return self._line.events()

    def antenna(self) -> Json:
        """The cells' places and wiring, and the frequencies."""
        return self._line.record("GET", "/antenna")

    def pattern(self, beam: str | None = None, **window: float) -> Json:
        """The predicted pattern of a beam, or of the cells as they are."""
        return self._line.record("GET", f"/pattern?{query({'beam': beam, **window})}", patient=True)

    def preview(self, table: Mapping[str, Any], **fields: Any) -> Json:
        """Synthesise a beam with its pattern, and neither keep nor apply it."""
        return self._line.record("POST", "/preview", {"table": dict(table), **fields}, patient=True)

    def wiggle(self, element: int) -> Json:
        """Move one cell to and fro, and back. Returns its board and channel."""
        return self._line.record("POST", f"/cells/{segment(element)}/wiggle", patient=True)

    def beams(self, limit: int | None = None, *, after: int = 0) -> list[Json]:
        """The beams, each with its report.

        Args:
            limit: The most to give. By default, all.
            after: How many to skip first.
        """
        return self._listed("/beams", limit, after)

    def beam(self, name: str) -> Json:
        """One beam: its table, report and settings."""
        return self._line.record("GET", f"/beams/{segment(name)}")

    def define(self, name: str, table: Mapping[str, Any] | None = None, /, **keys: Any) -> Json:
        """Synthesise and keep a beam. Give its table as a dict, or as keywords."""
        body = {**(table or {}), **keys}
        return self._line.record("PUT", f"/beams/{segment(name)}", body, patient=True)

    def cancel_beam(self, name: str) -> Json:
        """End a beam's synthesis. Returns the beam, which is kept as its best so far."""
        return self._line.record("POST", f"/beams/{segment(name)}/cancel", patient=True)

    def delete(self, name: str) -> None:
        """Forget a beam."""
        self._line.ask("DELETE", f"/beams/{segment(name)}")

    def apply(self, name: str) -> Json:
        """Switch to a beam. Returns the state once the cells have settled."""
        return self._line.record("POST", f"/beams/{segment(name)}/apply", patient=True)

    def set(
        self,
        *,
        phase_deg: Any = None,
        rotation_deg: Any = None,
        word: Any = None,
        bias_v: Any = None,
    ) -> Json:
        """Set each cell directly, from one list or array in element order."""
        given = {
            "phase_deg": phase_deg,
            "rotation_deg": rotation_deg,
            "word": word,
            "bias_v": bias_v,
        }
        body = {key: values for key, values in given.items() if values is not None}
        return self._line.record("PUT", "/settings", body, patient=True)

    def play(
        self, steps: Sequence[str | Json], dwell_s: float | None = None, repeats: int = 1
    ) -> Json:
        """Start a sequence. Each step is a beam's name, or a dict of `beam` and `dwell_s`."""
        body = {"steps": steps, "dwell_s": dwell_s, "repeats": repeats}
        return self._line.record("POST", "/sequence", body, patient=True)

    def sequence(self, *, wait: bool = False) -> Json:
        """The latest sequence; with `wait`, once it has ended."""
        while True:
            record = self._line.record("GET", "/sequence")
            if not wait or record["status"] not in ("queued", "running"):
                return record
            time.sleep(_POLL_S)

    def cancel_sequence(self) -> Json:
        """End the sequence once the switch in hand is complete."""
        return self._line.record("DELETE", "/sequence", patient=True)

    def track(self, theta_deg: float, phi_deg: float = 0.0) -> Json:
        """Steer to a direction, in place of any that still waits. Returns at once."""
        body = {"theta_deg": theta_deg, "phi_deg": phi_deg}
        return self._line.record("PUT", "/track", body, patient=True)

    def follow(self, directions: Iterable[Sequence[float]]) -> Json:
        """Track (theta_deg, phi_deg) pairs as they come, and report once the last is held."""
        return stream(self._line, directions)

    def tracking(self) -> Json:
        """The latest stream of directions: its counts and its rate."""
        return self._line.record("GET", "/track")

    def end_track(self) -> Json:
        """End the stream, and return it once its last direction is held."""
        return self._line.record("DELETE", "/track", patient=True)

    def measure(self, theta_deg: float, phi_deg: float = 0.0) -> Json:
        """Take one fresh reading in a direction."""
        body = {"theta_deg": theta_deg, "phi_deg": phi_deg}
        return self._line.record("POST", "/measure", body, patient=True)

    def stop(self) -> Json:
        """End the run and all motion, ahead of anything that waits."""
        return self._line.record("POST", "/stop")

    def confirm(self, prompt: str | None = None) -> Json:
        """Say that what the state's `prompt` asks for is done; if given, only that prompt."""
        return self._line.record("POST", "/confirm", {"prompt": prompt})

    def lease(self, note: str = "", *, duration_s: float = 60.0) -> AbstractContextManager[Json]:
        """Keep the bench to this client during a `with` block, renewing in the background.

        If the script dies, the bench is free within `duration_s`.
        """
        return leased(self._line, note, duration_s)

    def start(self, kind: str, **fields: Any) -> Json:
        """Start a run from the fields of `POST /runs`, and return it at once; see `wait`."""
        return self._line.record("POST", "/runs", run_body(kind, fields), patient=True)

    def estimate(self, kind: str = "scan", **fields: Any) -> Json:
        """Check a run and say how long it would take. Nothing starts."""
        return self._line.record("POST", "/runs/estimate", run_body(kind, fields), patient=True)

    def scan(self, theta_deg: Any, phi_deg: Any = 0.0, **fields: Any) -> Json:
        """Start a scan. Takes `beam` or `beams`, `frequency_ghz`, `repeats` and `note`.

        Each axis is a number, a list or array, or a dict of `start`, `stop` and `step`.
        """
        return self.start("scan", theta_deg=theta_deg, phi_deg=phi_deg, **fields)

    def calibrate(self, method: str | None = None, **fields: Any) -> Json:
        """Start a calibration. Takes a scan's axes or `directions`, and `activate`."""
        return self.start("calibration", method=method, **fields)

    def verify(self, calibration: int | Json | None = None, **fields: Any) -> Json:
        """Start a check of a calibration, by default the active one."""
        id = None if calibration is None else calibration_id(calibration)
        return self.start("verify", calibration=id, **fields)

    def refine(self, beam: str | None = None, **fields: Any) -> Json:
        """Start refining a beam, by default the current one. Takes `rounds` and `directions`."""
        return self.start("refine", beam=beam, **fields)

    def runs(self, limit: int | None = None, *, after: int = 0) -> list[Json]:
        """The runs, newest first.

        Args:
            limit: The most to give. By default, all.
            after: How many to skip first.
        """
        return self._listed("/runs", limit, after)

    def run(self, run: int | Json) -> Json:
        """A run as it is now. Here and below, `run` is an id or an earlier answer."""
        return self._line.record("GET", run_path(run))

    def wait(
        self,
        run: int | Json,
        *,
        timeout_s: float | None = None,
        progress: Callable[[float], None] | None = None,
    ) -> Json:
        """Return the run once it has ended, however it ended: look at its `status`.

        A paused run has not ended. Raises TimeoutError after `timeout_s`; the run goes on.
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
            time.sleep(_POLL_S)

    def pause(self, run: int | Json) -> Json:
        """Hold a run, and free the bench."""
        return self._line.record("POST", f"{run_path(run)}/pause")

    def resume(self, run: int | Json) -> Json:
        """Go on with a paused, interrupted or failed run."""
        return self._line.record("POST", f"{run_path(run)}/resume")

    def cancel(self, run: int | Json) -> Json:
        """End a run. Its points are kept."""
        return self._line.record("POST", f"{run_path(run)}/cancel")

    def points(self, run: int | Json) -> list[Json]:
        """A run's points so far, one dict for each row of its CSV."""
        return list(self._rows(run, "points"))

    def states(self, run: int | Json) -> list[Json]:
        """The settings behind a run's points, one dict for each state and element."""
        return list(self._rows(run, "states"))

    def fit(self, run: int | Json) -> Json:
        """Fit a calibration run's stored readings again. Returns the new calibration."""
        return self._line.record("POST", f"{run_path(run)}/fit", patient=True)

    def calibrations(self, limit: int | None = None, *, after: int = 0) -> list[Json]:
        """The calibrations, newest first.

        Args:
            limit: The most to give. By default, all.
            after: How many to skip first.
        """
        return self._listed("/calibrations", limit, after)

    def calibration(self, calibration: int | Json) -> Json:
        """One calibration with its report. Here and below, give its id, itself or its run."""
        return self._line.record("GET", calibration_path(calibration))

    def calibration_file(self, calibration: int | Json) -> str:
        """The text of the file that `synthesize --calibration` takes."""
        return self._line.ask("GET", f"{calibration_path(calibration)}/file").text

    def activate(self, calibration: int | Json) -> Json:
        """Make beams from this calibration. Nothing moves. Returns the state."""
        return self._line.record("POST", f"{calibration_path(calibration)}/activate")

    def deactivate(self) -> Json:
        """Make beams from the nominal model again."""
        return self._line.record("POST", "/calibrations/deactivate")

    def rollback(self) -> Json:
        """Undo the latest activation."""
        return self._line.record("POST", "/calibrations/rollback")

    def export(
        self,
        path: str | Path,
        *,
        run: int | Json | None = None,
        calibration: int | Json | None = None,
        beam: str | None = None,
    ) -> Path:
        """Write one of the three to a file, in the format that ends its name."""
        from reflectra_controller.client.downloads import download

        return download(self._line, Path(path), run, calibration, beam)

    def log(self, limit: int = 100) -> list[Json]:
        """The latest entries in the log of who did what."""
        return list(self._line.ask("GET", f"/log?limit={segment(limit)}").json())

    def _listed(self, route: str, limit: int | None, after: int) -> list[Json]:
        page = query({"limit": limit, "after": after or None})
        return list(self._line.ask("GET", f"{route}?{page}" if page else route).json())

    def _pieces(self, run: int | Json, table: str) -> Iterator[bytes]:
        from reflectra_controller.client.downloads import table_pieces

        return table_pieces(self._line, run, table)

    def _rows(self, run: int | Json, table: str) -> Iterator[Json]:
        from reflectra_controller.client.downloads import table_rows

        return table_rows(self._line, run, table)
