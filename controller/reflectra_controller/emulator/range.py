"""The emulated range: what the probe receives from the cells and the table as they stand."""

import cmath
import math
import pkgutil

import numpy as np

from reflectra_controller.clock import Clock
from reflectra_controller.emulator.field import Terms
from reflectra_controller.emulator.instruments.analyser import EmulatedAnalyser
from reflectra_controller.emulator.instruments.axes import TurntableAxes
from reflectra_controller.emulator.instruments.manual import EmulatedOperator
from reflectra_controller.emulator.instruments.text_device import TextDevice
from reflectra_controller.emulator.links import InProcessLink
from reflectra_controller.emulator.pose import Pose
from reflectra_controller.emulator.spec import EmulatorSpec
from reflectra_controller.emulator.spectrum import Responses, Spectrum
from reflectra_controller.instruments.interface import Turntable
from reflectra_controller.instruments.prompts import Prompts
from reflectra_controller.instruments.spec import AnalyserSpec, TurntableSpec
from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.description.design import DesignSpec

_MAX_DRIFT_DB = 20.0
_RETRACE_S = 0.002


class EmulatedRange:
    """An analyser and a turntable around one antenna. |reading|² is gain, plus noise.

    Drift follows the working time: how long the bench's moves and sweeps take by their own
    speeds. The clock would also count the host's delays, so a seeded run would not repeat.
    """

    def __init__(
        self,
        design: DesignSpec,
        antenna: Antenna,
        responses: Responses,
        instruments: tuple[AnalyserSpec, TurntableSpec],
        truth: EmulatorSpec,
        clock: Clock,
    ) -> None:
        receiver, self._mount = instruments
        make_analyser = pkgutil.resolve_name(receiver.emulator)
        self.analyser: EmulatedAnalyser = make_analyser(receiver, self._signal, clock)
        self.rotator: TurntableAxes = pkgutil.resolve_name(self._mount.emulator)(self._mount, clock)
        self._spectrum = Spectrum(design, antenna, responses, truth)
        self.room = self._spectrum.room
        self._truth = truth
        self._clock = clock
        self._bandwidth_hz = receiver.bandwidth_hz
        self._working_s = 0.0
        self._read_at_deg = self.rotator.position_deg()
        # A stream of its own: the cells' hidden errors come from the same seed.
        self._random = np.random.default_rng([truth.seed, 1])

    def turntable(self, prompts: Prompts) -> Turntable:
        """The real driver, connected to the emulated table."""
        table = self.rotator
        if isinstance(table, EmulatedOperator):
            table.attend(prompts)
        link = InProcessLink(table, "emulator") if isinstance(table, TextDevice) else None
        return self._mount.turntable(self._clock, prompts, link)

    def spend(self, duration_s: float) -> None:
        """Add `duration_s` seconds of work on the bench to the time that drift follows."""
        self._working_s += duration_s

    def terms(self) -> Terms:
        """The truth at the listed frequencies, with the turntable and the probe where they are.

        For scalar cells with no coupling, scattering or drift, a co-polar reading is noise plus
        `direct + (incident * paths[:, 0] * responses).sum(axis=1)`.
        """
        return self._spectrum.field.terms(self._pose(self.rotator.position_deg()))

    def _signal(self, frequencies_hz: Reals) -> Complexes:
        position_deg = self.rotator.position_deg()
        field, peak_gain = self._spectrum.at(self._pose(position_deg), frequencies_hz)
        if turned_deg := float(np.abs(position_deg - self._read_at_deg).max()):
            self.spend(turned_deg / self._mount.speed_deg_per_s + self._mount.settle_s)
        self._read_at_deg = position_deg
        field *= self._drift()
        self.spend(_RETRACE_S + len(frequencies_hz) / self._bandwidth_hz)
        noise = self._random.standard_normal((2, 2 * len(frequencies_hz))).view(np.complex128)
        noise_power = peak_gain * 10 ** (self._truth.noise_db / 10)
        return np.asarray(field + noise * np.sqrt(noise_power / 2))

    def _drift(self) -> complex:
        minutes = self._working_s / 60
        gain_db = min(max(self._truth.drift_db_per_min * minutes, -_MAX_DRIFT_DB), _MAX_DRIFT_DB)
        return cmath.rect(
            10 ** (gain_db / 20), math.radians(self._truth.drift_deg_per_min * minutes)
        )

    def _pose(self, position_deg: Reals) -> Pose:
        mount = self._mount
        counted = position_deg - self._truth.turntable_zero_deg
        return Pose(
            math.radians(mount.azimuth.sign * (counted[0] - mount.azimuth.zero_deg)),
            math.radians(mount.elevation.sign * (counted[1] - mount.elevation.zero_deg)),
            math.radians(mount.cut_phi_deg),
        )
