"""What a polarimetric antenna adds to a calibration, whose own model is linear and co-polar."""

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.antenna.aperture import FarField
from reflectra_synthesis.antenna.polarimetric import PolarimetricAntenna
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.models.model import Model

PRINTED = "its cells are printed, so nothing can set them"


def why_not_calibrated(antenna: Antenna) -> str | None:
    """Why this antenna cannot be calibrated, or its beams refined, if that is so."""
    if not antenna.switchable:
        return PRINTED
    if len(set(antenna.polarizations)) > 1:
        return (
            "it has several polarisations, and readings are of one: "
            "give antenna.polarization the one that the feed sends"
        )
    return None


def check_calibratable(antenna: Antenna) -> None:
    if reason := why_not_calibrated(antenna):
        raise InputError(f"this antenna cannot be calibrated: {reason}")


def scalar_of(antenna: Antenna) -> Antenna:
    """With one row for each frequency, and no need of a cell's table."""
    return antenna.scalar if isinstance(antenna, PolarimetricAntenna) else antenna


def cell_fields(antenna: PolarimetricAntenna, sources: Complexes, toward: Reals) -> Complexes:
    """(..., rows, 2, M, N): the far field of each cell's sources (..., rows, groups, 4, N)."""
    far, lead = (
        FarField(antenna.aperture, Points(toward[:, 0] + 1j * toward[:, 1])),
        sources.shape[:-4],
    )
    sources = sources.reshape(*lead, len(far.waves), -1, *sources.shape[-3:])
    own = np.einsum("...fpgsn,pcsm,fgm->...fpcmn", sources, far.parts, far.shifts)
    own = own * np.exp(1j * far.waves @ antenna.positions_m.T)[:, None, None]
    return np.asarray(own.reshape(*lead, -1, *own.shape[-3:]))


def displacement(
    antenna: PolarimetricAntenna,
    moved: Antenna,
    toward: Reals,
    nearness_per_m: float,
    pivot_m: float,
) -> Complexes:
    """(rows, 1, M, N): the factor on each cell's far field, for a near probe and a moved feed.

    It is that of the scalar model, which is `moved` once its feed is.
    """
    scalar = antenna.scalar
    now = moved.paths(toward, nearness_per_m, pivot_m) * moved.incident[:, None, None]
    before = scalar.paths(toward) * scalar.incident[:, None, None]
    factor = now / np.where(np.abs(before) > 1e-12, before, np.inf)
    return np.repeat(factor, len(antenna.aperture.polarizations), axis=0)


class Remainder(Model):
    """The cross-polar field, and the part of the co-polar one that does not follow the state."""

    def __init__(self, antenna: PolarimetricAntenna, points: Points) -> None:
        super().__init__(antenna.count, points.shape)
        self._whole = antenna.plan(points)
        self._linear = antenna.uncoupled(points)

    def radiate(self, state: Complexes) -> Complexes:
        field = self._whole.radiate(state)
        field[..., 0, :] -= self._linear.radiate(state)[..., 0, :]
        return field

    def adjoint(self, state: Complexes, field_gradient: Complexes) -> Complexes:
        linear = self._linear.adjoint(state, field_gradient[:, :1])
        return self._whole.adjoint(state, field_gradient) - linear
