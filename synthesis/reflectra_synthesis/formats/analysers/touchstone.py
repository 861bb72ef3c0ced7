"""Touchstone 1 and 2, through scikit-rf's text reader, after a check that can name lines."""

import io
import math
import re
import warnings
from pathlib import Path

import numpy as np

from reflectra_synthesis.errors import FileWarning, InputError
from reflectra_synthesis.formats.analysers.analyser_file import (
    MAX_ANALYSER_FILE_BYTES,
    AnalyserFile,
)
from reflectra_synthesis.formats.text import read_text

MAX_PORTS = 99
_WORDS = {
    "unit": ("ghz", "mhz", "khz", "hz"),  # the first of each is the format's default
    "kind": ("s", "y", "z", "g", "h"),
    "form": ("ma", "db", "ri"),
}
# scikit-rf writes R with no value where the ports' impedances are in comments.
_OPTIONS = re.compile(r"#(\s*\b([kmg]?hz|[syzgh]|ma|db|ri|r\s+\S+|r$))*\s*", re.I)

Line = tuple[int, str]


def is_touchstone(head: str) -> bool:
    """Whether `head`, the start of a file, opens with a version or an option line."""
    lines = (text for line in head.split("\n") if (text := line.partition("!")[0].strip()))
    first = next(lines, "")[:200]
    if first == "#":
        return re.match(r"[\d.]+\s", next(lines, "")) is not None
    return first.lower().startswith("[version]") or _OPTIONS.fullmatch(first) is not None


def read_touchstone(path: Path) -> AnalyserFile:
    """Read the file at `path` as S-parameters, named as in S21."""
    try:
        from skrf.io.touchstone import Touchstone  # Network would first try to unpickle it
    except ImportError as error:
        raise InputError(
            f"{path}: Touchstone files need scikit-rf: pip install 'reflectra[touchstone]'"
        ) from error
    lines = [
        (number, text)
        for number, line in enumerate(read_text(path, MAX_ANALYSER_FILE_BYTES).split("\n"), 1)
        if (text := line.partition("!")[0].strip())
    ]
    head, ports, records = _checked(path, lines)
    stream = io.StringIO("\n".join([*head, *records, ""]))
    stream.name = f"save.s{ports}p"
    try:
        with np.errstate(all="ignore"):
            frequencies_hz, matrix = Touchstone(stream).get_sparameter_arrays()
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{path}: not valid Touchstone: {error}") from None
    if not (np.abs(matrix) < 1e30).all() or not np.isfinite(frequencies_hz).all():
        raise InputError(f"{path}: a value is too large: check the format on its # line")
    mark = "_" if ports > 9 else ""
    traces = {f"S{i + 1}{mark}{j + 1}": matrix[:, i, j] for j, i in np.ndindex(ports, ports)}
    return AnalyserFile(path, "Touchstone", frequencies_hz / 1e9, traces)


def _checked(path: Path, lines: list[Line]) -> tuple[list[str], int, list[str]]:
    """The header for scikit-rf, the number of ports, and a line for each frequency."""
    options = _options(path, next((line for line in lines if line[1][0] == "#"), None))
    keys: dict[str, str] = {}
    rows: list[Line] = []
    for number, text in lines:
        if key := re.match(r"\[([^\]]*)\](.*)", text):
            keys[key[1].lower()] = key[2].strip()
        elif text[0] == "#" or keys.keys() & {"noise data", "end"}:
            continue
        elif "network data" in keys or not keys:
            rows.append((number, text))
        elif list(keys)[-1] == "reference":
            keys["reference"] += f" {text}"
    if not rows:
        raise InputError(f"{path}: it holds no data")
    ports = _ports(path, keys, rows)
    full = keys.get("matrix format", "full").lower() == "full"
    records = _records(path, rows, 1 + (2 * ports**2 if full else ports * (ports + 1)), not keys)
    if not keys:
        return [options], ports, records
    claimed = keys.get("number of frequencies", "")
    if re.fullmatch(r"[0-9]{1,18}", claimed) and not 0 <= int(claimed) - len(records) <= 1:
        raise InputError(f"{path}: it claims {claimed} frequencies, and holds {len(records)}")
    if claimed == str(len(records) + 1):
        warnings.warn(f"{path}: the last of {claimed} frequencies is missing", FileWarning, 2)
    kept = ("two-port data order", "reference", "matrix format", "mixed-mode order")
    head = ["[Version] 2.0", options, f"[Number of Ports] {ports}"]
    head += [f"[{key}] {keys[key]}" for key in kept if key in keys]
    return [*head, "[Network Data]"], ports, records


def _options(path: Path, line: Line | None) -> str:
    """The option line in its usual order, which the format does not ask for and scikit-rf does."""
    if line is None or not _OPTIONS.fullmatch(line[1][:200]):
        where = f", line {line[0]}" if line else ""
        raise InputError(f"{path}{where}: expected an option line such as # GHz S RI R 50")
    words = line[1][1:200].lower().split()
    chosen = [next((word for word in words if word in each), each[0]) for each in _WORDS.values()]
    return f"# {' '.join(chosen)} r {words[words.index('r') + 1] if 'r' in words[:-1] else 50}"


def _ports(path: Path, keys: dict[str, str], rows: list[Line]) -> int:
    """Version 1 has it only in the name, or in the length of a frequency's rows."""
    stated = re.fullmatch(r"([0-9]{1,9})", keys.get("number of ports", ""))
    if stated := stated or re.fullmatch(r"\.[syzgh]([0-9]{1,9})p", path.suffix, re.I):
        ports = int(stated[1])
    else:
        count = len(rows[0][1].split())
        for _, text in rows[1:]:
            if (more := len(text.split())) % 2:  # a frequency makes the count odd
                break
            count += more
        ports = math.isqrt(count // 2)
    if not 1 <= ports <= MAX_PORTS:
        raise InputError(f"{path}: {ports} ports, where 1 to {MAX_PORTS} are read")
    return ports


def _records(path: Path, rows: list[Line], size: int, noise_may_follow: bool) -> list[str]:
    records: list[str] = []
    pending: list[str] = []
    previous = -math.inf
    for number, text in rows:
        cells = text.replace(",", ".").split()  # some analysers follow the system's decimal mark
        if bad := next((cell for cell in cells if not _is_number(cell)), None):
            if number == rows[-1][0] and bad == cells[-1] and re.fullmatch(r"[-+.\deE]+", bad):
                pending.append(bad)
                break
            raise InputError(f"{path}, line {number}: {bad[:40]!r} is not a number")
        if not pending:
            if noise_may_follow and size == 9 and float(cells[0]) <= previous and len(cells) == 5:
                break
            if float(cells[0]) < previous:
                raise InputError(f"{path}, line {number}: the frequencies must not fall")
            previous = float(cells[0])
        # Only a frequency's first row has an odd count, in version 1.
        stray = noise_may_follow and bool(pending) and len(cells) % 2 and number != rows[-1][0]
        pending += cells
        if len(pending) > size or stray:
            raise InputError(
                f"{path}, line {number}: each frequency needs {size} numbers, "
                "and this row or the one above does not fit"
            )
        if len(pending) == size:
            records.append(" ".join(pending))
            pending = []
    if not records:
        raise InputError(f"{path}, line {rows[-1][0]}: each frequency needs {size} numbers")
    if pending:
        message = f"{path}, line {rows[-1][0]}: the last row is cut short, and was left out"
        warnings.warn(message, FileWarning, 2)
    return records


def _is_number(cell: str) -> bool:
    try:
        return math.isfinite(float(cell)) and "_" not in cell
    except ValueError:
        return False
