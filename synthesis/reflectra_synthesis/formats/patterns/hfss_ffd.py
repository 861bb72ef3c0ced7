"""HFSS's far-field data (.ffd): the ranges of θ and φ, then r·Eθ and r·Eφ with φ fastest."""

import re
from itertools import islice
from pathlib import Path

import numpy as np

from reflectra_synthesis.formats.patterns.number_rows import NumberText
from reflectra_synthesis.formats.patterns.pattern import Pattern
from reflectra_synthesis.formats.patterns.samples import PatternSamples

_NUMBER = r"[+-]?[\d.][\d.,]*(?:e[+-]?\d+)?"
_RANGE = re.compile(rf"(?:{_NUMBER}[\s;]+){{2}}\d+(?:[.,]0*)?;*", re.I)
_ROW = re.compile(rf"(?:{_NUMBER}[\s;]+){{3}}{_NUMBER}|frequenc(?:y|ies)\s.*", re.I)
_FREQUENCY = re.compile(r"\n[ \t]*[Ff](?i:requency)\b([^\n]*)")


def looks_like(head: str) -> bool:
    """Whether `head`, the start of a file, opens with two ranges and then the field."""
    lines = [line[:300] for _, _, line in islice(NumberText(Path(), head).lines(), 3)]
    if len(lines) < 3 or not all(map(_RANGE.fullmatch, lines[:2])):
        return False
    return bool(_ROW.fullmatch(lines[2]))


def read(path: Path) -> Pattern:
    """Read the file at `path`. Its field is in volts."""
    source = NumberText.open(path)
    opening = list(islice(source.lines(), 3))
    if len(opening) < 3:
        raise source.fault(0, "expected the ranges of θ and φ, and then the field")
    ranges = []
    for (offset, _, line), name in zip(opening, "θφ", strict=False):
        first, last, number = source.numbers(
            offset, line, 3, f"the first, last and number of {name}"
        )
        ranges.append((first, last, source.count(offset, number, f"{name} samples")))
    claimed = ranges[0][2] * ranges[1][2]
    source.must_hold(opening[1][1], claimed, 4)
    marks = list(_FREQUENCY.finditer(source.text))
    offset, end, line = opening[2]
    if line.lower().startswith("frequencies"):
        (count,) = source.numbers(offset, line[11:], 1, "the number of frequencies")
        if count != len(marks) or not marks:
            raise source.fault(offset, f"it claims {count:g} frequencies, but holds {len(marks)}")
    else:
        end = opening[1][1]
    if marks and (stray := next(source.lines(end, marks[0].start()), None)):
        raise source.fault(stray[0], "expected a line such as Frequency 1e9")
    hertz = [source.numbers(mark.end(), mark[1], 1, "a frequency in hertz")[0] for mark in marks]
    starts = [mark.end() for mark in marks] or [end]
    ends = [*(mark.start() for mark in marks[1:]), len(source.text)]
    field = np.concatenate(
        [source.rows(start, end, 4, claimed) for start, end in zip(starts, ends, strict=True)]
    ).view(complex)
    grid = np.meshgrid(*(np.radians(np.linspace(*each)) for each in ranges), indexing="ij")
    theta, phi = (np.tile(angle.ravel(), len(starts))[: len(field)] for angle in grid)
    return PatternSamples(
        path,
        "HFSS far-field data",
        theta,
        phi,
        "volts",
        {"theta": field[:, 0], "phi": field[:, 1]},
        frequency_ghz=np.repeat(hertz, claimed)[: len(field)] / 1e9 if marks else None,
        warnings=source.warnings,
    ).pattern()
