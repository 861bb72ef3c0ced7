"""From a script's arguments to paths and bodies, and from CSV answers to rows."""

import csv
import io
import json
from typing import Any
from urllib.parse import quote, urlencode

from reflectra_controller.errors import ServiceError

Json = dict[str, Any]


def query(fields: Json) -> str:
    return urlencode({key: value for key, value in fields.items() if value is not None})


def segment(name: object) -> str:
    """Keep a name inside its own part of the path."""
    text = str(name)
    if not text.strip(".") or "/" in text or not text.isprintable():
        raise ServiceError(f"{text!r} cannot name a beam, a run or a calibration", 422)
    return quote(text, safe="")


def calibration_id(given: int | Json) -> Any:
    if not isinstance(given, dict):
        return given
    id = given["calibration"] if "calibration" in given else given["id"]
    if id is None:
        raise ServiceError("that names no calibration: wait until its run is done", 422)
    return id


def calibration_path(given: int | Json) -> str:
    return f"/calibrations/{segment(calibration_id(given))}"


def run_body(kind: str, fields: Json) -> Json:
    return {"kind": kind} | {key: value for key, value in fields.items() if value is not None}


def csv_rows(text: str) -> list[Json]:
    rows = csv.DictReader(io.StringIO(text))
    return [{column: _cell(column, cell) for column, cell in row.items()} for row in rows]


def _cell(column: str, text: str) -> Any:
    if not text:
        return None
    return text if column == "beam" else json.loads(text)


def run_path(run: int | Json) -> str:
    return f"/runs/{segment(run['id'] if isinstance(run, dict) else run)}"
