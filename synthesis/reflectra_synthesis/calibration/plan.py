"""Which states to measure, and telling afterwards what each state was for."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Flags, Reals
from reflectra_synthesis.cells.cell import Cell
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.geometry.groups import Groups

Method = Literal["random", "flip", "power", "quick"]
METHODS: tuple[Method, ...] = get_args(Method)
MAX_CALIBRATED_ELEMENTS = 4096
REFERENCES, HELD_OUT = 8, 8
_STATES_PER_ELEMENT = {"random": 2.0, "quick": 1.5, "power": 8.0}
_MAX_BALANCED_ELEMENTS = 512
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


def plan_states(antenna: Antenna, method: Method = "random", seed: int = 0) -> Reals:
    """Settings (S, N) in the order to measure them. The first is the reference, which recurs."""
    check_calibratable(antenna)
    if antenna.count > MAX_CALIBRATED_ELEMENTS:
        raise InputError(f"a calibration takes at most {MAX_CALIBRATED_ELEMENTS:,} elements")
    cell, rng = antenna.cell, np.random.default_rng(seed)
    reference = reference_settings(antenna)
    groups = _groups_of(antenna)
    if method == "flip":
        flipped = cell.nearest(cell.phase(reference) + np.pi)
        alone = np.arange(groups.count)[:, None] == groups.index
        fitted = np.vstack([flipped, np.where(alone, flipped, reference)])
    else:
        fitted = random_settings(antenna, int(states_per_element(method) * groups.count), rng)
        if method != "power":
            fitted = _balanced(fitted[:, groups.first], cell)[:, groups.index]
    states = np.vstack([fitted, random_settings(antenna, HELD_OUT, rng)])
    returns = np.linspace(0, len(states), REFERENCES).round().astype(int)
    return np.insert(states, returns, reference, axis=0)


def states_per_element(method: Method) -> float:
    return _STATES_PER_ELEMENT.get(method, 1.0)


def _groups_of(antenna: Antenna) -> Groups:
    return antenna.groups or Groups(np.arange(antenna.count))


def reference_settings(antenna: Antenna) -> Reals:
    """(N,): a pencil beam at the probe, with the turntable at zero."""
    phase = antenna.reference_phase(antenna.probe.uv.real, antenna.probe.uv.imag)[antenna.middle]
    return antenna.cell.nearest(antenna.shared_phase(phase))


def random_settings(antenna: Antenna, count: int, rng: np.random.Generator) -> Reals:
    groups = _groups_of(antenna)
    return antenna.cell.nearest(rng.uniform(0, 2 * np.pi, (count, groups.count)))[:, groups.index]


def _balanced(settings: Reals, cell: Cell) -> Reals:
    """Nudge random states until the cells' sequences are nearly orthogonal.

    That halves the noise in each cell's estimate. Unlike a Hadamard or Fourier plan, products of
    two sequences stay unlike any third, so coupling does not pass for a cell's own response.
    """
    if settings.shape[1] > _MAX_BALANCED_ELEMENTS:
        return settings
    z = np.exp(1j * cell.phase(settings))
    for _ in range(12):
        left, _, right = np.linalg.svd(z - z.mean(axis=0), full_matrices=False)
        z = np.exp(1j * np.angle(left @ right))
    return cell.nearest(np.angle(z))


@dataclass(frozen=True)
class StateRoles:
    """What each of S states is for. A flip differs from the reference in one cell."""

    reference: Flags
    held_out: Flags
    by_flips: bool


def roles_of(states: Complexes) -> StateRoles:
    """Work out the roles from the states (S, N) alone, so that a user's own plan serves too."""
    count = states.shape[1]
    changed = np.abs(states - states[0]) > 1e-6
    reference, single = ~changed.any(axis=1), changed.sum(axis=1) == 1
    others = np.flatnonzero(~reference & ~single)
    by_flips = bool(changed[single].any(axis=0).all()) and len(others) <= 1 + HELD_OUT < 2 * count
    held_out = np.zeros(len(states), dtype=bool)
    if by_flips:
        held_out[others[1:] if others.size and changed[others[0]].all() else others] = True
    else:
        varied = np.flatnonzero(~reference)
        spare = int(np.clip(len(varied) - count - count // 4, 0, HELD_OUT))
        held_out[varied[len(varied) - spare :]] = True
    return StateRoles(reference, held_out, by_flips)
