"""A whole state in one cell of a table: a list of settings, a string of digits, or hexadecimal."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Integers, Reals
from reflectra_synthesis.cells.cell import Cell
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.tables.headings import words_of
from reflectra_synthesis.formats.tables.table import Table

_HEADINGS = {"word", "words", "hex", "hexadecimal", "bits", "binary", "digits", "bitmap", "mask"}
_HEADINGS |= {"pattern", "code", "codeword", "config", "configuration", "settings", "phase"}
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_LIST = re.compile(rf"[\[(]?\s*{_NUMBER}(?:[\s,;|]+{_NUMBER})+[\s,;|]*[\])]?")
# A letter or an apostrophe in front stops a spreadsheet from reading the digits as a number.
_STRING = re.compile(r"'?(!?0x|0b(?=[01_ ]+$)|#|[g-z][_:]?)?([0-9a-f][0-9a-f_ ]*)")
_LONG = 8  # characters, from which a column with any heading may hold states


@dataclass(frozen=True)
class Spread:
    """How K values, one for each element, group, column or row, reach the N elements.

    Attributes:
        index: (N,) which value each element takes.
        meaning: What the values are for, in words.
    """

    index: Integers
    meaning: str

    @property
    def count(self) -> int:
        """The number of values, K."""
        return int(self.index.max()) + 1


def spreads_of(antenna: Antenna) -> dict[str, Spread]:
    """The ways in which a state of this `antenna` can be listed, the likeliest first."""
    found = {"element": Spread(np.arange(antenna.count), "one for each element, in their order")}
    if groups := antenna.groups:
        rank = np.argsort(np.argsort(groups.numbers))
        found["group"] = Spread(rank[groups.index], "one for each group, in their order")
    if (grid := antenna.layout.grid) is not None:
        column, row = (np.unique(each, return_inverse=True)[1] for each in (grid * [1, -1]).T)
        found["column"] = Spread(column, "one row from the left, the same in every row")
        found["row"] = Spread(row, "one for each row, from the top")
    return found


def spread_for(antenna: Antenna, count: int) -> Spread | None:
    """The likeliest meaning of `count` values in a state of this `antenna`, if they have one."""
    spreads = spreads_of(antenna)
    kinds = [kind for kind, spread in spreads.items() if spread.count == count]
    if kinds == ["column", "row"]:
        advice = ' (if they are one for each row, set antenna.groups = "rows")'
        return Spread(spreads["column"].index, spreads["column"].meaning + advice)
    return spreads[kinds[0]] if kinds else None


def counts_of(antenna: Antenna) -> str:
    """The numbers of values that a state of this `antenna` may have, for an error."""
    return ", ".join(f"{each.count} {kind}s" for kind, each in spreads_of(antenna).items())


def names_states(heading: str) -> bool:
    """Whether `heading` says that each cell of its column holds a whole state."""
    return not _HEADINGS.isdisjoint(words_of(heading))


def looks_packed(heading: str, cells: Sequence[str]) -> bool:
    """Whether the first `cells` under `heading` look like whole states."""
    texts = [cell.lower() for cell in cells if cell]
    strings = [found for text in texts if (found := _STRING.fullmatch(text))]
    if 2 * sum(bool(_LIST.fullmatch(text)) for text in texts) > len(texts):
        return not all(re.fullmatch(r"[-+]?\d+,\d+", text) for text in texts)  # decimal commas
    if 2 * len(strings) <= len(texts):
        return False
    marked = all(found[1] in ("0x", "!0x", "0b") for found in strings)
    return marked or names_states(heading) or min(len(found[2]) for found in strings) >= _LONG


def unpack(antenna: Antenna, table: Table, column: str, heading: str) -> tuple[Reals, str]:
    """Read a column in which each cell holds a whole state.

    Args:
        antenna: The antenna whose states they are.
        table: The table, with that column as text.
        column: The column's name in `table`.
        heading: Its heading in the file. "hex" in it marks hexadecimal, and "lsb" the bit order.

    Returns:
        The values (rows, N), and a sentence that says how they were read.

    Raises:
        InputError: A cell is malformed, or its length fits no reading of this antenna.
    """
    texts = [text.lower() for text in table.words[column]]
    is_list = bool(_LIST.fullmatch(texts[0]))
    if is_list and (spread := spread_for(antenna, len(re.findall(_NUMBER, texts[0])))):
        rows = [re.findall(_NUMBER, text) if _LIST.fullmatch(text) else [] for text in texts]
        for row in (n for n, values in enumerate(rows) if len(values) != spread.count):
            raise table.fault(row, f"{heading} is not a list of {spread.count} numbers")
        return np.array(rows, float)[:, spread.index], f"a list of numbers, {spread.meaning}"
    found = []
    for row, text in enumerate(texts):
        if not (match := _STRING.fullmatch(text)):
            cause = f"is not a string of digits, or a list for {counts_of(antenna)}"
            raise table.fault(row, f"{heading} {text[:40]!r} {cause}")
        found.append(match)
    if antenna.cell.setting != "word":
        raise InputError(
            f"{table.path}: {heading} holds digits, and this cell takes {antenna.cell.setting}: "
            "give a list of numbers, or the columns state and element"
        )
    digits = [re.sub("[_ ]", "", match[2]) for match in found]
    words, spread, form = _decode(antenna, table, heading, digits, {m[1] for m in found})
    return words[:, spread.index].astype(float), f"{form}, {spread.meaning}"


def _decode(
    antenna: Antenna, table: Table, heading: str, digits: list[str], prefixes: set[str | None]
) -> tuple[Integers, Spread, str]:
    """The words (rows, K), what they are for, and their form in words."""
    said, bits = set(words_of(heading)), _bits_of(antenna.cell)
    as_number = prefixes <= {"0x", "!0x", "0b"}  # so it may have lost its leading zeros
    lengths = [len(each) for each in digits]
    length = max(lengths) if as_number else max(set(lengths), key=lengths.count)
    for row in (n for n, each in enumerate(lengths) if each != length and not as_number):
        raise table.fault(
            row,
            f"{heading} has {lengths[row]} digits, and other rows have {length}: "
            "keep leading zeros, and write 0x before a hexadecimal number",
        )
    codes = np.frombuffer("".join(each.zfill(length) for each in digits).encode(), np.uint8)
    values: Integers = (codes - np.where(codes > ord("9"), 87, 48)).reshape(-1, length)
    is_hex = bool(prefixes & {"0x", "!0x", "#"} or said & {"hex", "hexadecimal"})
    # Each form is the bits in one digit, or None where each digit is a word.
    forms: list[int | None] = [4, None] if is_hex else [None, 1] if values.max() < 2 else [None]
    if prefixes == {"0b"}:
        forms = [1]
    elif not is_hex and values.max() > 9:
        forms = [None, 4] if values.max() < 2**bits else [4]
    counts = dict.fromkeys(spread.count for spread in spreads_of(antenna).values())
    for count, width in ((count, width) for count in counts for width in forms):
        if length != (count if width is None else -(-count * bits // width)):
            continue
        if width is None and is_hex and values.max() >= 2**bits:
            continue
        spread = spread_for(antenna, count)
        assert spread
        if width is None:
            words, form = values, "one digit for each word"
        else:
            words = _words(table, heading, values, width, count, bits)
            form = f"{'hexadecimal' if width == 4 else 'binary'} with {bits}-bit words"
        if "lsb" in said:
            return words[:, ::-1], spread, f"{form}, from the right-hand end"
        order = "" if width is None else ", the highest bit first (or put lsb in the heading)"
        return words, spread, form + order
    raise InputError(
        f"{table.path}: {heading} has {length} {'hexadecimal ' * is_hex}digits, which does not fit "
        f"{counts_of(antenna)} of {bits}-bit words"
        + ("" if is_hex else ": write 0x before a hexadecimal number")
    )


def _words(
    table: Table, heading: str, digits: Integers, width: int, count: int, bits: int
) -> Integers:
    """Split `digits` of `width` bits into `count` words of `bits` bits. Spare bits are in front."""
    stream = (digits[..., None] >> np.arange(width)[::-1] & 1).reshape(len(digits), -1)
    for row in np.flatnonzero(stream[:, : -count * bits].any(axis=1))[:1]:
        raise table.fault(int(row), f"{heading} has more than {count * bits} bits")
    return np.asarray(
        stream[:, -count * bits :].reshape(-1, count, bits) @ 2 ** np.arange(bits)[::-1]
    )


def _bits_of(cell: Cell) -> int:
    assert cell.levels is not None
    return max(int(cell.levels.max()).bit_length(), 1)
