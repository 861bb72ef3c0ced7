"""A Bayesian fit of the link at one frequency to the amplitudes that were read.

The field is `fixed + Σ_g channel[g] · response[g]`. The channel is a sum of paths, each to one
place, and of a free term for each group, which stands for weak echoes and the cells' errors. With
no paths, the fit assumes nothing of the geometry.

Each step makes the amplitude linear about the present fit, and solves that Gaussian problem. The
widths of the priors and of the noise follow MacKay's fixed-point rule.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import lapack

from reflectra_synthesis.arrays import Complexes, Integers, Reals
from reflectra_synthesis.search.surface import Surface

# Amplitudes are in units of the rms of the first readings.
_FIXED_WIDTH = 2.0
_NOISE = np.array([0.03, 0.01]) ** 2  # variances before any reading: added, and in proportion
_WORD_WIDTH = 0.15
_MAX_LEARNT_WORDS = 8
_MAX_MOVE = 0.3  # lobes in one step
_STEPS = np.array([1, 0.7, 0.4, 0.2, 0.05])
_SETTLED = 2.0  # how far the true cost may be from the linear one
_TAIL = 8.0  # degrees of freedom of the noise, which is Student's t, so that outliers count less


class Posterior:
    """The posterior of w in `target = matrix @ w + e`, where w and e are standard normal.

    It factors the smaller of the two Gram matrices.

    Attributes:
        mean: (P,) the most probable w.
        leverage: (S,) the share of each reading that the fit spends on that reading.
        determined: (P,) the share of each unknown's variance that the readings remove.
        log_determinant: Of the posterior's precision.
    """

    def __init__(self, matrix: Reals, target: Reals) -> None:
        self._matrix = matrix
        self._wide = matrix.shape[0] < matrix.shape[1]
        short = matrix if self._wide else matrix.T
        gram = short @ short.T
        gram.flat[:: len(gram) + 1] += 1
        factor = np.linalg.cholesky(gram)
        self.log_determinant = 2 * float(np.log(factor.diagonal()).sum())
        self._inverse = lapack.dtrtri(factor, lower=1)[0]
        solved = self._inverse @ short
        own = 1 - np.einsum("ij,ij->j", self._inverse, self._inverse)
        other = np.einsum("ij,ij->j", solved, solved)
        self.leverage, self.determined = (own, other) if self._wide else (other, own)
        self.mean = self._solve(target)

    def deviations(self, rng: np.random.Generator, count: int) -> Reals:
        """(count, P): draws from the posterior, less its mean."""
        rows, columns = self._matrix.shape
        prior = rng.standard_normal((columns, count))
        noise = rng.standard_normal((rows, count))
        return np.asarray((prior - self._solve(self._matrix @ prior + noise)).T)

    def _solve(self, target: Reals) -> Reals:
        if self._wide:
            return np.asarray(self._matrix.T @ (self._inverse.T @ (self._inverse @ target)))
        return np.asarray(self._inverse.T @ (self._inverse @ (self._matrix.T @ target)))


@dataclass(frozen=True, eq=False)
class Link:
    """One possible link at one frequency.

    Attributes:
        fixed: The field that no setting changes: the direct path, and cells that do not move.
        channel: (G,) the field from each group, for a response of 1.
        responses: (L, G) the response to each option.
    """

    fixed: complex
    channel: Complexes
    responses: Complexes

    @property
    def terms(self) -> Complexes:
        """(L, G): the field from each group under each option."""
        return self.responses * self.channel


@dataclass(frozen=True, eq=False)
class LinkFit:
    """A fit at fitted frequency `row` of `surface`, with K paths.

    Attributes:
        fixed: The field that no setting changes.
        places: (K, 3) where each path leads.
        gains: (K,) each path's complex amplitude.
        free: (G,) the part of the channel that the paths leave.
        words: (L,) the error of each option's response, or (0,) if that is not fitted.
        free_width: The prior's rms of each real part of `free`, over `surface.spread`.
        word_width: The prior's rms of each real part of `words`.
        noise: The variance of an amplitude a is `noise[0] + noise[1] · a²`.
        trust: (S,) what divides each reading's variance. It is small for an outlier.
        evidence: The log probability of the readings, up to a constant.
        settled: Whether another step would change little.
    """

    surface: Surface
    row: int
    fixed: complex
    places: Reals
    gains: Complexes
    free: Complexes
    words: Complexes
    free_width: float
    word_width: float
    noise: Reals
    trust: Reals = field(default_factory=lambda: np.ones(0))
    evidence: float = -np.inf
    settled: bool = False
    _linear: tuple[Posterior, Reals, Complexes] | None = None  # with the widths and the paths

    @classmethod
    def start(
        cls, surface: Surface, row: int, fixed: complex, places: Reals, gains: Complexes
    ) -> "LinkFit":
        """A first guess, from a `fixed` field and any paths to `places` (K, 3) of `gains` (K,)."""
        options = len(surface.options)
        # An error of two words only shifts and scales the field, as `fixed` and the channel do.
        words = np.zeros(options if 2 < options <= _MAX_LEARNT_WORDS else 0, dtype=complex)
        width = 0.3 * float(np.linalg.norm(gains)) if len(gains) else 0.5
        free = np.zeros(surface.count, dtype=complex)
        gains, fixed = gains * np.exp(-1j * np.angle(fixed)), abs(fixed)
        return cls(
            surface, row, fixed, places, gains, free, words, width + 1e-3, _WORD_WIDTH, _NOISE
        )

    @property
    def explained(self) -> float:
        """The strongest path's share of the power in the channel."""
        power = np.abs(self.gains) ** 2
        return float(power.max(initial=0) / (power.sum() + 2 * self.free_width**2))

    def with_path(self, place: Reals) -> "LinkFit":
        """The same channel, with the part of `free` that leads to `place` (3,) made a path."""
        path = self.surface.paths(self.row, place[None])[0]
        gain = np.vdot(path, self.free)
        places, gains = np.vstack([self.places, place]), np.append(self.gains, gain)
        return replace(self, places=places, gains=gains, free=self.free - gain * path)

    def shaken(self, rng: np.random.Generator, share: float) -> "LinkFit":
        """With noise of `share` times the prior's width added to `free`, to leave a saddle."""
        noise = rng.standard_normal(2 * self.surface.count).view(complex)
        width = share * self.free_width * self.surface.spread[self.row]
        return replace(self, free=self.free + width * noise)

    def link(self) -> Link:
        """The most probable link."""
        channel = self.gains @ self.surface.paths(self.row, self.places) + self.free
        return Link(self.fixed, channel, self._responses(self.words))

    def draw(self, rng: np.random.Generator, count: int, scale: float) -> list[Link]:
        """`count` links from the last step's posterior, `scale` times as far from its mean."""
        assert self._linear
        posterior, widths, basis = self._linear
        mean, links = self.link(), []
        for change in scale * widths * posterior.deviations(rng, count):
            change[1] = 0
            fixed, gains, free, words, moves = self._split(change)
            words = self._word_shape(words) if words.size else words
            channel = mean.channel + self._along(basis, gains, moves).sum(axis=0) + free
            links.append(Link(mean.fixed + fixed, channel, self._responses(self.words + words)))
        return links

    def step(self, choices: Integers, amplitudes: Reals) -> "LinkFit":
        """One Gauss–Newton step.

        Args:
            choices: (S, G) what was read.
            amplitudes: (S,) the readings at this frequency.
        """
        surface, count = self.surface, len(self.gains)
        states = surface.states(self.row, choices)
        if self.words.size:
            states = states + self.words[choices]
        basis = surface.paths_and_slopes(self.row, self.places)
        basis[:, 1:] *= self.gains[:, None, None]
        channel = self.gains @ basis[:, 0] + self.free
        total = self.fixed + states @ channel
        turn = np.exp(-1j * np.angle(total))[:, None]
        along = states @ basis.reshape(-1, surface.count).T
        along = along.reshape(len(states), count, 4)
        by_word = np.zeros((len(states), 0), dtype=complex)
        if self.words.size:
            each = [(choices == word) @ channel for word in range(self.words.size)]
            by_word = self._word_shape(np.array(each).conj()).conj().T
        columns = turn * np.hstack([np.ones_like(turn), along[..., 0], states, by_word])
        sideways = turn * along[..., 1:].reshape(len(states), -1)
        slopes = np.hstack([np.ascontiguousarray(columns.conj()).view(float), sideways.real])
        slopes[:, 1] = 0  # Power has no common phase, so the fixed field is taken as real.

        widths = self._widths(float(np.linalg.norm(channel)))
        now = np.concatenate([[self.fixed], self.gains, self.free, self.words]).view(float)
        now = np.concatenate([now, np.zeros(3 * count)])
        parts = self.noise * np.column_stack([np.ones_like(amplitudes), amplitudes**2])
        trust = np.concatenate([self.trust, np.ones(len(amplitudes) - len(self.trust))])
        parts /= trust[:, None]
        sigma = np.sqrt(parts.sum(axis=1))
        target = (amplitudes - np.abs(total) + slopes @ now) / sigma
        slopes *= widths
        slopes /= sigma[:, None]
        posterior = Posterior(slopes, target)

        # Far from the present fit the amplitude is not linear, so take the best part of the step.
        change = posterior.mean * widths - now
        count_complex = 2 * columns.shape[1]
        moved = columns @ change[:count_complex].view(complex) + sideways @ change[count_complex:]
        trials = (now + _STEPS[:, None] * change) / widths
        misses = (amplitudes - np.abs(np.abs(total) + _STEPS[:, None] * moved)) / sigma
        costs = (misses**2).sum(axis=1) + (trials**2).sum(axis=1)
        best = int(costs.argmin())
        linear_misses = target - slopes @ posterior.mean
        gap = costs[best] - linear_misses @ linear_misses - posterior.mean @ posterior.mean

        fixed, gains, free, words, move = self._split(trials[best] * widths)
        move = move / np.maximum(np.abs(move).max(axis=1, keepdims=True) / _MAX_MOVE, 1)
        places = self.places + move * surface.lobe
        if count:
            paths = surface.paths(self.row, places)
            gains = (paths.conj() * self._along(basis, gains, move)).sum(axis=1)
        cost = costs[best] + posterior.log_determinant + _TAIL * (trust - 1 - np.log(trust)).sum()
        surprise = linear_misses**2 / (trust * (1 - posterior.leverage).clip(1e-3))
        return replace(
            self._learn(posterior, parts / sigma[:, None] ** 2, linear_misses, amplitudes),
            fixed=fixed,
            places=places,
            gains=gains,
            free=free,
            words=words,
            trust=(_TAIL + 1) / (_TAIL + surprise),
            evidence=float(-cost / 2 - np.log(sigma).sum()),
            settled=bool(abs(gap) < _SETTLED and np.abs(move).max(initial=0) < _MAX_MOVE / 3),
            _linear=(posterior, widths, basis),
        )

    def _learn(
        self, posterior: Posterior, shares: Reals, misses: Reals, amplitudes: Reals
    ) -> "LinkFit":
        """New widths. Each has a prior worth about one reading."""
        first = 2 + 2 * len(self.gains)
        free = slice(first, first + 2 * len(self.free))
        words = slice(free.stop, free.stop + 2 * len(self.words))

        def width(part: slice, old: float, prior: float) -> float:
            squares = old**2 * float(posterior.mean[part] @ posterior.mean[part])
            return float(np.sqrt((squares + prior**2) / (posterior.determined[part].sum() + 1)))

        usual = max(0.25 * float(np.linalg.norm(self.gains)), 0.3 * amplitudes[1:17].std(), 1e-4)
        spare = (1 - posterior.leverage).clip(0) @ shares
        return replace(
            self,
            free_width=max(width(free, self.free_width, usual), 0.1 * usual),
            word_width=width(words, self.word_width, _WORD_WIDTH),
            noise=(self.noise * (misses**2 @ shares) + _NOISE) / (spare + 1),
        )

    def _widths(self, channel_norm: float) -> Reals:
        """The prior's rms of each real unknown. A place's is the whole sky, in lobes."""
        surface, count = self.surface, len(self.gains)
        complex_parts = [
            np.full(1, _FIXED_WIDTH),
            np.full(count, 0.6 * channel_norm + 1e-6),
            self.free_width * surface.spread[self.row],
            np.full(self.words.size, self.word_width),
        ]
        sky = np.array([1.0, 1.0, 0.2 / surface.size_m]) * 0.6 / surface.lobe
        return np.concatenate([np.repeat(np.concatenate(complex_parts), 2), np.tile(sky, count)])

    @staticmethod
    def _along(basis: Complexes, gains: Complexes, moves: Reals) -> Complexes:
        """(K, G): the field of each path to first order, after `moves` (K, 3) in lobes."""
        return np.asarray(np.einsum("kj,kjg->kg", np.column_stack([gains, moves]), basis))

    def _split(self, unknowns: Reals) -> tuple[complex, Complexes, Complexes, Complexes, Reals]:
        count = len(self.gains)
        end = len(unknowns) - 3 * count
        values = np.ascontiguousarray(unknowns[:end]).view(complex)
        edge = 1 + count + len(self.free)
        moves = unknowns[end:].reshape(count, 3)
        return values[0], values[1 : 1 + count], values[1 + count : edge], values[edge:], moves

    def _word_shape(self, errors: Complexes) -> Complexes:
        """`errors` (L, ...) of the words, less any common shift or scale.

        `fixed` and the channel already give those, and the fit would drift between the two.
        """
        ideal = self.surface.responses[self.row].mean(axis=1)
        common = np.linalg.qr(np.column_stack([np.ones_like(ideal), ideal]))[0]
        return np.asarray(errors - common @ (common.conj().T @ errors))

    def _responses(self, words: Complexes) -> Complexes:
        responses = self.surface.responses[self.row]
        return np.asarray(responses + words[:, None] if words.size else responses)
