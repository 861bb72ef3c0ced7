"""The field at the probe as it really is: a plain sum over cells, with the set-up's errors."""

from functools import lru_cache

import numpy as np

from reflectra_controller.emulator.spec import EmulatorSpec
from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Integers, Reals
from reflectra_synthesis.description.design import DesignSpec
from reflectra_synthesis.description.schema import Fault

_KEPT_VALUES = 2**18
_NEIGHBOUR_PITCHES = 1.2  # nearer than a diagonal


class TrueField:
    """|field|² is gain. `antenna` gives the layout and the cell, and `truth` all that is wrong."""

    def __init__(self, design: DesignSpec, antenna: Antenna, truth: EmulatorSpec) -> None:
        self._vector = antenna if antenna.polarimetric else None
        self._antenna = antenna = antenna.scalar
        if truth.feed_shift_mm is not None:
            if design.antenna.feed is None or design.antenna.feed.place_mm is None:
                raise Fault(("emulator", "feed_shift_mm"), "this antenna has no horn to shift")
            self._antenna = antenna.with_feed_moved(np.array(truth.feed_shift_mm) * 1e-3)
        distance_mm = truth.probe_distance_mm or design.probe.distance_mm
        self._nearness_per_m = 1e3 / distance_mm if distance_mm else 0.0
        self._scattering, self._coupling, cross = (
            0.0 if level_db is None else 10 ** (level_db / 20)
            for level_db in (truth.scattering_db, truth.coupling_db, truth.cross_polar_db)
        )
        self._channels = np.array([[1, 0], [1j * cross, 1]])[
            :, : (self._vector or antenna).channels
        ]
        self._pairs = _neighbours(antenna.positions_m) if self._coupling else None
        kept = int(
            np.clip(_KEPT_VALUES // antenna.incident.size // (16 if self._vector else 1), 8, 1024)
        )
        self._paths = lru_cache(maxsize=kept)(self._trace_paths)

    def at(self, direction: tuple[float, float, float], responses: Complexes) -> Complexes:
        """(2, F): co- and cross-polar, along a unit vector, for responses (1 or F, N)."""
        lit = self._antenna.incident
        leaving = lit * responses
        if self._pairs is not None:  # part of what leaves a cell falls on each neighbour
            spilt = np.zeros_like(leaving)
            np.add.at(spilt.T, self._pairs[:, 0], leaving.T[self._pairs[:, 1]])
            leaving = leaving + self._coupling * spilt * responses
        if self._vector:
            driven = leaving / np.where(lit == 0, 1, lit)
            return np.asarray(self._channels @ self._polarimetric(direction, driven).T)
        sources = leaving - self._scattering * lit  # bare metal reflects with −1
        return np.asarray(self._channels @ (sources[:, None] * self._paths(direction)).sum(2).T)

    def _polarimetric(self, direction: tuple[float, float, float], z: Complexes) -> Complexes:
        """(F, 2): each order of a cell's matrix turns that many times as far as its state."""
        assert self._vector
        orders = np.array(self._vector.orders)[:, None, None]
        weights = np.abs(z) * np.exp(1j * orders * np.angle(z)) - self._scattering * (orders == 1)
        return np.asarray(np.einsum("hfn,hfcn->fc", weights, self._paths(direction)))

    def _trace_paths(self, direction: tuple[float, float, float]) -> Complexes:
        """(F, C, N): from each cell to the probe, relative to the path from the pivot.

        For a polarimetric antenna, each order's field (H, F, 2, N) in the first polarisation.
        """
        toward = np.array([direction])
        if vector := self._vector:
            scalar = self._antenna
            fields = vector.cell_fields(toward, self._nearness_per_m, 0.0, scalar, vector.orders)
            paths: Complexes = fields[:, :: len(vector.incident) // len(scalar.incident), :, 0]
        else:
            paths = self._antenna.paths(toward, self._nearness_per_m)[:, :, 0]
        return np.asarray(paths * (direction[2] >= -1e-9))


def _neighbours(positions_m: Reals) -> Integers:
    """(P, 2): each pair of nearest cells, both ways round."""
    from scipy.spatial import KDTree

    tree = KDTree(positions_m)
    pitch_m = np.median(tree.query(positions_m, 2)[0][:, 1])
    pairs = tree.query_pairs(_NEIGHBOUR_PITCHES * pitch_m, output_type="ndarray")
    return np.concatenate([pairs, pairs[:, ::-1]])
