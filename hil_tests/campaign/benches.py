"""The campaign's benches, and what their outputs must be, worked out from the docs alone."""

import json

import numpy as np

OFF = -1.0  # an output that is not driven
FREQUENCY_GHZ, PITCH_MM, FEED_MM = 7.0, 20.0, 120.0
REPLY_TIMEOUT_S = 0.1  # the default

_FILE = """format = 1
name = "campaign"
[antenna]
frequency_ghz = {ghz}
lattice = {{ kind = "rectangular", pitch_mm = {pitch}, columns = {side}, rows = {side} }}
feed = {{ position_mm = [0.0, 0.0, {feed}], q = 6.0 }}
[receiver]
driver = "pna"
address = "127.0.0.1:{analyser}"
bandwidth_hz = 1e6
timeout_s = 0.4
[turntable]
driver = "rotctld"
address = "127.0.0.1:{turntable}"
speed_deg_per_s = 1000
settle_s = 0
timeout_s = 0.4
[beams.steered]
steer = {{ theta_deg = 20, phi_deg = 0 }}
"""


class _Bench:
    """`beams` holds the settings of all but `steered`, whose settings the service chooses."""

    def __init__(self, random, side):
        self.count, self.release_on_stop = side * side, False
        self._side = side
        self.beams = {f"b{number}": self.draw(random) for number in range(6)}
        places = (np.arange(side) - (side - 1) / 2) * PITCH_MM
        self._x_mm, y_mm = np.tile(places, side), np.repeat(-places, side)
        self._path_mm = np.sqrt(self._x_mm**2 + y_mm**2 + FEED_MM**2)

    def text(self, ports, analyser, turntable):
        sizes = {"ghz": FREQUENCY_GHZ, "pitch": PITCH_MM, "feed": FEED_MM, "side": self._side}
        lines = [_FILE.format(analyser=analyser, turntable=turntable, **sizes), self._cell]
        lines += ["[motion]", f"release_on_stop = {json.dumps(self.release_on_stop)}", self._motion]
        for number, port in enumerate(ports):
            lines += ["[[boards]]", f"port = {json.dumps(str(port))}", self._wiring(number)]
        for name, settings in self.beams.items():
            lines += [f"[beams.{name}]", f"phase_deg = {[self._step_deg * s for s in settings]}"]
        return "\n".join(lines) + "\n"

    def field(self, outputs, theta_deg):
        """In the cut at φ = 0, of isotropic cells."""
        wavenumber = 2 * np.pi * FREQUENCY_GHZ / 299.792458
        path_mm = self._path_mm - self._x_mm * np.sin(np.radians(theta_deg))
        phase = np.radians(self._step_deg * self.settings_of(outputs)) - wavenumber * path_mm
        return np.exp(1j * phase).mean()


class Shifters(_Bench):
    """36 six-bit shifters on one chain. Outputs are words."""

    name, setting, bits, chips = "shifters", "word", 6, ((),)
    _cell, _motion, _step_deg = '[cell]\nkind = "shifter"\nbits = 6', "", 360 / 64

    def __init__(self, random):
        super().__init__(random, 6)

    def draw(self, random):
        return [random.randrange(64) for _ in range(self.count)]

    def settings_of(self, outputs):
        return outputs

    def matches(self, outputs, settings):
        return np.array_equal(outputs, settings)

    def _wiring(self, board):
        return ""


class Servos(_Bench):
    """16 servos with trims of their own, on three chips of two boards. Outputs are in µs."""

    name, setting, chips = "servos", "rotation_deg", ((0x40, 0x41), (0x40,))
    speed_deg_per_s, max_moving, travel_deg = 3000, 6, 270
    _cell, _step_deg = '[cell]\nkind = "rotation"\nstep_deg = 1.0', 2.0
    _motion = f"speed_deg_per_s = {speed_deg_per_s}\ncurrent_budget_a = 1.8\nsettle_s = 0.02"
    _COUNT_US = 4.88  # at 25 MHz and 50 Hz

    def __init__(self, random):
        def each(least, most):
            return np.array([random.randint(least, most) for _ in range(16)], float)

        self.zero_deg, self.direction = each(0, 60), 2 * each(0, 1) - 1
        self.min_us, self.max_us = each(500, 600), each(2400, 2500)
        self.min_deg, self.max_deg = each(5, 35), each(225, 265)
        self.max_deg[0] = self.min_deg[0] + 150  # so some rotations are out of its reach
        self.wires = [(0, channel) for channel in random.sample(range(16), 5)]
        self.wires += [(0, channel) for channel in random.sample(range(16, 32), 5)]
        self.wires += [(1, channel) for channel in random.sample(range(16), 6)]
        random.shuffle(self.wires)
        super().__init__(random, 4)

    def draw(self, random):
        limits = zip(self.min_deg.astype(int), self.max_deg.astype(int), strict=True)
        shafts = [
            random.choice([low, high, *random.sample(range(low, high), 6)]) for low, high in limits
        ]
        return self._rotations(np.array(shafts)).tolist()

    def out_of_reach(self):
        return self._rotations(self.max_deg + 10).tolist()

    def shafts_deg(self, outputs):
        return (outputs - self.min_us) / (self.max_us - self.min_us) * self.travel_deg

    def settings_of(self, outputs):
        return self._rotations(self.shafts_deg(outputs))

    def matches(self, outputs, settings):
        error_deg = (self.settings_of(outputs) - settings + 90) % 180 - 90
        count_deg = self._COUNT_US / (self.max_us - self.min_us) * self.travel_deg
        return bool(np.all((outputs != OFF) & (np.abs(error_deg) <= count_deg)))

    def _rotations(self, shafts_deg):
        return self.direction * (shafts_deg - self.zero_deg) % 180

    def _wiring(self, board):
        trims = ("zero_deg", "direction", "min_us", "max_us", "min_deg", "max_deg")
        rows = [
            f"{{ element = {element + 1}, channel = {channel}, travel_deg = {self.travel_deg}, "
            + ", ".join(f"{trim} = {getattr(self, trim)[element]:.0f}" for trim in trims)
            + " }"
            for element, (own, channel) in enumerate(self.wires)
            if own == board
        ]
        return f"wiring = [{', '.join(rows)}]"
