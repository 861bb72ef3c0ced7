"""Which reader a pattern file needs, judged by its content and never by its name."""

from collections.abc import Callable
from pathlib import Path

from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.patterns import cst, feko, hfss, hfss_ffd, table
from reflectra_synthesis.formats.patterns.grasp_cut import is_cut, read_cut
from reflectra_synthesis.formats.patterns.grasp_grid import is_grid, read_grid
from reflectra_synthesis.formats.patterns.pattern import MAX_PATTERN_BYTES, Pattern
from reflectra_synthesis.formats.text import read_head

Reader = Callable[[Path], Pattern]

# Each format's test of a file's opening text, and its reader. The first to pass is taken.
READERS: tuple[tuple[Callable[[str], bool], Reader], ...] = (
    (feko.looks_like, feko.read),
    (cst.looks_like_source, cst.read_source),
    (cst.looks_like_text, cst.read_text_export),
    (hfss_ffd.looks_like, hfss_ffd.read),
    (is_grid, read_grid),
    (is_cut, read_cut),
    (hfss.looks_like, hfss.read),
    (table.looks_like, table.read),
)


def pattern_reader(path: Path) -> Reader | None:
    """The reader for the file at `path`, or None if it does not begin as any pattern does."""
    head = read_head(path, MAX_PATTERN_BYTES)
    return next((read for looks_like, read in READERS if looks_like(head)), None)


def read_pattern(path: Path) -> Pattern:
    """Read the pattern file at `path`, in whichever format its content shows."""
    read = pattern_reader(path)
    if read is None:
        raise InputError(
            f"{path}: not a pattern file: expected GRASP .cut or .grd, CST far-field text or "
            ".ffs, HFSS .ffd, FEKO .ffe, or a table with columns for theta and phi"
        )
    return read(path)
