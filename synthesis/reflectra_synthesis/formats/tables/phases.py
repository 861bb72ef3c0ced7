"""Files of one phase per element: a list, a grid or a table, in text, xlsx, .npy or .mat."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reflectra_synthesis.arrays import Integers, Reals
from reflectra_synthesis.errors import FileWarning, InputError
from reflectra_synthesis.formats.tables import binary
from reflectra_synthesis.formats.tables.delimited import COMMENT
from reflectra_synthesis.formats.tables.table import Table, bare_rows, has_header, parse_table
from reflectra_synthesis.formats.text import read_bytes, text_of

MAX_PHASE_BYTES = 64 * 2**20
_SAME_ROW_M = 1e-5
_WORD = re.compile(r"(?<![^\s,;])(?!nan\b)[^\s,;]{0,40}[^\W\d_e][^\s,;]{0,40}", re.I)
_UNIT = re.compile(r"(?<![a-z])(rad|deg)(?:ians?|rees?|s)?(?![a-z])|°", re.I)


@dataclass(frozen=True)
class Phases:
    """Whichever of these a file gives, as (sets, elements), with each set's frequency."""

    phase_deg: Reals | None
    amplitude: Reals | None = None
    frequency_ghz: Reals | None = None
    settings: Reals | None = None
    grid: tuple[int, ...] | None = None  # if it is a grid, the length of each row
    labelled: bool = True  # whether the file gives the unit

    @property
    def listed(self) -> list[float]:
        """The first set, in degrees."""
        return [] if self.phase_deg is None else list(self.phase_deg[0].tolist())

    @property
    def could_be_radians(self) -> bool:
        if self.labelled or self.phase_deg is None:
            return False
        return bool(0 < np.abs(self.phase_deg).max() <= 2 * np.pi + 0.02)  # 6.3 is 2π rounded


def read_phases(path: Path, setting: str = "phase_deg", unit: str | None = None) -> Phases:
    """Read bare numbers, or a table with phases, settings or both.

    Args:
        path: The file. A name that ends in `:NAME` chooses a variable or a sheet.
        setting: The column of the cell's settings, such as `rotation_deg`.
        unit: "deg" or "rad", for phases that the file does not label.
    """
    if unit not in (None, "deg", "rad"):
        raise InputError(f"--phase-unit is deg or rad, not {unit!r}")
    content = _content(path)
    if isinstance(content, str):
        phases, label = _from_text(path, content, setting)
    else:
        phases, label = _from_array(path, *content)
    if phases.phase_deg is None or phases.labelled:
        return phases
    if np.abs(phases.phase_deg).max() > 1e30:
        raise InputError(f"{path}: a phase is too large")
    if (label or unit) == "rad":
        phases = replace(phases, phase_deg=np.degrees(phases.phase_deg))
    phases = replace(phases, labelled=label is not None)
    if unit is None and phases.could_be_radians:
        raise InputError(
            f"{path}: its phases have no unit and all lie within ±2π, so they could be degrees or "
            "radians: give --phase-unit deg or --phase-unit rad"
        )
    return phases


def read_one_set(path: Path, unit: str | None) -> Phases:
    """As `read_phases` of `path` and `unit`, for a beam: one set for all frequencies."""
    phases = read_phases(path, unit=unit)
    if phases.phase_deg is None or len(phases.phase_deg) > 1:
        raise InputError(f"{path} must hold one set of phases, for all frequencies")
    if phases.amplitude is not None and np.ptp(phases.amplitude) > 1e-3 * phases.amplitude.max():
        warnings.warn(f"{path}: a beam takes its phases, and not its amplitudes", FileWarning, 2)
    return phases


def table_with(path: Path, names: Sequence[str], others: Sequence[str]) -> Table | None:
    """The file at `path` as a table of `names` and `others`, or None if it has none of `names`."""
    content = _content(path)
    if not isinstance(content, str) or not has_header(content, names):
        return None
    return parse_table(path, content, [*others, *names])


def check_grid(path: Path, grid: tuple[int, ...] | None, positions_m: Reals) -> None:
    """Refuse a grid whose rows are not the antenna's, seen from the front with +y at the top.

    Args:
        path: The file, for messages.
        grid: The length of each of its rows, or None for a list.
        positions_m: The elements' positions, (N, 3).
    """
    if grid is None:
        return
    x, y = np.diff(positions_m[:, :2], axis=0).T
    breaks = np.abs(y) > _SAME_ROW_M
    if (y[breaks] > 0).any() or (x[~breaks] < 0).any():
        raise InputError(
            f"{path}: it is a grid, but the elements are not numbered in rows from the top left: "
            "give a list in element order"
        )
    rows = tuple(np.diff([-1, *np.flatnonzero(breaks), len(y)]).tolist())
    if grid != rows:
        turned = grid == (len(rows),) * max(rows) and len(set(rows)) == 1
        raise InputError(
            f"{path}: its grid has {_shape(grid)}, and the antenna has {_shape(rows)}"
            + (": it is transposed" if turned else "")
        )


def _shape(rows: tuple[int, ...]) -> str:
    lengths = rows[:1] if len(set(rows)) == 1 else rows
    listed = ", ".join(map(str, lengths[:12])) + (", …" if len(lengths) > 12 else "")
    return f"{len(rows)} row{'s' * (len(rows) > 1)} of {listed}"


