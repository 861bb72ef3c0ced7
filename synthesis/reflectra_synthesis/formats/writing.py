"""Results as plain CSV, and files that are written whole or not at all."""

import csv
import io
import os
import re
import secrets
from collections.abc import Iterable, Sequence
from pathlib import Path

from reflectra_synthesis.errors import InputError

# A formula can begin a cell, or follow what another locale's spreadsheet takes for a cell's end.
_SIGN = r'[ \n\xa0\u3000"]*[=+\-@＝＋－＠]'
_FORMULA = re.compile(rf"^(?= *[\t\r]|{_SIGN})|(?<=[;\t\r\n])(?={_SIGN})")


def csv_text(header: Sequence[str] | None, rows: Iterable[Sequence[object]]) -> str:
    """`rows` under an optional `header`. Numbers are bare, and text never reads as a formula."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    if header:
        writer.writerow([_cell(name) for name in header])
    writer.writerows([_cell(value) for value in row] for row in rows)
    return text.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value + 0.0:.12g}"  # adding zero clears a negative one
    return _FORMULA.sub("'", value) if isinstance(value, str) else value


def check_writable(path: Path) -> None:
    """Refuse an output `path` now, rather than after long work."""
    if path.is_dir():
        raise InputError(f"{path}: cannot write it: it is a folder")
    if not path.parent.is_dir():
        raise InputError(f"{path}: cannot write it: there is no folder {path.parent}")


def write_whole(path: Path, content: str | bytes | Iterable[str | bytes]) -> None:
    """Replace `path` with `content` in one step, so that a failure leaves the old file intact."""
    check_writable(path)
    pieces = [content] if isinstance(content, str | bytes) else content
    data = (piece.encode() if isinstance(piece, str) else piece for piece in pieces)
    if path.exists() and not path.is_file():
        with path.open("wb") as file:  # a pipe or a device must not be replaced
            file.writelines(data)
        return
    path = path.resolve()
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        with draft.open("xb") as file:
            file.writelines(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
