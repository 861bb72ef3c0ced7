"""The smoothness term of Dehnavi and Laurin: the mean magnitude of a discrete Laplacian."""

import numpy as np

from reflectra_synthesis.arrays import Complexes, Integers, Reals


class Smoothness:
    """Mean |z − mean of its neighbours|, with z the state's phase relative to a reference."""

    def __init__(self, weight: float, neighbours: Integers, reference_phase: Reals) -> None:
        self.weight = weight
        self._sides = np.ascontiguousarray(neighbours.T)
        self._unwind = np.exp(-1j * reference_phase)

    def roughness(self, state: Complexes, sharpness: float) -> Reals:
        size = _rounded_size(self._laplacian(self._relative(state)), sharpness)
        return np.asarray(size.mean(axis=(-2, -1)))

    def roughness_and_gradient(self, state: Complexes, sharpness: float) -> tuple[float, Complexes]:
        inverse = 1 / (np.abs(state) + 1e-30)
        z = state * inverse * self._unwind
        laplacian = z - 0.25 * z.take(self._sides, axis=-1).sum(axis=-2)
        size = _rounded_size(laplacian, sharpness)
        slope = laplacian * (1 / size)
        back = slope.copy()
        for row, own in zip(back, -0.25 * slope, strict=True):
            np.add.at(row, self._sides.ravel(), np.concatenate([own] * len(self._sides)))
        # Only the part that turns z counts, since its magnitude was divided out.
        turn = (back * z.conj()).imag * inverse**2
        return float(size.sum()) / size.size, (1j / size.size) * state * turn

    def _relative(self, state: Complexes) -> Complexes:
        return np.asarray(state * (1 / (np.abs(state) + 1e-30)) * self._unwind.astype(state.dtype))

    def _laplacian(self, z: Complexes) -> Complexes:
        return np.asarray(z - 0.25 * sum(z.take(side, axis=-1) for side in self._sides))


def _rounded_size(values: Complexes, sharpness: float) -> Reals:
    """|x|, with its kink at zero rounded off."""
    return np.asarray(np.sqrt(values.real**2 + values.imag**2 + (0.03 / sharpness) ** 2))
