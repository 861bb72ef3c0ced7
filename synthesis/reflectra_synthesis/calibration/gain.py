"""From readings in any scale to gain: a typical cell is taken to have its nominal gain."""

from dataclasses import replace

import numpy as np

from reflectra_synthesis.arrays import Complexes
from reflectra_synthesis.calibration.calibration import Calibration
from reflectra_synthesis.calibration.regression import DesignMatrix, energy
from reflectra_synthesis.calibration.structure import factorise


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
