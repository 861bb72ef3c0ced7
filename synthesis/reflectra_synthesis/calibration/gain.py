"""From readings in any scale to gain: a typical cell is taken to have its nominal gain."""

from dataclasses import replace

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes
from reflectra_synthesis.calibration.calibration import Calibration
from reflectra_synthesis.calibration.regression import DesignMatrix, energy
from reflectra_synthesis.calibration.structure import factorise
from reflectra_synthesis.geometry.points import Points


def with_nominal_gain(
    found: Calibration, nominal: Complexes, z: Complexes, x: Complexes
) -> Calibration:
    """Rescale a coupled model so that a typical cell has its nominal gain among its neighbours.

    Coupling between rotating cells has terms that are linear in z. The readings fix only the
    product of those terms and the cells' own fields, so the scale must come from that product.

    Args:
        found: A calibration in which a typical cell has its nominal gain for x = 1.
        nominal: (F, M, N) the nominal cells' fields in the measured directions.
        z: (F, S, N) the responses of the states that were fitted. The first is not used: it is
            the reference, a pencil beam in which the coupling adds up in phase.
        x: (F, S, N) their excitations, with coupling.

    Returns:
        A calibration that predicts the same readings.
    """
    if not (found.hand and found.coupling.size):
        return found
    own = found.gains[:, 0, 0, :, None] * found.cells[:, None] * nominal + found.residue[:, 0]
    excess = np.ones((len(z), 1))
    for f, ideal in enumerate(nominal):
        embedded = DesignMatrix(z[f, 1:]).columns(x[f, 1:] @ own[f].T)
        typical = factorise(embedded, ideal).directions[:, None] * ideal
        excess[f] = np.sqrt(energy(typical) / (energy(ideal) + 1e-300)) or 1.0
    return replace(
        found,
        scale=found.scale * excess,
        cells=found.cells / excess,
        fixed=found.fixed / excess[..., None],
        residue=found.residue / excess[..., None, None],
    )


def gain_warning(calibrated: Antenna, nominal: Antenna, found: Calibration) -> str | None:
    """What to say of a stored calibration whose scale did not allow for its coupling.

    Args:
        calibrated: The calibrated antenna, as the probe sees it.
        nominal: The nominal antenna.
        found: The calibration. If its report has `gain_scale`, its scale is right.
    """
    if "gain_scale" in found.report or not (found.hand and found.coupling.size):
        return None
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (32, 1, nominal.count))
    z, points = np.exp(1j * phases), Points(found.directions[:: 1 + len(found.directions) // 8])
    fields = (calibrated.radiate(z, points), found.setup.model(nominal, points).radiate(z))
    real, ideal = (energy((each - each.mean(axis=0))[:, nominal.middle, 0]) for each in fields)
    excess_db = 10 * np.log10((real + 1e-300) / (ideal + 1e-300))
    if abs(excess_db) < 1:
        return None
    return (
        f"the gains of this calibration may be wrong by about {excess_db:+.0f} dB, because an "
        "earlier release fitted its coupling: fit its readings again, with `calibration refit`"
    )
