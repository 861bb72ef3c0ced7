"""CST's far fields: the text export of a plot, and the far-field source (.ffs)."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.formats.patterns.number_rows import NumberText
from reflectra_synthesis.formats.patterns.pattern import Pattern
from reflectra_synthesis.formats.patterns.samples import PatternSamples, Scale, amplitude

_ETA_OHM = 376.730313668
_HEADER = re.compile(r"^[\w#%. \t]{1,40}\[deg\.? *\][^\n]{0,80}\bAbs *\([^\n]*", re.I | re.M)
_COLUMN = re.compile(r"([^\[\]]{1,80})\[([^\[\]]{0,20})\]")
_RULE = re.compile(r"\s*-{5,}[^\n]*")
_SOURCE = re.compile(r"^[ \t]*//\s*(CST Far ?field Source|.{0,20}#\s*phi samples)", re.I | re.M)
_PARTS = {
    "theta": "theta",
    "phi": "phi",
    "left": "left",
    "right": "right",
    "copol": "co",
    "cross": "cross",
    "hor": "x",
    "ver": "y",
}
# Each total's scale, and whether its linear values are powers.
_TOTALS: dict[str, tuple[Scale, bool]] = {
    **dict.fromkeys(("dir", "directivity"), ("directivity", True)),
    **dict.fromkeys(("gain", "grlz", "realizedgain", "realisedgain"), ("gain", True)),
    **dict.fromkeys(("e", "h"), ("relative", False)),  # at a distance that the file does not give
    **dict.fromkeys(("p", "rcs"), ("relative", True)),
    "v": ("volts", False),
}
_PREFIXES = {"m": 1e-3, "u": 1e-6, "µ": 1e-6, "k": 1e3}


def looks_like_text(head: str) -> bool:
    """Whether `head`, the start of a file, has the header of a plot's text export."""
    found = _HEADER.search(head)
    names = re.findall(r"abs *\(([a-z. ]+)\)", found[0].lower()) if found else []
    return any(re.sub(r"[. ]", "", name) in _TOTALS for name in names)


def looks_like_source(head: str) -> bool:
    """Whether `head`, the start of a file, has the labels of a far-field source."""
    return bool(_SOURCE.search(head))


def read_text_export(path: Path) -> Pattern:
    """Read the text export at `path`, which holds one unnamed frequency."""
    source = NumberText.open(path)
    header = _HEADER.search(source.text, 0, 2**17)
    if not header:
        raise source.fault(0, "expected a header such as Theta [deg.] Phi [deg.] Abs(Dir.)[dBi]")
    columns = [
        (re.findall(r"[a-z]+", name.lower()), unit.strip())
        for name, unit in _COLUMN.findall(header[0][:2000])
    ]
    angles = [words[-1] if words else "" for words, _ in columns[:2]]
    if sorted(angles) != ["phi", "theta"]:
        raise source.fault(
            header.start(), "its angles are not Theta and Phi: export in spherical or Ludwig 3 axes"
        )
    totals = {n: "".join(words[1:]) for n, (words, _) in enumerate(columns) if words[:1] == ["abs"]}
    whole = next((n for n, name in totals.items() if name in _TOTALS), None)
    if whole is None:
        raise source.fault(header.start(), "no column is Abs(Dir.), Abs(Gain), Abs(Grlz) or Abs(E)")
    scale, power = _TOTALS[totals[whole]]
    rule = _RULE.match(source.text, header.end())
    rows = source.rows((rule or header).end(), len(source.text), len(columns))

    def size(column: int) -> Reals:
        unit, values = columns[column][1], rows[:, column]
        prefix = re.fullmatch(r"(?:dB)?\(?([muµk])[VA].*", unit)
        factor = _PREFIXES[prefix[1]] if prefix else 1.0
        if unit.lower().startswith("db"):
            return amplitude(values) * factor
        if (values < 0).any():
            raise source.fault(header.start(), f"column {column + 1} is negative, but not in dB")
        return (np.sqrt(values) if power else values) * factor

    found: dict[tuple[str, str], int] = {}
    for column, (words, _) in enumerate(columns):
        for kind in {"abs", "phase"} & set(words):
            name = "".join(word for word in words if word != kind)
            found |= {(part, kind): column for key, part in _PARTS.items() if name.startswith(key)}
    parts: dict[str, Complexes | Reals] = {
        part: size(column) for (part, kind), column in found.items() if kind == "abs"
    }
    for part in parts:
        if (part, "phase") in found:
            parts[part] = parts[part] * np.exp(1j * np.radians(rows[:, found[part, "phase"]]))
    if "co" in parts:
        source.warnings.append(
            f"{path}: it does not say which way Copol points: it is taken as the co-polar part, "
            "along Ludwig-3 y"
        )
    theta, phi = (np.radians(rows[:, angles.index(name)]) for name in ("theta", "phi"))
    return PatternSamples(
        path,
        "CST far-field text",
        theta,
        phi,
        scale,
        parts,
        size(whole),
        copolar="y",
        warnings=source.warnings,
    ).pattern()


