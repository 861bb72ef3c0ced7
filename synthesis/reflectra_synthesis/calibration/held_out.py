"""A fit's predictions of the states that it did not see, beside their readings."""

from dataclasses import dataclass

import numpy as np

from reflectra_synthesis.arrays import Complexes, Flags, Integers


@dataclass(frozen=True)
class HeldOut:
    """The co-polar readings of S states in M directions, and predictions for some of the states.

    A state of fold k was predicted by a fit to all the states that are not in fold k.

    Attributes:
        numbers: (S,) which of the states that the estimator was given these are.
        states: (S, F, N) the cells' nominal responses.
        directions: (M,) u + jv.
        measured: (F, S, M) the readings, with any drift taken out. Magnitudes, if not `has_phase`.
        predicted: (F, S, M) in the same scale. It has a meaning only where `judged` is true.
        known: (F, S, M) false for a reading that is missing, or was left out as an outlier.
        fold: (S,) each state's fold, counted from 0, or −1 for a state that was never held out.
        has_phase: Whether the readings have a phase.
    """

    numbers: Integers
    states: Complexes
    directions: Complexes
    measured: Complexes
    predicted: Complexes
    known: Flags
    fold: Integers
    has_phase: bool

    @property
    def judged(self) -> Flags:
        """(F, S, M): the readings that are known, and were predicted without being seen."""
        return np.asarray(self.known & (self.fold >= 0)[:, None])
