"""Flip-and-keep: change one group, and keep the change if the reading is the best so far."""

import numpy as np

from reflectra_synthesis.arrays import Integers
from reflectra_synthesis.search.method import SearchMethod


class FlipAndKeep(SearchMethod):
    """Takes the groups in element order, again and again. It assumes nothing of the link.

    A group of up to four options tries each of the others. With more options, it tries steps of a
    quarter turn in the first pass, and after that one step each way, halved in each pass.
    """

    _tried = 0
    _pass = 0

    def propose(self, left: int) -> Integers:
        options, kept = len(self.surface.options), self.best_read()
        if options <= 4:
            steps = list(range(1, options)) or [0]
        elif self._pass == 0:
            steps = [options // 4, options // 2, -(options // 4)]
        else:
            size = max(options >> (2 + self._pass), 1)
            steps = [size, -size]
        choices = np.tile(kept, (len(steps), 1))
        choices[:, self._tried] = (kept[self._tried] + np.array(steps)) % options
        self._tried = (self._tried + 1) % self.surface.count
        self._pass += not self._tried
        return choices[:left]