def read_source(path: Path) -> Pattern:
    """Read the .ffs file at `path`. Items are taken in order, as writers label them differently."""
    source = NumberText.open(path)
    lines = source.lines()
    offset, _, version = next(lines, (0, 0, ""))
    if not re.fullmatch(r"3([.,]\d*)?", version):
        raise source.fault(offset, f"expected version 3.0, but found {version[:40]!r}")
    offset, _, kind = next(lines, (offset, 0, ""))
    if kind.lower() != "farfield":
        raise source.fault(offset, f"its data type is {kind[:40]!r}: export it as Farfield")
    offset, (number,) = _item(source, lines, 1, "the number of frequencies")
    count = source.count(offset, number, "frequencies")
    source.must_hold(offset, count, 10)
    frame = [
        _item(source, lines, 3, what)[1] for what in ("the position", "the z axis", "the x axis")
    ]
    if not np.allclose(frame[1:], [[0, 0, 1], [1, 0, 0]], atol=1e-6):
        source.warnings.append(f"{path}: its angles are about its own axes, not the model's")
    header = [_item(source, lines, 1, "a power or a frequency") for _ in range(4 * count)]
    radiated_w, _, _, hertz = np.array([values for _, values in header]).reshape(-1, 4).T
    offset, blocks = header[-1][0], []
    for _ in range(count):
        offset, sizes = _item(source, source.lines(offset), 2, "the numbers of φ and θ samples")
        claimed = source.count(offset, sizes[0], "φ samples") * source.count(
            offset, sizes[1], "θ samples"
        )
        end = _block_end(source, offset)
        blocks.append(source.rows(offset, end, 6, claimed))
        offset = end
    if extra := next(source.lines(offset), None):
        raise source.fault(extra[0], f"more data follows the {count} frequencies of the header")
    lengths = [len(block) for block in blocks]
    rows = np.concatenate(blocks)
    blocks.clear()
    known = bool((radiated_w > 1e-100).all())  # -1 stands for a power that is not known
    if known:
        rows[:, 2:] *= np.repeat(np.sqrt(2 * np.pi / _ETA_OHM / radiated_w), lengths)[:, None]
    field = rows.view(complex)
    return PatternSamples(
        path,
        "CST far-field source",
        np.radians(rows[:, 1]),
        np.radians(rows[:, 0]),
        "directivity" if known else "volts",
        {"theta": field[:, 1], "phi": field[:, 2]},
        frequency_ghz=np.repeat(hertz / 1e9, lengths),
        warnings=source.warnings,
    ).pattern()


def _item(
    source: NumberText, lines: Iterator[tuple[int, int, str]], count: int, what: str
) -> tuple[int, list[float]]:
    """The end of the next line, and its numbers."""
    line = next(lines, None)
    if line is None:
        raise source.fault(len(source.text), f"the file ends before {what}")
    return line[1], source.numbers(line[0], line[2], count, what)


def _block_end(source: NumberText, start: int) -> int:
    """Where the next frequency's label begins, or the end of the file."""
    offset = next(source.lines(start), (len(source.text),))[0]
    while (offset := source.text.find("//", offset)) >= 0:
        if "sample" in source.text[offset : offset + 200].partition("\n")[0].lower():
            return offset
        offset += 2
    return len(source.text)
