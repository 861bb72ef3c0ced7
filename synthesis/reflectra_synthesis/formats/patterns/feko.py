"""FEKO's far fields (.ffe): a block of keys, column names and rows per frequency and request."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.formats.patterns.number_rows import NumberText
from reflectra_synthesis.formats.patterns.pattern import Pattern
from reflectra_synthesis.formats.patterns.samples import PatternSamples, Scale, amplitude, angles_of

_SIGNATURE = re.compile(r"^\s?##\s*File Type:\s*Far ?field|^#\s*No\. of Theta Samples", re.I | re.M)
_NEAR = re.compile(r"##\s*File Type:[^\n]{0,40}near", re.I)
_LINE = re.compile(r"\S[^\n]*")
_TOTALS: dict[str, Scale] = {
    "gain": "gain",
    "realisedgain": "gain",
    "realizedgain": "gain",
    "directivity": "directivity",
}
# Blocks that differ in one of these are not parts of one pattern.
_SHARED = ("origin", "u-vector", "v-vector", "characteristic mode index")


@dataclass(frozen=True)
class _Block:
    offset: int
    keys: dict[str, str]
    columns: dict[str, Reals]


def looks_like(head: str) -> bool:
    """Whether `head`, the start of a file, has the keys of a far field."""
    return bool(_SIGNATURE.search(head)) and not _NEAR.search(head)


def read(path: Path) -> Pattern:
    """Read the file at `path`. The requests of one frequency, such as two cuts, are joined."""
    source = NumberText.open(path)
    blocks = list(_blocks(source))
    if not blocks:
        raise source.fault(len(source.text), "the file ends before any rows")
    hertz = [_number(source, block, "frequency") for block in blocks]
    _check_alike(source, blocks, hertz)
    offset, lengths = blocks[0].offset, [len(next(iter(b.columns.values()))) for b in blocks]
    angles = [_angles(source, block) for block in blocks]
    theta, phi = (np.concatenate(each) for each in zip(*angles, strict=True))
    names = _values(blocks[0])

    def column(name: str) -> Reals:
        return np.concatenate([block.columns[name] for block in blocks])

    parts: dict[str, Complexes | Reals] = {
        part: column(f"re(e{part})") + 1j * column(f"im(e{part})")
        for part in ("theta", "phi")
        if {f"re(e{part})", f"im(e{part})"} <= names
    }
    kind = next((kind for kind in _TOTALS if f"{kind}(total)" in names), None)
    total = amplitude(column(f"{kind}(total)")) if kind else None
    if not any(values.any() for values in parts.values()) and kind:
        # Scripts that know only levels write zeros for the field.
        levels = {part: f"{kind}({part})" for part in ("theta", "phi")}
        parts = {part: amplitude(column(name)) for part, name in levels.items() if name in names}
    if not parts and total is None:
        raise source.fault(offset, "it has no columns of Etheta and Ephi, gain or directivity")
    return PatternSamples(
        path,
        "FEKO far field",
        theta,
        phi,
        _TOTALS[kind] if kind else "volts",
        parts,
        total,
        np.repeat(hertz, lengths) / 1e9,
        warnings=source.warnings,
    ).pattern()


def _blocks(source: NumberText) -> Iterator[_Block]:
    text, offset = source.text, 0
    keys: dict[str, str] = {}
    names: list[str] = []
    while line := _LINE.search(text, offset):
        offset = line.end()
        if line[0].startswith(("##", "**")):
            continue
        if line[0].startswith("#"):
            key, colon, value = line[0][1:].partition(":")
            if colon and '"' not in key:
                keys[key.strip().lower()] = value.strip()
            elif not names:  # any further header lines hold units
                quoted = re.findall(r'"([^"]*)"', key) or key.split()
                names = [re.sub(r"[\s']", "", name).lower() for name in quoted]
            continue
        if not names:
            raise source.fault(line.start(), "expected a # line of column names above the rows")
        following = text.find("\n#", line.end())
        offset = following if following >= 0 else len(text)
        block = _Block(line.start(), keys, {})
        claimed = None
        for key in keys:
            if re.fullmatch(r"no\. of \S+ samples", key):
                count = source.count(block.offset, _number(source, block, key), "samples")
                claimed = (claimed or 1) * count
        rows = source.rows(block.offset, offset, len(names), claimed)
        block.columns.update(zip(names, rows.T, strict=True))
        yield block
        keys, names = {}, []
    if keys or names:
        raise source.fault(len(text), "the file ends before the last block's rows")


def _number(source: NumberText, block: _Block, key: str) -> float:
    what = f"a number after #{key.capitalize()}: above these rows"
    return source.numbers(block.offset, block.keys.get(key, ""), 1, what)[0]


def _values(block: _Block) -> set[str]:
    return set(block.columns) - {"theta", "phi", "u", "v"}


def _angles(source: NumberText, block: _Block) -> tuple[Reals, Reals]:
    if {"theta", "phi"} <= set(block.columns):
        return np.radians(block.columns["theta"]), np.radians(block.columns["phi"])
    if {"u", "v"} <= set(block.columns):
        return angles_of(block.columns["u"], block.columns["v"])
    raise source.fault(block.offset, "its columns have neither Theta and Phi nor U and V")


def _check_alike(source: NumberText, blocks: list[_Block], hertz: list[float]) -> None:
    configurations: dict[float, str] = {}
    for block, frequency in zip(blocks, hertz, strict=True):
        differ = [key for key in _SHARED if block.keys.get(key) != blocks[0].keys.get(key)]
        name = block.keys.get("configuration name", "")
        if configurations.setdefault(frequency, name) != name:
            differ.append("configuration")
        if _values(block) != _values(blocks[0]):
            differ.append("result type")
        if differ:
            raise source.fault(
                block.offset, f"this block's {differ[0]} differs from the first's: export one alone"
            )
    if len({block.keys.get("incident wave direction") for block in blocks}) > 1:
        source.warnings.append(f"{source.path}: the rows of several incident waves are all kept")
