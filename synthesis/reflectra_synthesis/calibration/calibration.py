"""What a fit found: all that is needed to rebuild its model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.calibration.direction_columns import DirectionColumns
from reflectra_synthesis.calibration.faults import Miswiring
from reflectra_synthesis.calibration.held_out import HeldOut
from reflectra_synthesis.calibration.setup import Setup

# A cell radiates x·z^h. An ideal one has only h = 0; a turning dipole seen aslant has the others.
HARMONICS = (0, -1, 1, -2)


@dataclass(frozen=True)
class Calibration:
    """In direction m and channel c, with ideal columns A from the set-up, a reading is

        scale · (fixed + Σ_h gains_h · A·(cells · port_h) + residue·x)

    where x is the cells' excitation, with coupling if there is any.
    """

    directions: Complexes  # (M,)
    scale: Complexes  # (F, M): one size per frequency, and a phase per direction
    fixed: Complexes  # (F, C, M)
    gains: Complexes  # (F, C, H, M)
    cells: Complexes  # (F, N)
    residue: Complexes  # (F, C, M, N)
    coupling: Complexes  # (F, T), with T zero for none
    hand: int
    miswiring: Miswiring
    setup: Setup
    report: dict[str, Any]
    single_scattering: bool = False  # of the coupling
    words: Complexes | None = None  # (F, L): the learnt response to each of the cell's `levels`
    floor: Reals | None = None  # (F, M): power that adds to a power reading, in the readings' scale
    held_out: HeldOut | None = None  # only straight from a fit: the file does not keep it
    direction_columns: DirectionColumns | None = None


def ports(z: Complexes, x: Complexes, count: int) -> Complexes:
    """(H, ...): what each of the first harmonics radiates. A constant belongs to the fixed term."""
    if count == 1:
        return x[None]
    safe = np.where(z == 0, 1, z)
    return np.array([x * safe**h - (h == -1) for h in HARMONICS[:count]])
