"""Every point of every limit, set against the levels of a field in one pass."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from reflectra_synthesis.arrays import Flags, Integers, Reals
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.goals.levels import soft_max, soft_max_and_gradient
from reflectra_synthesis.goals.limit import Limit

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_LEAST_SHARE = 1e-4  # of a soft peak, that is worth a slope


class Margins:
    """Each point's excess is ±(subject − reference − level), which is over zero where it fails.

    Subject and reference are places in one row of numbers: the field's levels, then a zero,
    then the peak or the trough of each group of directions that some limit is measured from.
    """

    def __init__(
        self,
        limits: Sequence[Limit],
        locate: Callable[[Points], Integers],
        shape: tuple[int, int, int],
        far: Flags,
    ) -> None:
        self._far = far
        self._places = np.arange(np.prod(shape)).reshape(shape)
        self._limits = limits
        # Places, and +1 for their peak or −1 for their trough.
        self._groups: list[tuple[Integers, int]] = []
        self._slots: dict[tuple[bytes, int], int] = {}
        self._present = [~np.isnan(limit.level_db) for limit in limits]
        columns = [self._compile(limit, locate) for limit in limits]
        self._subject, self._reference, self._level, self.signs = (
            np.concatenate(
                [part[present] for part, present in zip(parts, self._present, strict=True)]
            )
            for parts in zip(*columns, strict=True)
        )
        self._relative = not all(limit.absolute for limit in limits)

    def excess(self, level_db: Reals, sharpness: float) -> Reals:
        """Levels (..., F·C·M) to the excess of every point (..., points)."""
        extra: list[Reals] = [np.zeros(level_db.shape[:-1])]
        extra += [up * soft_max(up * level_db[..., group], sharpness) for group, up in self._groups]
        row = np.concatenate([level_db, np.stack(extra, axis=-1)], axis=-1)
        difference = row[..., self._subject] - row[..., self._reference]
        return np.asarray(self.signs * (difference - self._level))

    def excess_and_adjoint(
        self, level_db: Reals, sharpness: float
    ) -> tuple[Reals, Callable[[Reals], Reals]]:
        """One field's excesses, and a function that carries their gradient back to its levels."""
        size = len(level_db)
        row = np.zeros(size + 1 + len(self._groups))
        row[:size] = level_db
        shares = []
        for slot, (group, up) in enumerate(self._groups, size + 1):
            top, own = soft_max_and_gradient(up * level_db[group], sharpness)
            row[slot] = up * top
            shares.append(own)

        def adjoint(excess_slope: Reals) -> Reals:
            signed = self.signs * excess_slope
            back = np.bincount(self._subject, signed, len(row))
            if self._relative:
                back -= np.bincount(self._reference, signed, len(row))
            for (group, _), own, slope in zip(self._groups, shares, back[size + 1 :], strict=True):
                back[group] += slope * own
            return np.asarray(back[:size], dtype=float)

        return self.signs * (row[self._subject] - row[self._reference] - self._level), adjoint

    def slopes(self, level_db: Reals, sharpness: float) -> "csr_array":
        """(points, levels): how each excess follows one field's levels."""
        from scipy.sparse import csr_array, diags_array, eye_array, vstack

        rows = [eye_array(len(level_db)), csr_array((1, len(level_db)))]
        for group, up in self._groups:
            shares = soft_max_and_gradient(up * level_db[group], sharpness)[1]
            row = np.zeros(len(level_db))
            row[group] = np.where(shares > _LEAST_SHARE * shares.max(), shares, 0)
            rows.append(csr_array(row[None]))
        table = vstack(rows, format="csr")
        return diags_array(1.0 * self.signs) @ (table[self._subject] - table[self._reference])

    def corrections(self, level_db: Reals) -> Reals:
        """The least change to each of one field's levels that meets the limits on it."""
        miss = np.maximum(self.excess(level_db, np.inf), 0)
        change = np.zeros((2, len(level_db) + 1 + len(self._groups)))
        np.maximum.at(change, ((self.signs > 0).astype(int), self._subject), miss)
        return np.asarray((change[0] - change[1])[: len(level_db)])

    def by_limit(self, excess: Reals) -> list[Reals]:
        """Each limit's excesses as (F, K), with −∞ where it has no level."""
        tables = [np.full(present.shape, -np.inf) for present in self._present]
        ends = np.cumsum([present.sum() for present in self._present])
        for table, present, part in zip(
            tables, self._present, np.split(excess, ends), strict=False
        ):
            table[present] = part
        return tables

    def _compile(self, limit: Limit, locate: Callable[[Points], Integers]) -> list[Reals]:
        used = np.asarray(~np.isnan(limit.level_db).all(axis=1))
        subject: Integers = self._places[:, limit.channel, locate(limit.points)]
        if limit.at_peak:
            stated = [k.points for k in self._limits]
            stated += [k.reference for k in self._limits if not isinstance(k.reference, str)]
            subject = self._peaks(np.unique(locate(Points.concatenate(stated))), used)
        if limit.absolute:
            reference = np.array(self._places.size)
        elif limit.measured_from("co-polar"):
            reference = self._places[:, 0, locate(limit.points)]
        elif limit.measured_from("trough"):
            served = limit.served_by(self._limits)
            reference = np.zeros((len(used), 1), dtype=int)
            for f in np.flatnonzero(used):
                lit = Points.concatenate(k.points[~np.isnan(k.level_db[f])] for k in served)
                reference += self._peaks(np.unique(locate(lit)), np.arange(len(used)) == f, -1)
        elif isinstance(limit.reference, str):
            # A level in the far field is measured from the far field's peak, beside a focus too.
            among = np.flatnonzero(self._far) if limit.points.is_far else slice(None)
            reference = self._peaks(among, used)
        elif len(limit.reference) == 1:
            reference = self._places[:, 0, locate(limit.reference)]
        else:
            reference = self._peaks(np.unique(locate(limit.reference)), used)
        return list(np.broadcast_arrays(subject, reference, limit.level_db, limit.sign))

    def _peaks(self, directions: Integers | slice, used: Flags, up: int = 1) -> Integers:
        """(F, 1): where the co-polar peak over these directions stands, per frequency used."""
        slots = np.zeros((len(used), 1), dtype=int)
        for frequency in np.flatnonzero(used):
            group = self._places[frequency, 0, directions]
            if (key := (group.tobytes(), up)) not in self._slots:
                self._groups.append((group, up))
                self._slots[key] = self._places.size + len(self._groups)
            slots[frequency] = self._slots[key]
        return slots
