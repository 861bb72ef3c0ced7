"""Which kind of file this is, judged by its content."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.analysers.recognise import analyser_reader
from reflectra_synthesis.formats.patterns.pattern import MAX_PATTERN_BYTES
from reflectra_synthesis.formats.patterns.recognise import pattern_reader
from reflectra_synthesis.formats.sweeps import cst, hfss
from reflectra_synthesis.formats.sweeps.sweep import read_traces
from reflectra_synthesis.formats.text import read_head
from reflectra_synthesis.inspection import documents, tables
from reflectra_synthesis.inspection.analysers import inspect_analyser_file
from reflectra_synthesis.inspection.patterns import inspect_pattern
from reflectra_synthesis.inspection.result import Inspection
from reflectra_synthesis.inspection.sweeps import inspect_sweep
from reflectra_synthesis.pipeline.design_file import DesignFile, load_design

_BENCH = re.compile(r"^[ \t]*(\[ *antenna\b|antenna *[.=])", re.M)
_ARRAY_FILES = {"NumPy": r".NUMPY", "MATLAB": r"MATLAB \d", "Excel": r"PK\x03\x04"}


def inspect_file(
    path: Path, columns: str | None = None, load_bench: Callable[[Path], DesignFile] = load_design
) -> Inspection:
    """Recognise a file and describe what it holds.

    Args:
        path: The file.
        columns: The columns of a log with no header, as `read_log` takes them.
        load_bench: Reads the file if it is a bench file.
    """
    if path.exists() and not path.is_file():  # it is read more than once
        raise InputError(f"{path}: not a plain file")
    with np.errstate(all="ignore"):
        inspection = tables.inspect_log(path, columns) if columns else _by_content(path, load_bench)
    if not _is_finite(inspection.facts):
        raise InputError(f"{path}: a value in it is too large")
    return inspection


def _by_content(path: Path, load_bench: Callable[[Path], DesignFile]) -> Inspection:
    head = read_head(path, MAX_PATTERN_BYTES)
    for format, opening in _ARRAY_FILES.items():
        if re.match(opening, head):
            return tables.inspect_phases(path, format)
    if "\0" in head or not head.strip():
        raise _unknown(path, "it is not text" if head.strip() else "it is empty")
    if re.match(r'\s*\{\s*"', head):
        return documents.inspect_json(path, head)
    if _BENCH.search(head):
        return documents.inspect_bench(load_bench(path))
    if read := analyser_reader(path):
        return inspect_analyser_file(read(path))
    lines = head.split("\n", 200)[:200]
    # These tables may have columns for θ and φ, and still not be patterns.
    if hfss.find_header(lines) is not None:
        return inspect_sweep(read_traces(path), "HFSS report")
    header = tables.HeaderRow(lines)
    if not cst.is_cst(lines) and (found := tables.inspect_own(path, header)):
        return found
    if read_pattern := pattern_reader(path):
        return inspect_pattern(read_pattern(path))
    if cst.is_cst(lines):
        return inspect_sweep(read_traces(path), "CST text")
    if found := tables.inspect_other(path, header):
        return found
    raise _unknown(path, "its content fits none")


def _unknown(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path}: not a kind of file that Reflectra reads: {cause}. The kinds are patterns, cell "
        "tables, analyser saves, phases, coverage, elements, masks, readings, benches and "
        "calibrations. For a log with no header, give --columns"
    )


def _is_finite(value: object) -> bool:
    if isinstance(value, dict | list):
        return all(map(_is_finite, value.values() if isinstance(value, dict) else value))
    return not isinstance(value, float) or bool(np.isfinite(value))