def _content(path: Path) -> str | tuple[str, NDArray[Any]]:
    """A table's text, or an array with its name."""
    file, _, part = path.name.rpartition(":")
    name = part if file and not path.exists() and (path.parent / file).exists() else None
    path = path.parent / file if name else path
    data = read_bytes(path, MAX_PHASE_BYTES)
    kind = binary.kind_of(data)
    if kind == "mat":
        return binary.mat_array(path, data, name)
    if kind == "xlsx":
        return binary.sheet_text(path, data, name)
    if name:
        raise InputError(f"{path}: it has no variables or sheets, so leave out :{name}")
    return ("", binary.npy_array(path, data)) if kind else text_of(path, data)


def _label(words: str) -> str | None:
    units = {(unit or "deg").lower() for unit in _UNIT.findall(words)}
    return units.pop() if len(units) == 1 else None


def _from_array(path: Path, name: str, array: NDArray[Any]) -> tuple[Phases, str | None]:
    array = np.atleast_2d(array.squeeze())
    if array.ndim > 2 or np.isinf(array).any() or np.isnan(array).all():
        raise InputError(f"{path}: expected a list or a grid of finite numbers, not {array.shape}")
    rows = [kept for row in array if len(kept := row[~np.isnan(row)])]
    if array.dtype.kind != "c":
        return _from_rows([row.astype(float) for row in rows]), _label(name)
    amplitude = np.abs(np.concatenate(rows)).astype(float)[None]
    phases = _from_rows([np.angle(row).astype(float) for row in rows])
    even = np.ptp(amplitude) < 1e-6 * amplitude.max()
    return replace(phases, amplitude=None if even else amplitude), "rad"


def _from_rows(rows: list[Reals]) -> Phases:
    grid = tuple(map(len, rows))
    is_grid = len(grid) > 1 and max(grid) > 1
    return Phases(np.concatenate(rows)[None], grid=grid if is_grid else None, labelled=False)


def _from_text(path: Path, text: str, setting: str) -> tuple[Phases, str | None]:
    """The phases, and any unit that a title gives to bare numbers."""
    opening = text.split("\n", 20)[:20]
    start = next(
        (n for n, line in enumerate(opening) if re.match(r'[\s,;"]*([-+−.]*\d|nan)', line, re.I)), 0
    )
    title = opening[:start]
    # One cell of words over numbers is a title, unless it heads a single column.
    titled = all(len(re.findall(r"[^,;\t]+", line.strip())) <= 1 for line in title)
    columns = ["element", "amplitude", "frequency_ghz", "phase", *sorted({"phase_deg", setting})]
    headed = has_header("\n".join(title), columns)
    if titled or not headed:
        rows = bare_rows(path, text, start if titled else 0)
        lone = headed and all(
            len(re.findall(r"\d[,;\t ]+[-+\d]", line)) <= 1 for line in opening[start:]
        )
        if rows and not lone and not (headed and not has_header("\n".join(title), ["phase"])):
            return _from_rows(rows), _label(" ".join(title))
    if not has_header(text, columns):
        for number, line in enumerate(text.split("\n")[start:], start + 1):
            if not COMMENT.match(line) and (word := _WORD.search(line[:100_000])):
                raise InputError(
                    f"{path}, line {number}: {word[0]!r} is neither a number, nor a heading "
                    "such as phase_deg"
                )
    return _from_table(parse_table(path, text, columns), setting), None


def _from_table(table: Table, setting: str) -> Phases:
    column = (
        "phase" if "phase" in table.columns and "phase_deg" not in table.columns else "phase_deg"
    )
    if setting not in table.columns:
        table.filled(column)
    frequencies = None
    groups = np.zeros(len(table.lines), dtype=int)
    if "frequency_ghz" in table.columns:
        frequencies, groups = np.unique(table.filled("frequency_ghz"), return_inverse=True)
    rows = rows_by_element(table, groups)
    phase, amplitude, settings = (
        table.filled(name)[rows] if name in table.columns else None
        for name in (column, "amplitude", setting)
    )
    return Phases(phase, amplitude, frequencies, settings, labelled=column == "phase_deg")


def rows_by_element(table: Table, groups: Integers) -> Integers:
    """Row indices of `table` as (groups, elements), given each row's group in `groups`.

    Each group must list every element once.
    """
    element = table.whole("element") if "element" in table.columns else None
    order = np.argsort(groups, kind="stable") if element is None else np.lexsort((element, groups))
    sizes = np.bincount(groups)
    if element is not None:
        expected = np.arange(len(order)) - np.repeat(np.cumsum(sizes) - sizes, sizes) + 1
        if (wrong := element[order] != expected).any():
            at = int(wrong.argmax())
            found, due = element[order[at]], expected[at]
            if found > due:
                raise InputError(f"{table.path}: element {due} is missing")
            cause = "is listed twice" if found > 0 else "does not exist: elements count from 1"
            raise table.fault(int(order[at]), f"element {found} {cause}")
    if sizes.min() != sizes.max():
        last = order[np.cumsum(sizes)[sizes.argmin()] - 1]
        raise table.fault(int(last), f"this set ends after {sizes.min()} of {sizes.max()} elements")
    return order.reshape(len(sizes), -1)
