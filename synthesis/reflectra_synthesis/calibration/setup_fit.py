"""Fitting the set-up to the measured element patterns."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.calibration.regression import energy, inflation_of
from reflectra_synthesis.calibration.setup import Setup, reading_points
from reflectra_synthesis.calibration.structure import factorise

_MOST_VALUES = 4000  # directions times cells
_CONVINCING = 40.0  # the fall in χ² that eight free numbers reach by chance once in 300,000 fits
WIDER = 4.0  # priors for the uncertainty: one value must not seem fixed by the prior of another
_NOTICEABLE = 1e-3  # and the least change of the elements' patterns worth reporting, in power


@dataclass(frozen=True)
class SetupFit:
    """A fitted set-up. The arrays (8,) are in the order of `Setup.values`, and in its units.

    Attributes:
        setup: The set-up for the model. It is the stated one, unless the readings refute that.
        stated: The bench file's set-up.
        deviations: The posterior's standard deviations, with much wider priors than the fit's.
        priors: The prior's standard deviations. They are zero for what cannot change the readings.
    """

    setup: Setup
    stated: Setup
    deviations: Reals
    priors: Reals


def fit_setup(
    antenna: Antenna, stated: Setup, directions: Complexes, columns: Complexes
) -> SetupFit:
    """The set-up behind the measured patterns.

    Much of a moved feed looks like a turned table or a near probe. Priors share such parts out.

    Args:
        antenna: The nominal antenna.
        stated: The bench file's set-up.
        directions: (M,) u + jv.
        columns: (M, N) each cell's measured field at the middle frequency.
    """
    from scipy.optimize import least_squares

    most = max(_MOST_VALUES // antenna.count, 6)
    keep = np.unique(np.linspace(0, len(directions) - 1, most).round().astype(int))
    directions, columns = directions[keep], columns[keep]
    width = float(np.ptp(antenna.positions_m, axis=0).max()) + 1e-3
    known = 0.05 * stated.nearness_per_m or 0.1 / width
    # From one direction a pivot looks the same as a nearer probe, but it would turn every beam.
    pivot = 0.3 * width if len(directions) > 1 else 0.0
    priors = np.array([0.1 * width] * 3 + [np.radians(3)] * 3 + [known, pivot])

    def setup_at(x: Reals) -> Setup:
        a = (x * priors).tolist()
        return Setup((a[0], a[1], a[2]), (a[3], a[4], a[5]), stated.nearness_per_m + a[6], a[7])

    def nominal_at(x: Reals) -> Complexes:
        return np.asarray(
            setup_at(x)
            .model(antenna, reading_points(antenna, directions))
            .columns()[antenna.middle, 0]
        )

    def solve(misfit: Callable[[Reals], Complexes], x: Reals) -> Reals:
        def residuals(x: Reals) -> Reals:
            return np.concatenate([np.ascontiguousarray(misfit(x)).view(float), x])

        return np.asarray(least_squares(residuals, x, bounds=(-5, 5), max_nfev=20, ftol=1e-4).x)

    def slopes(x: Reals) -> Complexes:
        """Phase steps between neighbours do not wrap, however far off the geometry is."""
        ratio = columns * nominal_at(x).conj()
        steps = ratio[:, antenna.layout.neighbours] * ratio[..., None].conj()
        return np.asarray(np.angle(steps).ravel() * 5 + 0j)

    def parts(x: Reals) -> tuple[Complexes, Complexes]:
        """Errors that belong to a cell in every direction, and the rest."""
        nominal = nominal_at(x)
        factors = factorise(columns, nominal, rounds=4)
        weight = np.sqrt(energy(nominal, 0) / energy(nominal, 0).mean())
        own = (factors.cells - 1) * weight
        own /= np.sqrt(1 + np.abs(own) ** 2 / 0.5)  # a dead cell must not drag the feed about
        return own, (columns - factors.times(nominal)).ravel()

    def spreads(x: Reals) -> list[float]:
        floors = (0.01, 1e-3 * np.abs(columns).mean() + 1e-300)
        # Offsets are mostly in phase, so their whole variance is taken to lie along one axis.
        sizes = (np.sqrt(np.mean(np.abs(part) ** 2)) for part in parts(x))
        return [max(float(size), floor) for size, floor in zip(sizes, floors, strict=True)]

    def weighed(scales: list[float]) -> Callable[[Reals], Complexes]:
        return lambda x: np.concatenate([p / s for p, s in zip(parts(x), scales, strict=True)])

    x: Reals = np.zeros(len(priors))
    x = min(x, solve(slopes, x), key=lambda start: spreads(start)[0])
    for _ in range(2):
        x = solve(weighed(spreads(x)), x)
    misfit = weighed(spreads(x))
    gained = energy(misfit(0 * x)) - energy(misfit(x)) - x @ x
    before, after = nominal_at(0 * x), nominal_at(x)
    alike = np.abs((before * after.conj()).sum(axis=1)) ** 2 / (energy(before, 1) + 1e-300)
    matters = 1 - alike.sum() / energy(after) > _NOTICEABLE
    setup = setup_at(x) if gained > _CONVINCING and matters else stated
    here = misfit(x)
    slope = np.array([(misfit(x + step) - here) / 1e-3 for step in 1e-3 * np.eye(len(x))])
    # The taper of the cells' gains fixes nothing: a horn with another pattern changes it too.
    own, rest = slope[:, : antenna.count].imag, slope[:, antenna.count :]
    # The model's errors are alike in neighbouring directions, which then count as fewer.
    left = here[antenna.count :].reshape(len(directions), -1)
    inflation = inflation_of(left.T, antenna.count)
    information = (own @ own.T + rest @ rest.conj().T / inflation).real
    deviations = priors * np.sqrt(np.linalg.inv(information + np.eye(len(x)) / WIDER**2).diagonal())
    if not slope[:3].any():  # there is no horn to move
        priors[:3] = 0
    return SetupFit(setup, stated, deviations, priors)
