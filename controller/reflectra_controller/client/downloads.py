"""Downloads of runs, calibrations and beams, in pieces so that none is whole in memory."""

from collections.abc import Iterator
from pathlib import Path

from reflectra_controller.client.arguments import (
    Json,
    calibration_path,
    csv_rows,
    run_path,
    segment,
)
from reflectra_controller.client.connection import Connection
from reflectra_controller.errors import ServiceError
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.exports.kinds import DATA, MEDIA, SETTINGS, kind_of
from reflectra_synthesis.formats.writing import write_whole


def download(
    connection: Connection,
    path: Path,
    run: int | Json | None,
    calibration: int | Json | None,
    beam: str | None,
) -> Path:
    routes = [] if run is None else [run_path(run)]
    routes += [] if calibration is None else [calibration_path(calibration)]
    routes += [] if beam is None else [f"/beams/{segment(beam)}"]
    if len(routes) != 1:
        raise ServiceError("give one of run, calibration and beam to export", 422)
    try:
        kind = kind_of(path, DATA if beam is None else SETTINGS)
    except InputError as error:
        raise ServiceError(str(error), 422) from None
    with connection.transfer("GET", f"{routes[0]}/export.{kind}", MEDIA[kind]) as answer:
        write_whole(path, answer.iter_bytes())
    return path


def table_pieces(connection: Connection, run: int | Json, table: str) -> Iterator[bytes]:
    """A run's CSV in pieces of whole lines.

    Args:
        connection: The connection to the service.
        run: Its id or its record.
        table: `points` or `states`.

    Raises:
        ServiceError: It is refused, or it breaks off.
    """
    with connection.transfer("GET", f"{run_path(run)}/{table}.csv", MEDIA["csv"]) as answer:
        rest = b""
        for piece in answer.iter_bytes():
            lines, end, rest = (rest + piece).rpartition(b"\n")
            if end:
                yield lines + end
    if rest:
        raise ServiceError(
            f"the service at {connection.url} did not finish its last row: try again"
        )


def table_rows(connection: Connection, run: int | Json, table: str) -> Iterator[Json]:
    """A dict for each row that `table_pieces` gives for these arguments."""
    header = b""
    for piece in table_pieces(connection, run, table):
        yield from csv_rows((header + piece).decode())
        header = header or piece[: piece.index(b"\n") + 1]
