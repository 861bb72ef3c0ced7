"""`Client`, with its methods for the state, leases, files and health."""

from collections.abc import Generator
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Self

from reflectra_controller.backup_file import check_destination, fails_checksum, is_sqlite
from reflectra_controller.client.arguments import (
    Json,
    segment,
)
from reflectra_controller.client.beams import BeamMethods
from reflectra_controller.client.calibrations import CalibrationMethods
from reflectra_controller.client.connection import Connection
from reflectra_controller.client.downloads import download
from reflectra_controller.client.lease import hold_lease
from reflectra_controller.client.runs import RunMethods
from reflectra_controller.drafts import draft_in, move_into_place
from reflectra_controller.errors import ServiceError
from reflectra_synthesis.errors import InputError

_JSON, _SQLITE = "application/json", "application/vnd.sqlite3"


class Client(BeamMethods, RunMethods, CalibrationMethods):
    """A connection to a bench that `reflectra serve` is serving.

    Results are those of the REST API, as plain dicts and lists. Numpy arrays are accepted wherever
    lists are. Any thread may call a method. `close`, or leaving a `with` block, ends the
    connections.

    Besides the errors that it lists, every request can raise `ServiceError` with the code None (no
    service answered), 401 (no valid token), 403 (a read-only token) or 429 (too many requests).
    Calls that wait for hardware or synthesis, and file transfers, have no time limit. The others
    give up after 30 s.

    Args:
        url: The service's address. By default `REFLECTRA_URL`, or else `http://127.0.0.1:8000`.
            Proxy variables are ignored for a loopback address.
        token: A token from `reflectra token add`. By default `REFLECTRA_TOKEN`.
        ca: A PEM file of the certificate authority to trust for `https://`. By default
            `REFLECTRA_CA`.

    Attributes:
        url: The address in use.

    Raises:
        ServiceError: The address, the token or the certificate file is not valid (422).
    """

    def __init__(
        self, url: str | None = None, *, token: str | None = None, ca: str | Path | None = None
    ) -> None:
        self._connection = Connection(url, token, ca)
        self.url = self._connection.url

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connections. The bench stays as it is."""
        self._connection.close()

    def state(self) -> Json:
        """Read the bench's state, which is what the boards last acknowledged.

        Returns:
            The record of `GET /state`, with `status`, `beam`, `settings`, `run`, `calibration`,
            `prompt`, `lease`, `error` and `boards` among its keys.
        """
        return self._connection.record("GET", "/state")

    def events(self) -> Generator[tuple[str, Json], None, None]:
        """Follow the service's events, until you close the generator or the service ends.

        Yields:
            `(kind, data)` for each event. The kinds are `state`, `run`, `beams`, `calibrations`,
                `log` and `ping`. The first event is the state.

        Raises:
            ServiceError: Too many event streams are open (409).
        """
        return self._connection.events()

    def antenna(self) -> Json:
        """Describe the antenna.

        Returns:
            The record of `GET /antenna`: `x_mm`, `y_mm` and `wiring` in element order,
            `frequencies_ghz`, the name of the cells' `setting`, and the `turntable`'s reach.
        """
        return self._connection.record("GET", "/antenna")

    def stop(self) -> Json:
        """Cancel the runs and the sequence, and tell the hardware to stop.

        A stop goes ahead of every waiting command. Some servos and turntables still finish their
        move, so this is not an emergency stop.

        Another thread may call this while one waits in another call. It also ends another client's
        lease.

        Returns:
            The state, as from `state`.

        Raises:
            ServiceError: A board or the turntable did not confirm the stop (503). The others are
                stopped.
        """
        return self._connection.record("POST", "/stop")

    def confirm(self, prompt: str | None = None) -> Json:
        """Confirm that the state's `prompt` has been carried out, such as turning a table by hand.

        Args:
            prompt: If given, only a prompt with this text is confirmed.

        Returns:
            The state, as from `state`.

        Raises:
            ServiceError: No prompt, or a different one, is waiting (409).
        """
        return self._connection.record("POST", "/confirm", {"prompt": prompt})

    def lease(self, note: str = "", *, duration_s: float = 60.0) -> AbstractContextManager[Json]:
        """Keep other clients from moving the bench during a `with` block.

        Args:
            note: Shown to clients that are refused. At most 200 characters.
            duration_s: Seconds for which the lease lasts without renewal, at most a day. If the
                script dies, the bench is free within this time.

        Returns:
            A context manager. It takes the lease, gives its record (`who`, `note`, `expires` and
            `token`), renews it in the background, and releases it.

        Raises:
            ServiceError: Another lease or a run holds the bench (409). If the lease ends early, as
                it does when someone else stops the bench, the next command raises, and so does
                leaving the block.
        """
        return hold_lease(self._connection, note, duration_s)

    def log(self, limit: int = 100) -> list[Json]:
        """Read the log of who did what.

        Args:
            limit: The greatest number of entries to return, from 1 to 100,000.

        Returns:
            The entries, newest first, each with `time`, `who`, `action`, `subject` and `error`.

        Raises:
            ServiceError: `limit` is out of range (422).
        """
        return list(self._connection.request("GET", f"/log?limit={segment(limit)}").json())

    def export(
        self,
        path: str | Path,
        *,
        run: int | Json | None = None,
        calibration: int | Json | None = None,
        beam: str | None = None,
    ) -> Path:
        """Write a run, a calibration or a beam to a file. Give exactly one of the three.

        Args:
            path: The file. Its extension chooses the format: `.csv`, `.nc`, `.mat`, `.cut`, `.grd`,
                `.s2p`, `.cut.zip`, `.grd.zip`, `.s2p.zip` or `.html`; for a beam, `.csv` or `.h`.
            run: The run's id, or a record of it from an earlier call.
            calibration: The calibration's id, its record, or the record of the run that made it.
            beam: The beam's name.

        Returns:
            The path that was written.

        Raises:
            ServiceError: There is no such run, calibration or beam (404); or the path cannot be
                written, or its format cannot hold the data (422).
        """
        return download(self._connection, Path(path), run, calibration, beam)

    def health(self) -> Json:
        """Ask whether the service is able to work.

        Returns:
            A dict whose `failing` lists the parts that have failed, out of `boards`, `store`,
            `worker` and `broker`. The list is empty when all is well.
        """
        with self._connection.transfer("GET", "/health", _JSON, also_accept=503) as answer:
            answer.read()
            with suppress(ValueError, KeyError, TypeError):
                return {"failing": answer.json()["failing"]}
        raise ServiceError(f"{self._connection.url} did not report its health", answer.status_code)

    def backup(self, path: str | Path) -> Path:
        """Copy the beams, runs, calibrations and log into one file. A run continues meanwhile.

        Args:
            path: The file to write. An earlier backup there is replaced only when the new one is
                complete and its checksum is right.

        Returns:
            The path that was written.

        Raises:
            ServiceError: The path cannot be written or holds another kind of file (422), the store
                cannot be copied (503), or the copy arrived damaged.
        """
        try:
            check_destination(path := Path(path))
        except InputError as error:
            raise ServiceError(str(error), 422) from None
        with draft_in(path.resolve().parent) as draft:
            with (
                self._connection.transfer("GET", "/backup", _SQLITE) as answer,
                draft.open("xb") as file,
            ):
                file.writelines(answer.iter_bytes())
            if not is_sqlite(draft) or fails_checksum(draft):
                raise ServiceError(
                    f"the backup from {self._connection.url} arrived damaged: try again"
                )
            move_into_place(draft, path.resolve())
        return path

    def restore(self, path: str | Path) -> Json:
        """Replace the service's store with a backup. Nothing moves.

        Args:
            path: A file from `backup`.

        Returns:
            A dict whose `replaced` names the file in the data folder that keeps the old store.

        Raises:
            ServiceError: The file is missing, damaged or not a backup (422), it is too large (413),
                or the bench is in use (409).
        """
        if not Path(path).is_file():
            raise ServiceError(f"{path}: there is no such file", 422)
        if Path(f"{path}-wal").exists():
            raise ServiceError(f"{path} is a store in use, and not a backup of one", 422)
        with (
            Path(path).open("rb") as file,
            self._connection.transfer("POST", "/restore", _JSON, file) as answer,
        ):
            answer.read()
            return dict(answer.json())
