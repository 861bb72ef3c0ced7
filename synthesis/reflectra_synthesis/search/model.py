"""The search that fits the link to all readings, and reads the best choice of a likely fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from reflectra_synthesis.arrays import Integers, Reals
from reflectra_synthesis.search.fit import Link, LinkFit
from reflectra_synthesis.search.method import History, SearchMethod
from reflectra_synthesis.search.optimum import strongest_choice, weakest_choice
from reflectra_synthesis.search.places import PlaceGrid
from reflectra_synthesis.search.surface import Surface

_RANDOM_READINGS = 16
_TEMPERATURE = 2.0  # the evidence is approximate, so a draw trusts it less
_FREE_SCALE = 0.5  # of a draw's distance from the mean, when no one path explains the channel
_SHAKE = 0.1
_PATIENCE = 40  # readings with no place, after which the search stays near its best state
_ANCHORED = 0.7  # the share of the groups that then stay
_OTHER_PHASE = 0.4  # a share of the readings
_LIKELY = 3.0  # a lead in log evidence
_KEPT = 3  # candidates with paths
_MAX_PATHS = 6
_CERTAIN = 12.0  # a lead in log evidence that ends the scan for other places
_LINE_OF_SIGHT = 0.5  # the least share of the channel's power in one path

NO_FIT = (
    "no single place explains the readings, so the search used the readings alone: there may be "
    "no line of sight, too much noise, or an error in the bench file's feed, lattice or wiring"
)


@dataclass(frozen=True, eq=False)
class Candidate:
    """One account of the readings: a fit at each frequency, all with the same number of paths."""

    fits: list[LinkFit]

    @property
    def evidence(self) -> float:
        return sum(fit.evidence for fit in self.fits)

    @property
    def middle(self) -> LinkFit:
        return self.fits[len(self.fits) // 2]

    @property
    def place(self) -> Reals:
        """(3,): where the strongest path leads."""
        return np.asarray(self.middle.places[np.abs(self.middle.gains).argmax()])

    def refined(self, choices: Integers, amplitudes: Reals, steps: int) -> "Candidate":
        """After at most `steps` steps on the readings of `choices` (S, G), `amplitudes` (S, F)."""
        fits = []
        for fit in self.fits:
            for _ in range(steps):
                if (fit := fit.step(choices, amplitudes[:, fit.row])).settled:
                    break
            fits.append(fit)
        return Candidate(fits)


class ModelSearch(SearchMethod):
    """Thompson sampling over a few candidate places, and over a fit that assumes no place.

    The fit with no place is the fallback. It wins by its evidence when the geometry does not help.
    """

    def __init__(
        self, surface: Surface, history: History, sign: int, rng: np.random.Generator
    ) -> None:
        super().__init__(surface, history, sign, rng)
        self._grid = PlaceGrid(surface)
        self._scale = np.ones(0)
        self._placed: list[Candidate] = []
        self._free: Candidate | None = None
        self._fitted = 0  # readings
        self._updates = 0

    def propose(self, left: int) -> Integers:
        read = len(self.history)
        first = min(_RANDOM_READINGS, max((read + left) // 2, 4), 2 * self.surface.count + 2)
        if read < first:
            return self.surface.random(self.rng, min(first - read, left))
        ranked = self._update()
        # A fit takes longer with more readings, and each of them changes it less.
        count = min(1 if read < 64 else read // (24 if read < 512 else 8), left)
        odds = np.exp((np.array([c.evidence for c in ranked]) - ranked[0].evidence) / _TEMPERATURE)
        drawn = self.rng.multinomial(count, odds / odds.sum())
        # With no direct path, power says little until a beam gives the changes a reference. So
        # until the fit knows the cells, it keeps most of the best state that was read.
        learning = _PATIENCE <= read < _PATIENCE + self.surface.count
        anchor = self.best_read() if learning and self.sign > 0 and not self._has_place() else None
        choices = []
        for candidate, share in zip(ranked, drawn, strict=True):
            scale = 1.0 if candidate.middle.explained > _LINE_OF_SIGHT else _FREE_SCALE
            draws = [fit.draw(self.rng, share, scale) for fit in candidate.fits] if share else []
            for links in zip(*draws, strict=True):
                # Readings of one beam say little of those with another common phase. So once the
                # fit knows the cells, some readings are of a beam whose phase is random.
                wander = read >= _PATIENCE + self.surface.count and self.rng.random() < _OTHER_PHASE
                near = self.surface.random(self.rng, 1)[0] if wander else anchor
                choices.append(self._optimum(links, near))
        if anchor is None:
            return np.array(choices)
        return np.where(self.rng.random(np.shape(choices)) < _ANCHORED, anchor, choices)

    def best(self) -> Integers:
        if len(self.history) < 4:
            return self.best_read()
        return self._optimum([fit.link() for fit in self._update()[0].fits])

    def findings(self) -> dict[str, Any]:
        return {} if self._has_place() else {"warnings": [NO_FIT]}

    def _has_place(self) -> bool:
        """Whether one path clearly explains most of the channel."""
        if self._free is None:
            return False
        best = self._ranked()[0]
        return (
            best.evidence > self._free.evidence + _LIKELY and best.middle.explained > _LINE_OF_SIGHT
        )

    def _optimum(self, links: Sequence[Link], near: Integers | None = None) -> Integers:
        scaled = [
            Link(link.fixed * scale, link.channel * scale, link.responses)
            for link, scale in zip(links, self._scale / self._scale.max(), strict=True)
        ]
        if self.sign > 0:
            return strongest_choice(scaled, near)
        least = min(self.history.powers) * len(links) / self._scale.max() ** 2
        return weakest_choice(scaled, self.best_read(), least / 10)

    def _ranked(self) -> list[Candidate]:
        assert self._free
        return sorted([*self._placed, self._free], key=lambda candidate: -candidate.evidence)

    def _update(self) -> list[Candidate]:
        """Fit every candidate to all the readings, try new ones, and give them best first."""
        if self._fitted == len(self.history):
            return self._ranked()
        surface, choices = self.surface, np.array(self.history.choices)
        amplitudes = np.array(self.history.amplitudes)[:, surface.rows]
        if self._free is None:
            # The median, since the first reading may be of a beam that is far stronger.
            typical = np.median(amplitudes, axis=0) * 1.2
            self._scale = np.maximum(typical, 1e-3 * amplitudes.max() + 1e-150)
            nowhere = np.empty((0, 3)), np.empty(0, dtype=complex)
            rows = range(len(surface.rows))
            self._free = Candidate([LinkFit.start(surface, row, 0.8, *nowhere) for row in rows])
        amplitudes = amplitudes / self._scale
        self._fitted, self._updates = len(choices), self._updates + 1

        def refined(candidate: Candidate, steps: int) -> Candidate:
            return candidate.refined(choices, amplitudes, steps)

        def shaken(candidate: Candidate) -> Candidate:
            return Candidate([fit.shaken(self.rng, _SHAKE) for fit in candidate.fits])

        self._free = refined(shaken(self._free), 3)
        self._placed = [refined(c, 3) for c in self._placed]
        best = self._ranked()[0]
        if (
            best.evidence < self._free.evidence + _CERTAIN * len(surface.rows)
            or self._updates % 4 == 0
        ):
            self._placed += [refined(c, 5) for c in self._scanned(choices, amplitudes)]
        if len(best.middle.gains) < _MAX_PATHS:
            (place,) = self._grid.strongest([fit.free for fit in best.fits], 1)
            self._placed.append(refined(Candidate([f.with_path(place) for f in best.fits]), 3))
        self._placed = self._distinct(self._placed)
        return self._ranked()

    def _scanned(self, choices: Integers, amplitudes: Reals) -> list[Candidate]:
        """Candidates of one path, at the best places that no candidate has yet."""
        found = [
            Candidate(
                [
                    LinkFit.start(self.surface, row, fixed[row], place[None], gain[row, None])
                    for row in range(len(gain))
                ]
            )
            for place, fixed, gain in self._grid.scan(choices, amplitudes, _KEPT + 2)
            if not any(self._near(place, other.place) for other in self._placed)
        ]
        return found[:2]

    def _distinct(self, candidates: list[Candidate]) -> list[Candidate]:
        """The best few. Of those with one place and as many paths, only the best is kept."""
        kept: list[Candidate] = []
        for new in sorted(candidates, key=lambda candidate: -candidate.evidence):
            if kept and new.evidence < kept[0].evidence - 2 * _CERTAIN:
                break
            if not any(
                len(new.middle.gains) >= len(old.middle.gains) and self._near(new.place, old.place)
                for old in kept
            ):
                kept.append(new)
        return kept[: _KEPT if self._fitted < 128 else _KEPT - 1]

    def _near(self, place: Reals, other: Reals) -> bool:
        return bool((np.abs(place - other) / self.surface.lobe).max() < 0.5)
