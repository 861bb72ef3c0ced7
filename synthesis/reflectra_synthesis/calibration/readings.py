"""Raw readings, and the grid of states by directions that a fit works on."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from reflectra_synthesis.arrays import Complexes, Flags, Integers, Reals
from reflectra_synthesis.errors import InputError

MAX_GRID_VALUES = 50_000_000
OVERFLOW = 1e30  # no reading is larger; an instrument sends 9.9e37 or so for one it could not take
_SAME_DIRECTION = 1e-6


@dataclass(frozen=True)
class Readings:
    """R rows. `state` and `frequency` count from 0, and `values` is (R, C), co-polar first.

    Without a phase reference, the values are magnitudes. `origin` names a row for the user.
    """

    state: Integers
    frequency: Integers
    directions: Complexes
    values: Complexes
    has_phase: bool = True
    time_s: Reals | None = None
    origin: Callable[[int], str] = lambda row: f"reading {row + 1}"
    # Each row's direction as the user wrote it, by heading. It is empty for a fixed probe.
    direction_columns: dict[str, Reals] | None = None
    unusable: int = 0  # readings that the reader left out, such as those behind the surface

    def only(self, keep: Flags) -> "Readings":
        """The rows that `keep` (R,) marks."""
        rows, columns = np.flatnonzero(keep), self.direction_columns
        return replace(
            self,
            state=self.state[rows],
            frequency=self.frequency[rows],
            directions=self.directions[rows],
            values=self.values[rows],
            time_s=None if self.time_s is None else self.time_s[rows],
            origin=lambda row: self.origin(int(rows[row])),
            direction_columns=columns and {name: each[rows] for name, each in columns.items()},
        )

    def names(self, rows: Integers) -> list[str]:
        """Where these rows came from, each place once: a file's line, a run's point, or a file."""
        return list(dict.fromkeys(self.origin(row) for row in rows.tolist()))


@dataclass(frozen=True)
class ReadingGrid:
    """Values (F, C, S, M) of the states that were read in every one of M directions."""

    values: Complexes
    directions: Complexes
    states: Integers  # which of the plan's states these are
    passes: Integers  # (M,) directions that share a number were read together, state by state
    left_out: int  # readings of states or directions that were incomplete
    places: Integers  # (R,) each reading's flat place in (F, S, M), or −1 if it has none
    missing: Flags  # (F, S, M) where every reading was skipped, and the value is zero


def overflowed(values: Complexes) -> Flags:
    """Which of these values are no reading at all: an overflow's marker, or not a number."""
    return np.asarray(~(np.abs(values) < OVERFLOW))


def arrange(
    readings: Readings,
    frequencies_ghz: list[float],
    skipped: Flags | None = None,
    *,
    whole: bool = False,
) -> ReadingGrid:
    """Average repeated readings, and keep the largest part that is complete.

    Args:
        readings: The raw readings.
        frequencies_ghz: The antenna's frequencies.
        skipped: The rows (R,) to keep out of the averages. They do not change the grid's shape.
        whole: Whether to keep every state and direction, and mark what was not read as `missing`.
    """
    used = np.ones(len(readings.state), dtype=bool) if skipped is None else ~skipped
    readings = replace(readings, values=np.where(used[:, None], readings.values, 0))
    directions, place = distinct_directions(readings.directions)
    states, row = np.unique(readings.state, return_inverse=True)
    shape = (len(frequencies_ghz), len(states), len(directions))
    if np.prod(shape) > MAX_GRID_VALUES:
        raise InputError("too many states and directions: read every state in the same directions")
    for absent in sorted(set(range(shape[0])) - set(readings.frequency.tolist())):
        raise InputError(f"there are no readings at {frequencies_ghz[absent]:g} GHz")
    cell = np.ravel_multi_index((readings.frequency, row, place), shape)
    counts = np.bincount(cell, minlength=int(np.prod(shape)))
    values = np.zeros((len(counts), readings.values.shape[1]), dtype=complex)
    np.add.at(values, cell, _in_one_phase(readings, cell, place))
    averaged = np.bincount(cell[used], minlength=len(counts))
    values /= np.maximum(averaged, 1)[:, None]

    rows, columns = _complete_part(np.asarray((counts > 0).reshape(shape).all(axis=0)))
    if whole:
        rows, columns = np.ones_like(rows), np.ones_like(columns)
    values = np.moveaxis(values.reshape(*shape, -1), -1, 1)[:, :, rows][..., columns]
    passes = np.zeros(len(directions), dtype=int)
    if readings.time_s is not None:
        passes = _passes(readings.time_s, place, len(directions))
    inside = rows[row] & columns[place]
    missing = (averaged == 0).reshape(shape)[:, rows][..., columns]
    at = (readings.frequency, np.cumsum(rows)[row] - 1, np.cumsum(columns)[place] - 1)
    places = np.where(inside, np.ravel_multi_index(at, missing.shape, mode="clip"), -1)
    left_out = int(np.count_nonzero(~inside))
    return ReadingGrid(
        values, directions[columns], states[rows], passes[columns], left_out, places, missing
    )


def distinct_directions(directions: Complexes) -> tuple[Complexes, Integers]:
    """Each direction once, in the order first seen, and the place of every row among them."""
    keys = np.round(directions / _SAME_DIRECTION)
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return directions[first[order]], np.argsort(order)[inverse]


def _in_one_phase(readings: Readings, cell: Integers, place: Integers) -> Complexes:
    """Turn each repeat of a direction to the phase of its first reading.

    Broadside recurs in every cut of a polar grid, and a circular probe's phase turns with φ.
    """
    order = np.argsort(cell, kind="stable")
    first = np.searchsorted(cell[order], cell)
    repeat = np.argsort(order) - first
    if not repeat.any():
        return readings.values
    keys = np.column_stack([readings.frequency, place, repeat])
    group = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    overlap = np.zeros((group.max() + 1, readings.values.shape[1]), dtype=complex)
    np.add.at(overlap, group, readings.values[order[first]] * readings.values.conj())
    return np.asarray(readings.values * np.exp(1j * np.angle(overlap))[group])


def _complete_part(present: Flags) -> tuple[Flags, Flags]:
    """The states and the directions to keep: the fullest directions, while the whole grows."""
    order = np.argsort(-present.sum(axis=0), kind="stable")
    in_all = np.logical_and.accumulate(present[:, order], axis=1)
    enough = in_all.sum(axis=0) >= 0.8 * in_all[:, 0].sum()
    last = int((in_all.sum(axis=0) * np.arange(1, len(order) + 1) * enough).argmax())
    return in_all[:, last], np.isin(np.arange(len(order)), order[: last + 1])


def _passes(time_s: Reals, place: Integers, count: int) -> Integers:
    start, end = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(start, place, time_s)
    np.maximum.at(end, place, time_s)
    order = np.argsort(start)
    fresh = start[order][1:] > np.maximum.accumulate(end[order])[:-1]
    return np.asarray(np.concatenate([[0], np.cumsum(fresh)])[np.argsort(order)])
