"""The interface of a search method, and the readings that it works from."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from reflectra_synthesis.arrays import Integers, Reals
from reflectra_synthesis.search.surface import Surface


@dataclass(eq=False)
class History:
    """The readings of one search, in order.

    Attributes:
        choices: What each reading had on the cells, (G,) each.
        amplitudes: What the receiver gave, (frequencies,) each, in its own linear scale.
        powers: The mean of each reading's squared amplitudes.
    """

    choices: list[Integers] = field(default_factory=list)
    amplitudes: list[Reals] = field(default_factory=list)
    powers: list[float] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.powers)

    def add(self, choice: Integers, amplitudes: Reals) -> None:
        """Append one reading."""
        self.choices.append(choice)
        self.amplitudes.append(amplitudes)
        self.powers.append(float(np.mean(amplitudes**2)))


class SearchMethod(ABC):
    """Chooses what to read. Its answers depend only on its arguments and on the readings.

    Args:
        surface: What can be set.
        history: The readings, which the caller extends. The first is of the starting choice.
        sign: +1 to seek the most power, and −1 the least.
        rng: The source of all its random numbers.
    """

    def __init__(
        self, surface: Surface, history: History, sign: int, rng: np.random.Generator
    ) -> None:
        self.surface = surface
        self.history = history
        self.sign = sign
        self.rng = rng

    @abstractmethod
    def propose(self, left: int) -> Integers:
        """(K, G): the next choices to read, from 1 to as many as there are readings `left`."""

    def best(self) -> Integers:
        """(G,): the choice that the method believes best. By default, that of the best reading."""
        return self.best_read()

    def best_read(self) -> Integers:
        """(G,): the choice of the best reading."""
        return self.history.choices[int(np.argmax(self.sign * np.array(self.history.powers)))]

    def findings(self) -> dict[str, Any]:
        """Keys for the result, as JSON. `warnings` is a list of sentences."""
        return {}
