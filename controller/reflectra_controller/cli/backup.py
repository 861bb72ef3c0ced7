"""The `backup` and `restore` commands."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from reflectra_controller.cli.options import Url
from reflectra_controller.cli.output import JsonFlag, emit, printable
from reflectra_controller.client import DEFAULT_URL, Client


def backup(
    file: Annotated[
        Path,
        typer.Argument(
            help="The file to write. It may replace an earlier backup, but no other kind of file."
        ),
    ],
    data: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Read this data folder directly, whether or not a service is using it.",
        ),
    ] = None,
    url: Url = DEFAULT_URL,
    as_json: JsonFlag = False,
) -> None:
    """Copy the beams, runs, calibrations and log into one file. A run continues meanwhile."""
    if data:
        from reflectra_controller.bench.store.backups import back_up_folder

        back_up_folder(data, file)
    else:
        with Client(url) as client:
            client.backup(file)
    size = file.stat().st_size
    emit({"file": str(file), "bytes": size}, f"{file}: {size:,} bytes", as_json)


def restore(
    file: Annotated[Path, typer.Argument(help="A file from `reflectra backup`.")],
    data: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Restore into this data folder directly. No service may be using it.",
        ),
    ] = None,
    url: Url = DEFAULT_URL,
    as_json: JsonFlag = False,
) -> None:
    """Replace the store with a backup. The old store is kept as a file, and nothing moves."""
    from reflectra_controller.backup_file import has_checksum

    unverifiable = file.is_file() and not has_checksum(file)
    if data:
        from reflectra_controller.bench.runs.kinds import RunRequest
        from reflectra_controller.bench.store.backup_check import check_backup
        from reflectra_controller.bench.store.backups import restore_folder

        kept = restore_folder(file, data, lambda draft: check_backup(draft, RunRequest))
        result = {"replaced": kept and kept.name}
    else:
        with Client(url) as client:
            result = client.restore(file)
    if unverifiable:
        warning = f"warning: {file} has no checksum, so a changed value in it would go unseen"
        print(printable(warning), file=sys.stderr)
    old = f"; the old store is {result['replaced']} in the data folder"
    emit(result, f"{file} is restored{old if result['replaced'] else ''}", as_json)
