"""A range with planted errors, written as a direct sum, for calibrations to recover."""

from dataclasses import dataclass, field

import numpy as np

from reflectra_synthesis.calibration.calibrated import CalibratedAntenna
from reflectra_synthesis.calibration.fit import fit_calibration
from reflectra_synthesis.calibration.plan import plan_states
from reflectra_synthesis.calibration.readings import Readings
from reflectra_synthesis.geometry.points import Points
from synthesis.tests.antennas import HORN, LIGHT_MM_GHZ, db, horn_weights

BROADSIDE = np.array([0j])
GRID = np.array(
    [complex(u, v) for u in np.linspace(-0.6, 0.6, 5) for v in np.linspace(-0.6, 0.6, 5)]
)


@dataclass
class Range:
    antenna: object
    errors: np.ndarray  # one complex factor per cell
    horn: dict = field(default_factory=lambda: HORN)
    distance_mm: float = 1e9
    azimuth_deg: float = 0.0
    noise_db: float = -200.0
    fixed: float = 0.0
    drift: complex = 0j  # its log, over a whole plan
    wire: object = staticmethod(lambda z: z)
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(7))

    def columns(self, directions):
        """(F, M, N)."""
        places, turn = self.antenna.positions_m * 1e3, np.radians(self.azimuth_deg)
        u, v, w = directions.real, directions.imag, np.sqrt(1 - abs(directions) ** 2)
        u, w = u * np.cos(turn) + w * np.sin(turn), w * np.cos(turn) - u * np.sin(turn)
        probe = self.distance_mm * np.column_stack([u, v, w])
        path = np.linalg.norm(probe[:, None] - places, axis=-1)
        return np.array(
            [
                horn_weights(places, 225, self.horn, f)
                * np.exp(-2j * np.pi * f / LIGHT_MM_GHZ * (path - self.distance_mm))
                * np.sqrt(probe[:, 2:] / path) * self.distance_mm / path * self.errors
                for f in self.antenna.frequencies_ghz
            ]
        )  # fmt: skip

    def truth(self, settings, directions):
        """(S, F, M), through a receiver with a gain and a phase of its own."""
        z = self.wire(np.exp(1j * self.antenna.cell.phase(np.atleast_2d(settings))))
        sums = np.einsum("fmn,sn->sfm", self.columns(directions), z)
        return (
            (sums + self.fixed * np.exp(3j * directions.real))
            * 0.002
            * np.exp(2j + 1j * directions.imag)
        )

    def read(self, settings, directions):
        values = self.truth(settings, directions)
        peak = 0.002 * abs(self.columns(BROADSIDE)[0]).sum()
        noise = self.rng.normal(size=(*values.shape, 2)) @ [1, 1j] / np.sqrt(2)
        drift = np.exp(self.drift * np.linspace(0, 1, len(values)))[:, None, None]
        return values * drift + noise * peak * 10 ** (self.noise_db / 20)

    def readings(self, settings, directions, has_phase=True):
        values = self.read(settings, directions)
        state, frequency, place = (axis.ravel() for axis in np.indices(values.shape))
        values = values if has_phase else abs(values) + 0j
        return Readings(state, frequency, directions[place], values.reshape(-1, 1), has_phase)

    def calibrate(self, method="random", directions=GRID, **options):
        settings = plan_states(self.antenna, method)
        readings = self.readings(settings, directions, method != "power")
        found = fit_calibration(
            self.antenna, self.antenna.cell.response(settings), readings, **options
        )
        return CalibratedAntenna(self.antenna, found)

    def error_db(self, calibrated, directions=GRID, compare=lambda field: field):
        """On states that the fit never saw."""
        settings = self.antenna.cell.nearest(self.rng.uniform(0, 7, (40, self.antenna.count)))
        predicted = calibrated.readings(self.antenna.cell.response(settings), Points(directions))[
            :, :, 0
        ]
        truth = self.truth(settings, directions)
        return db(np.linalg.norm(compare(predicted) - compare(truth)) / np.linalg.norm(truth))


def offsets(count, rms_deg=10.0):
    return np.exp(1j * np.radians(np.random.default_rng(count).normal(0, rms_deg, count)))


def offset_error_deg(report, errors):
    """The rms difference between the offsets found and those planted, their mean aside."""
    found = np.exp(1j * np.radians([cell["phase_offset_deg"] for cell in report["cells"]]))
    ratio = (found / np.where(errors, errors, 1))[errors != 0]
    return np.angle(ratio / ratio.mean(), deg=True).std()
