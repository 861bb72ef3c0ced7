"""Groups of cells that are wired together, and so always have the same setting."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reflectra_synthesis.arrays import Flags, Integers, Reals
from reflectra_synthesis.description.groups import BlockSpec, GroupRow, GroupsSpec
from reflectra_synthesis.description.schema import Fault
from reflectra_synthesis.errors import InputError

_KEY = ("antenna", "groups")
_SAME = 1e-9
_SAME_PLACE_M = 1e-5


@dataclass(frozen=True, eq=False)
class Groups:
    """N elements in G groups. Groups count from 0, in the order of their first elements.

    `values[..., groups.first]` takes one value for each group, and `values[..., groups.index]`
    gives each element its group's value.

    Attributes:
        index: (N,) each element's group.
        listed: (G,) the number that a table of groups gives to each, or below 0 if it gives none.
    """

    index: Integers
    listed: Integers | None = None

    @classmethod
    def from_labels(cls, labels: ArrayLike) -> "Groups":
        """Group the elements whose `labels` (N,), or whose rows of labels (N, K), are equal."""
        _, first, index = np.unique(labels, axis=0, return_index=True, return_inverse=True)
        return cls(np.argsort(np.argsort(first))[index.ravel()])

    @property
    def count(self) -> int:
        """The number of groups, G."""
        return len(self.sizes)

    @property
    def numbers(self) -> Integers:
        """(G,): what users' files call each group: its number in the table, or else 1 to G."""
        return np.arange(1, self.count + 1) if self.listed is None else self.listed

    @cached_property
    def sizes(self) -> Integers:
        """(G,): the number of elements in each group."""
        return np.bincount(self.index)

    @cached_property
    def first(self) -> Integers:
        """(G,): the first element of each group, counted from 0."""
        return np.asarray(self._order[self._starts])

    @cached_property
    def _order(self) -> Integers:
        return np.argsort(self.index, kind="stable")

    @cached_property
    def _starts(self) -> Integers:
        return np.cumsum(self.sizes) - self.sizes

    def members(self, group: int) -> Integers:
        """The elements of a `group`, both counted from 0."""
        return np.flatnonzero(self.index == group)

    def sum(self, values: NDArray[Any]) -> NDArray[Any]:
        """(..., G): the sum of `values` (..., N) over each group."""
        return np.add.reduceat(values[..., self._order], self._starts, axis=-1)

    def maximum(self, values: NDArray[Any]) -> NDArray[Any]:
        """(..., G): the greatest of `values` (..., N) in each group."""
        return np.maximum.reduceat(values[..., self._order], self._starts, axis=-1)

    def mean(self, values: NDArray[Any]) -> NDArray[Any]:
        """(..., G): the mean of `values` (..., N) over each group."""
        return np.asarray(self.sum(values) / self.sizes)

    def best_phase(self, phase_rad: Reals, weights: Reals) -> Reals:
        """(..., G): the phase for each group that gives most field along its cells' own phases.

        Args:
            phase_rad: (..., N) the phase that each cell would take alone.
            weights: (N,) the size of each cell's field.
        """
        return np.asarray(np.angle(self.sum(weights * np.exp(1j * phase_rad))))

    def differ_along(self, positions_m: Reals) -> Flags:
        """(K,): whether the groups' centres differ along each axis of `positions_m` (N, K)."""
        return np.asarray(np.ptp(self.mean(positions_m.T), axis=1) > _SAME_PLACE_M)

    def is_shared(self, values: Reals) -> bool:
        """Whether the `values` (N,) are the same throughout each group."""
        return bool((np.abs(values - values[self.first][self.index]) <= _SAME).all())

    def require_shared(self, values: ArrayLike, subject: str = "settings") -> None:
        """Refuse values that differ inside a group.

        Args:
            values: (..., N) one value for each element.
            subject: What the error calls the values.

        Raises:
            InputError: Two elements of a group have different values. It names them.
        """
        rows = np.reshape(np.asarray(values, dtype=float), (-1, len(self.index)))
        leader = self.first[self.index]
        differs = np.abs(rows - rows[:, leader]) > _SAME
        for row, element in np.argwhere(differs)[:1]:
            other, split = leader[element], len(np.unique(self.index[differs[row]]))
            raise InputError(
                f"elements {other + 1} and {element + 1} are in one group of antenna.groups, but "
                f"their {subject} are {rows[row, other]:g} and {rows[row, element]:g}"
                + (f"; {split} groups in all have {subject} that differ" if split > 1 else "")
            )


def find_groups(spec: GroupsSpec, positions_m: Reals, grid: Integers | None) -> Groups:
    """The groups that `antenna.groups` describes.

    Args:
        spec: The key's value.
        positions_m: (N, 3) where the elements are.
        grid: (N, 2) each element's column from −x and row from −y, on a rectangular lattice.

    Raises:
        InputError: The groups do not fit this array. It names the key.
    """
    if isinstance(spec, list):
        return _listed(spec, len(positions_m))
    if grid is None:
        raise Fault(
            _KEY,
            "columns, rows and blocks need elements on a rectangular lattice: "
            "give a table of element and group",
        )
    if not isinstance(spec, BlockSpec):
        return Groups.from_labels(grid[:, 0 if spec == "columns" else 1])
    columns, rows = grid.max(axis=0) + 1
    if spec.block[0] > columns or spec.block[1] > rows:
        raise Fault(
            (*_KEY, "block"),
            f"a block of {spec.block[0]} columns and {spec.block[1]} rows does not fit in "
            f"the array's {columns} columns and {rows} rows",
        )
    return Groups.from_labels(np.column_stack([grid[:, 0], rows - 1 - grid[:, 1]]) // spec.block)


def _listed(rows: list[GroupRow], count: int) -> Groups:
    labels = -1 - np.arange(count)  # an element that is not listed is a group of its own
    for row in rows:
        if row.element > count:
            raise Fault(_KEY, f"there is no element {row.element}: the antenna has {count}")
        labels[row.element - 1] = row.group
    groups = Groups.from_labels(labels)
    return Groups(groups.index, labels[groups.first])
