"""Which reader an analyser's save needs, judged by its content."""

from collections.abc import Callable
from pathlib import Path

from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.analysers.pna import is_pna, read_pna
from reflectra_synthesis.formats.analysers.save import Save
from reflectra_synthesis.formats.analysers.touchstone import is_touchstone, read_touchstone
from reflectra_synthesis.formats.text import read_head


def save_reader(path: Path) -> Callable[[Path], Save] | None:
    """The reader for this file, or None if no analyser saved it."""
    head = read_head(path, 2**62)  # each reader has its own limit
    return read_pna if is_pna(head) else read_touchstone if is_touchstone(head) else None


def read_save(path: Path) -> Save:
    if (read := save_reader(path)) is None:
        raise InputError(f"{path}: not an analyser's save: expected Touchstone or a PNA's CSV")
    return read(path)
