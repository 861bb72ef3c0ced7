"""Which reader a network analyser's file needs, judged by its content."""

from collections.abc import Callable
from pathlib import Path

from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.analysers.analyser_file import AnalyserFile
from reflectra_synthesis.formats.analysers.pna import is_pna, read_pna
from reflectra_synthesis.formats.analysers.touchstone import is_touchstone, read_touchstone
from reflectra_synthesis.formats.text import read_head


def analyser_reader(path: Path) -> Callable[[Path], AnalyserFile] | None:
    """The reader for the file at `path`, or None if no analyser saved it."""
    head = read_head(path, 2**62)  # each reader has its own limit
    return read_pna if is_pna(head) else read_touchstone if is_touchstone(head) else None


def read_analyser_file(path: Path) -> AnalyserFile:
    """Read the Touchstone or PNA file at `path`, whatever its name."""
    if (read := analyser_reader(path)) is None:
        raise InputError(f"{path}: not an analyser's save: expected Touchstone or a PNA's CSV")
    return read(path)
