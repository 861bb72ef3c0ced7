"""The field at the probe as it really is: a plain sum over cells, with the set-up's errors."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from reflectra_controller.emulator.pose import Pose
from reflectra_controller.emulator.rays import Rays, nearness
from reflectra_controller.emulator.room import Room
from reflectra_controller.emulator.spec import EmulatorSpec
from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Integers, Reals
from reflectra_synthesis.description.design import DesignSpec
from reflectra_synthesis.description.schema import Fault

_KEPT_VALUES = 2**18
_NEIGHBOUR_PITCHES = 1.2  # nearer than a diagonal


@dataclass(frozen=True)
class Terms:
    """The parts of the field at the probe that do not depend on the cells' settings.

    Attributes:
        incident: (F, N) the wave on each cell.
        paths: (F, C, N) from each cell to the probe, summed over the room's paths. For a
            polarimetric antenna, each order's whole field (H, F, 2, N) in the first polarisation.
        direct: (F,) the co-polar field that comes straight from the feed, if any does.
    """

    incident: Complexes
    paths: Complexes
    direct: Complexes | None = None


def true_antenna(design: DesignSpec, antenna: Antenna, truth: EmulatorSpec) -> Antenna:
    """The scalar form of `antenna`, with its feed where `truth` puts it."""
    if truth.feed_shift_mm is None:
        return antenna.scalar
    if design.antenna.feed is None or design.antenna.feed.place_mm is None:
        raise Fault(("emulator", "feed_shift_mm"), "this antenna has no horn to shift")
    return antenna.scalar.with_feed_moved(np.array(truth.feed_shift_mm) * 1e-3)


class TrueField:
    """|field|² is gain. `antenna` gives the layout and the cell, and `truth` all that is wrong.

    With no `room`, the probe is on the room's axis and nothing else reflects.
    """

    def __init__(
        self, design: DesignSpec, antenna: Antenna, truth: EmulatorSpec, room: Room | None
    ) -> None:
        self._vector = antenna if antenna.polarimetric else None
        self._antenna = antenna = true_antenna(design, antenna, truth)
        self._room, self._rays = room, Rays(design, antenna, truth)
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
        self._terms = lru_cache(maxsize=kept)(self._trace)

    def terms(self, pose: Pose) -> Terms:
        """The fixed parts of the field, with the turntable at `pose` and the probe where it is."""
        return self._terms(pose, self._room.probe_m if self._room else ())

    def at(self, pose: Pose, responses: Complexes) -> Complexes:
        """(2, F): co- and cross-polar, with the turntable at `pose`, for responses (1 or F, N)."""
        terms = self.terms(pose)
        lit = terms.incident
        leaving = lit * responses
        if self._pairs is not None:  # part of what leaves a cell falls on each neighbour
            spilt = np.zeros_like(leaving)
            np.add.at(spilt.T, self._pairs[:, 0], leaving.T[self._pairs[:, 1]])
            leaving = leaving + self._coupling * spilt * responses
        if self._vector:
            field = self._polarimetric(terms.paths, leaving / np.where(lit == 0, 1, lit))
        else:
            sources = leaving - self._scattering * lit  # bare metal reflects with −1
            field = (sources[:, None] * terms.paths).sum(2)
        if terms.direct is not None:
            field[:, 0] += terms.direct
        return np.asarray(self._channels @ field.T)

    def _polarimetric(self, paths: Complexes, z: Complexes) -> Complexes:
        """(F, 2): each order of a cell's matrix turns that many times as far as its state."""
        assert self._vector
        orders = np.array(self._vector.orders)[:, None, None]
        weights = np.abs(z) * np.exp(1j * orders * np.angle(z)) - self._scattering * (orders == 1)
        return np.asarray(np.einsum("hfn,hfcn->fc", weights, paths))

    def _trace(self, pose: Pose, probe_m: tuple[float, ...]) -> Terms:
        if self._room is None:
            return Terms(self._antenna.incident, self._own_paths(pose.axis, self._nearness_per_m))
        frequencies_hz, probe = self._antenna.frequencies_hz, np.array(probe_m)
        total = 0 * self._paths_to(pose.matrix @ probe)
        for path in self._room.paths(pose, probe):
            taper = self._rays.taper(path.point_m, path.q)
            total += (
                path.factor(frequencies_hz)[:, None, None] * taper * self._paths_to(path.point_m)
            )
        direct = self._room.direct_path(pose, probe).factor(frequencies_hz)
        return Terms(self._rays.incident(pose), total, direct)

    def _paths_to(self, point_m: Reals) -> Complexes:
        distance_m = float(np.linalg.norm(point_m))
        if self._vector:
            return self._own_paths(point_m / distance_m, nearness(distance_m))
        return np.asarray(self._rays.paths(point_m) * (point_m[2] >= -1e-9 * distance_m))

    def _own_paths(self, direction: Reals, nearness_per_m: float) -> Complexes:
        """The antenna's own `Terms.paths` along a unit vector, relative to the pivot's path."""
        toward = direction[None]
        if vector := self._vector:
            scalar = self._antenna
            fields = vector.cell_fields(toward, nearness_per_m, 0.0, scalar, vector.orders)
            paths: Complexes = fields[:, :: len(vector.incident) // len(scalar.incident), :, 0]
        else:
            paths = self._antenna.paths(toward, nearness_per_m)[:, :, 0]
        return np.asarray(paths * (direction[2] >= -1e-9))


def _neighbours(positions_m: Reals) -> Integers:
    """(P, 2): each pair of nearest cells, both ways round."""
    from scipy.spatial import KDTree

    tree = KDTree(positions_m)
    pitch_m = np.median(tree.query(positions_m, 2)[0][:, 1])
    pairs = tree.query_pairs(_NEIGHBOUR_PITCHES * pitch_m, output_type="ndarray")
    return np.concatenate([pairs, pairs[:, ::-1]])
