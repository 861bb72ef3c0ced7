"""Parameterisations: how a method's variables become the cells' state."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from reflectra_synthesis.arrays import Complexes, Flags, Reals

Box = tuple[Reals, Reals]


class Variables(ABC):
    """D variables that give P sets of phases: one for all frequencies, or one for each.

    Phases are in radians. A subclass may wrap other variables, as `SharedAmplitudes` does.

    Attributes:
        bounds: The lowest and highest values (D,), or None if no variable is bounded.
        box: The lowest and highest values (D,) for a search that has no start.
    """

    bounds: Box | None
    box: Box

    @abstractmethod
    def start(self, phase: Reals) -> Reals:
        """The variables that come nearest to these phases (P, N)."""

    @abstractmethod
    def phase(self, x: Reals) -> Reals:
        """(..., D) to the phases (..., P, N)."""

    @abstractmethod
    def state(self, x: Reals) -> Complexes:
        """(..., D) to the state (..., 1 or F, N)."""

    @abstractmethod
    def adjoint(self, x: Reals, state: Complexes, state_gradient: Complexes) -> Reals:
        """Carry a gradient from the state (F, N) back to the variables."""

    def adjoint_each(self, x: Reals, state: Complexes, row: int, gradients: Complexes) -> Reals:
        """(K, D): `adjoint` for each of K gradients (K, N) on one row of the state."""
        own = np.arange(len(state))[:, None] == row
        return np.array([self.adjoint(x, state, own * gradient) for gradient in gradients])

    def toward(self, x: Reals, wanted: Complexes) -> Reals:
        """The variables near `x` whose state comes closest to one (F, N) of any magnitudes."""
        phase = self.phase(x)
        turn = wanted * self.state(x).conj()
        return self.start(phase + np.angle(turn if len(phase) > 1 else turn.sum(axis=0)))

    def within_bounds(self, x: Reals) -> Reals:
        if not self.bounds:
            return x
        low, high = self.bounds
        return np.clip(x, low.astype(x.dtype), high.astype(x.dtype))

    def amplitude(self, x: Reals) -> Reals | None:
        """(N,), if the variables set amplitudes too."""
        return None

    def report(self, x: Reals) -> dict[str, object]:
        return {}


class FreePhases(Variables):
    """One variable per phase. A search with no start looks a half turn about `reference`."""

    def __init__(self, reference: Reals) -> None:
        self.reference = reference
        self.bounds, self.box = None, (reference.ravel() - np.pi, reference.ravel() + np.pi)

    def start(self, phase: Reals) -> Reals:
        return phase.ravel()

    def phase(self, x: Reals) -> Reals:
        return x.reshape(*x.shape[:-1], *self.reference.shape)

    def state(self, x: Reals) -> Complexes:
        if x.dtype != np.float32:
            return np.asarray(np.exp(1j * self.phase(x)))
        # Single sines and cosines take a tenth of the time of a complex exponential.
        phase = self.phase(x).astype(np.float32, copy=False)
        state = np.empty(phase.shape, dtype=np.complex64)
        state.real, state.imag = np.cos(phase), np.sin(phase)
        return state

    def adjoint(self, x: Reals, state: Complexes, state_gradient: Complexes) -> Reals:
        slope = (state_gradient * state.conj()).imag
        return np.asarray(slope.ravel() if len(self.reference) > 1 else slope.sum(axis=0))

    def adjoint_each(self, x: Reals, state: Complexes, row: int, gradients: Complexes) -> Reals:
        slopes = np.zeros((len(gradients), *self.reference.shape), dtype=np.float32)
        slopes[:, row] = (gradients * state[row].conj().astype(gradients.dtype)).imag
        return slopes.reshape(len(gradients), -1)


class CurvePhases(FreePhases):
    """One wanted phase per cell, to which the cell answers along its own curve (1 or F, K)."""

    def __init__(self, reference: Reals, curve: Complexes) -> None:
        from scipy.interpolate import CubicSpline

        super().__init__(reference)
        closed = np.concatenate([curve, curve[:, :1]], axis=1)
        phases = np.linspace(0, 2 * np.pi, closed.shape[1])
        self._spline = CubicSpline(phases, closed, axis=1, bc_type="periodic")

    def state(self, x: Reals) -> Complexes:
        return np.asarray(np.moveaxis(self._spline(x), 0, -2))

    def adjoint(self, x: Reals, state: Complexes, state_gradient: Complexes) -> Reals:
        return np.asarray((state_gradient.conj() * self._spline(x, 1)).real.sum(axis=0))

    def adjoint_each(self, x: Reals, state: Complexes, row: int, gradients: Complexes) -> Reals:
        return np.asarray((gradients.conj() * self._spline(x, 1)[row]).real)


class PartlyFixed(Variables):
    """Other variables, with some cells held at a state of their own."""

    def __init__(self, inner: Variables, fixed: Flags, held: Complexes) -> None:
        self._inner, self._fixed, self._held = inner, fixed, held
        self.bounds, self.box = inner.bounds, inner.box

    def start(self, phase: Reals) -> Reals:
        return self._inner.start(phase)

    def phase(self, x: Reals) -> Reals:
        return self._inner.phase(x)

    def state(self, x: Reals) -> Complexes:
        return np.where(self._fixed, self._held, self._inner.state(x))

    def adjoint(self, x: Reals, state: Complexes, state_gradient: Complexes) -> Reals:
        return self._inner.adjoint(x, state, state_gradient * ~self._fixed)


class SharedAmplitudes(Variables):
    """Other variables, then the log of one amplitude per element, which all frequencies share.

    Bounds hold the ratio exactly. `drive` turns amplitudes into factors that keep the power fixed.
    """

    def __init__(
        self, inner: Variables, ratio: float, nominal: Reals, drive: Callable[[Reals], Reals]
    ) -> None:
        ratio **= 1 - 1e-12  # so that rounding cannot carry the amplitudes past it
        self._inner, self._ratio, self._nominal, self._drive = inner, ratio, nominal, drive
        self._split = len(inner.box[0])
        ends = np.full(len(nominal), -np.log(ratio)), np.zeros(len(nominal))
        free = np.full(self._split, np.inf)
        low, high = inner.bounds or (-free, free)
        self.bounds = np.append(low, ends[0]), np.append(high, ends[1])
        self.box = np.append(inner.box[0], ends[0]), np.append(inner.box[1], ends[1])

    def start(self, phase: Reals) -> Reals:
        return np.append(self._inner.start(phase), self._within_ratio(self._nominal))

    def phase(self, x: Reals) -> Reals:
        return self._inner.phase(x[..., : self._split])

    def amplitude(self, x: Reals) -> Reals:
        return np.asarray(np.exp(x[..., self._split :]) * (self._nominal > 0))

    def state(self, x: Reals) -> Complexes:
        return np.asarray(
            self._inner.state(x[..., : self._split]) * self._drive(self.amplitude(x))[..., None, :]
        )

    def adjoint(self, x: Reals, state: Complexes, state_gradient: Complexes) -> Reals:
        power, own = self.amplitude(x) ** 2, (state_gradient.conj() * state).real.sum(axis=0)
        on_phases = self._inner.adjoint(x[: self._split], state, state_gradient)
        return np.append(on_phases, own - power / power.sum() * own.sum())

    def toward(self, x: Reals, wanted: Complexes) -> Reals:
        phases = self._inner.toward(x[: self._split], wanted)
        return np.append(phases, self._within_ratio(np.abs(wanted).mean(axis=0) * self._nominal))

    def report(self, x: Reals) -> dict[str, object]:
        return self._inner.report(x[: self._split])

    def _within_ratio(self, amplitude: Reals) -> Reals:
        """The logs of the nearest amplitudes in any band [top/ratio, top], relative to its top."""
        lit = amplitude[self._nominal > 0] + 1e-12 * amplitude.max()
        top = _nearest_top(lit, self._ratio)
        return np.asarray(np.log(np.clip(amplitude / top, 1 / self._ratio, 1)))


def _nearest_top(amplitude: Reals, ratio: float) -> float:
    """The t that minimises Σ(a − t)₊² + Σ(t/ratio − a)₊², whose slope is piecewise linear."""
    rising = np.sort(amplitude)
    if rising[-1] <= ratio * rising[0]:
        return float(rising[-1])
    tops, sums = np.union1d(rising, ratio * rising), np.append(0, np.cumsum(rising))
    under, within = np.searchsorted(rising, tops / ratio), np.searchsorted(rising, tops)
    excess = sums[-1] - sums[within] - (len(rising) - within) * tops
    return float(np.interp(0, (under * tops / ratio - sums[under]) / ratio - excess, tops))
