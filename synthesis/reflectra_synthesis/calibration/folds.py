"""The order in which a fit takes the states, and which of them it holds out.

A plan from `plan_states` keeps its own order and roles. Other states are sorted by a hash of their
settings, so that the order in which they were listed changes nothing but the test for drift.
"""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Flags, Integers, Reals
from reflectra_synthesis.calibration.plan import HELD_OUT, StateRoles, roles_of
from reflectra_synthesis.calibration.readings import Readings, overflowed

_FOLDS = 5
# Folds are added until they hold this many states, or fewer states with this many readings.
_ENOUGH_STATES, _FEWER_STATES, _ENOUGH_READINGS = 48, 12, 2000


@dataclass(frozen=True)
class StateOrder:
    """S states and their readings, numbered in the order for a fit.

    Attributes:
        states: (S, 1 or F, N) the cells' nominal responses.
        readings: The raw readings, with the states' new numbers.
        times: (S,) when each state was read, in seconds or as its place in the user's list.
        identity: (S,) a number that states with the same settings share.
        roles: What each state is for in a linear fit.
        planned: Whether the states return to a reference at even intervals, as a plan does.
        suits_linear: Whether the linear estimator can take them.
    """

    states: Complexes
    readings: Readings
    times: Reals
    identity: Integers
    roles: StateRoles
    planned: bool
    suits_linear: bool

    @property
    def distinct(self) -> int:
        """How many different states have a reading that is no overflow."""
        real = ~overflowed(self.readings.values).any(axis=1)
        return len(np.unique(self.identity[self.readings.state[real]]))

    def folds(self, numbers: Integers, directions: int, after_linear: bool) -> list[Flags]:
        """Choose the states to hold out in turn. Equal states are held out together.

        Args:
            numbers: (K,) the states that were read.
            directions: In how many directions.
            after_linear: Whether the first fold must be the states that a linear fit held out.

        Returns:
            For each fold, which of the K states it has.
        """
        identity, folds = self.identity[numbers], list[Flags]()
        free = ~(self.roles.reference[numbers] & self.planned)
        if after_linear and self.roles.held_out[numbers].any():
            folds.append(self.roles.held_out[numbers])
            if self.planned:
                return folds
            free &= ~folds[0]
        left = np.unique(identity[free])
        count = max(_FOLDS, len(left) // _ENOUGH_STATES)
        for k in range(min(count, len(left))):
            held = len(np.unique(identity[np.any(folds, axis=0)])) if folds else 0
            if held >= (_FEWER_STATES if held * directions >= _ENOUGH_READINGS else _ENOUGH_STATES):
                break
            folds.append(np.isin(identity, left[k::count]))
        return folds


def order_states(antenna: Antenna, states: Complexes, readings: Readings) -> StateOrder:
    """Number the `states` (S, 1 or F, N) of an `antenna` and their `readings` for a fit."""
    middle = states[:, antenna.middle % states.shape[1]]
    # Adding zero turns −0 into 0.
    keys = [
        hashlib.blake2b((np.round(z, 5) + 0j).tobytes(), digest_size=8).hexdigest() for z in middle
    ]
    identity = np.unique(keys, return_inverse=True)[1]
    read = np.unique(readings.state)
    times = np.arange(float(len(states)))
    if readings.time_s is not None:
        counts = np.bincount(readings.state, minlength=len(states))
        times = np.bincount(readings.state, readings.time_s, len(states)) / np.maximum(counts, 1)
    ungrouped = antenna.groups is None or antenna.groups.count == antenna.count
    roles, visits = (
        roles_of(middle if len(read) == len(middle) else middle[read]),
        np.flatnonzero(identity == identity[0]),
    )
    even = len(visits) >= 3 and np.ptp(np.diff(visits)) <= 1 and visits[-1] > len(states) / 2
    if (roles.by_flips and readings.has_phase) or (even and not roles.by_flips):
        whole = np.zeros((2, len(states)), dtype=bool)
        whole[:, read] = roles.reference, roles.held_out
        roles = StateRoles(whole[0], whole[1], roles.by_flips)
        suits = ungrouped and len(read) > antenna.count
        return StateOrder(states, readings, times, identity, roles, True, suits)
    sizes = np.where(overflowed(readings.values[:, 0]), 0, np.abs(readings.values[:, 0]))
    order = read[np.lexsort((np.bincount(readings.state, sizes)[read], identity[read]))]
    number = np.zeros(len(states), dtype=int)
    number[order] = np.arange(len(order))
    identity = np.unique(identity[order], return_inverse=True)[1]
    count = int(identity[-1]) + 1
    wanted = np.clip(count // _FOLDS, HELD_OUT, _ENOUGH_STATES)
    spare = int(np.clip(count - 1 - antenna.count - antenna.count // 4, 0, wanted))
    roles = StateRoles(np.arange(len(order)) == 0, identity >= count - spare, by_flips=False)
    renumbered = replace(readings, state=number[readings.state])
    suits = ungrouped and count > antenna.count
    return StateOrder(states[order], renumbered, times[order], identity, roles, False, suits)
