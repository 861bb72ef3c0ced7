"""The emulated range, reached as a bench reaches it, against the array factor in closed form."""

import threading
import time
from contextlib import ExitStack

import numpy as np
import pytest

from reflectra_controller.bench.hardware.assembly import assemble
from reflectra_controller.bench.hardware.bench_file import BenchSpec
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.errors import InputError

GO = threading.Event()
PITCH_M = 0.015
# Sixteen isotropic elements, fed directly, in reading order.
X_M = np.tile([-1.5, -0.5, 0.5, 1.5], 4) * PITCH_M
Y_M = np.repeat([1.5, 0.5, -0.5, -1.5], 4) * PITCH_M
ROTATIONS = np.random.default_rng(0).integers(0, 180, 16).astype(float)
TABLE = {"driver": "rotctld", "address": "127.0.0.1", "tolerance_deg": 0.01}


def direct_sum(rotation_deg, theta_deg, phi_deg, frequency_hz=10e9):
    theta, phi = np.radians([theta_deg, phi_deg])
    path_m = np.sin(theta) * (X_M * np.cos(phi) + Y_M * np.sin(phi))
    phase = 2 * np.radians(rotation_deg) + 2 * np.pi * frequency_hz / 299_792_458 * path_m
    return np.exp(1j * phase).sum() / 4


@pytest.fixture
def bench():
    def build(frequency_ghz=10.0, turntable=None, receiver=None, feed=None, **emulator):
        lattice = {"kind": "rectangular", "pitch_mm": 15.0, "columns": 4, "rows": 4}
        table = {
            "name": "range",
            "antenna": {"frequency_ghz": frequency_ghz, "lattice": lattice, "feed": feed},
            "cell": {"kind": "rotation"},
            "turntable": turntable,
            "receiver": receiver,
            "emulator": {"speed": 1000, "offset_rms_deg": 0, "dead_band_us": 0, **emulator},
        }
        hardware = assemble(parse(BenchSpec, table))
        closing.callback(hardware.close)
        hardware.panel.connect(GO)
        return hardware

    with ExitStack() as closing:
        yield build


def read(hardware):
    return hardware.receiver.read(hardware.antenna.frequencies_hz, GO)[0]


@pytest.mark.parametrize(
    "turntable",
    [
        None,
        {"driver": "manual"},
        {"driver": "grbl", "address": "none", "azimuth": {"zero_deg": -100}},
        TABLE | {"cut_phi_deg": 30, "elevation": {"zero_deg": 90, "sign": -1}},
        TABLE | {"azimuth": {"zero_deg": 10, "sign": -1, "limits_deg": [0, 360]}},
    ],
)
def test_readings_are_the_field_of_the_shafts_in_the_direction_asked(bench, turntable):
    hardware = bench([10.0, 9.0, 9.3], turntable, noise_db=-200)
    hardware.panel.move(ROTATIONS, GO)
    shafts = hardware.emulation.array.cells.settings()
    for direction in [(0, 0), (-25, 0), (40, 90), (33, 217), (90, 45)]:
        hardware.turntable.point(*direction, GO)
        expected = [direct_sum(shafts, *direction, f) for f in hardware.antenna.frequencies_hz]
        assert read(hardware) == pytest.approx(expected, abs=2e-3)


def test_a_broadside_beam_reads_as_its_gain_in_dbi(bench):
    hardware = bench()
    hardware.panel.move(np.full(16, 45.0), GO)
    assert 20 * np.log10(abs(read(hardware)[0])) == pytest.approx(10 * np.log10(16), abs=0.1)


def test_shafts_that_have_not_arrived_show_in_the_reading(bench):
    hardware = bench(servo_speed_deg_per_s=1e-6)
    hardware.panel.move(ROTATIONS, GO)
    assert read(hardware)[0] == pytest.approx(direct_sum(np.full(16, 90), 0, 0), abs=0.05)


def test_hidden_offsets_show_in_the_reading(bench):
    hardware = bench(offset_rms_deg=60)
    hardware.panel.move(np.full(16, 45.0), GO)
    turned = 45 + hardware.emulation.array.cells.offsets_deg / 2
    assert read(hardware)[0] == pytest.approx(direct_sum(turned, 0, 0), abs=0.1)


@pytest.mark.parametrize(("keys", "level_db"), [({}, -50), ({"noise_db": -20}, -20)])
def test_the_noise_lies_below_a_pencil_beam_by_the_stated_amount(bench, keys, level_db):
    readings = bench(**keys).receiver.read(np.linspace(9.99e9, 10e9, 1001), GO)
    assert 10 * np.log10(np.var(readings) / 16) == pytest.approx(level_db, abs=0.5)


def test_the_seed_fixes_the_noise(bench):
    one, same, other = bench(seed=1), bench(seed=1), bench(seed=2)
    first = read(one)
    assert first == read(same)
    assert first != read(other)
    assert first != read(one)


def settled(bench, **keys):
    """A noiseless bench in a random state, and each cell's response."""
    hardware = bench(noise_db=-200, **keys)
    hardware.panel.move(ROTATIONS, GO)
    return hardware, np.exp(2j * np.radians(hardware.emulation.array.cells.settings()))


def test_scattering_adds_the_field_of_bare_metal(bench):
    hardware, cells = settled(bench, scattering_db=-20)
    assert read(hardware)[0] == pytest.approx((cells - 0.1).sum() / 4)


def test_coupling_adds_a_second_reflection_for_each_pair_of_neighbours(bench):
    hardware, cells = settled(bench, coupling_db=-20)
    grid = cells.reshape(4, 4)
    pairs = (grid[1:] * grid[:-1]).sum() + (grid[:, 1:] * grid[:, :-1]).sum()
    assert read(hardware)[0] == pytest.approx((cells.sum() + 0.2 * pairs) / 4)


def test_a_near_probe_sees_the_fresnel_phase(bench):
    hardware, cells = settled(bench, probe_distance_mm=1000)
    lag = np.pi / 0.029979 * (X_M**2 + Y_M**2)
    assert read(hardware)[0] == pytest.approx((cells * np.exp(-1j * lag)).sum() / 4, abs=1e-3)


def test_a_turntable_zero_error_shifts_the_pattern(bench):
    hardware, cells = settled(bench, turntable_zero_deg=[3, 0])
    hardware.turntable.point(20, 0, GO)
    expected = direct_sum(np.angle(cells, deg=True) / 2, 17, 0)
    assert read(hardware)[0] == pytest.approx(expected, abs=2e-3)


def test_a_shifted_feed_reads_as_one_described_there(bench):
    shifted, _ = settled(bench, feed={"position_mm": [0, 0, 90], "q": 4}, feed_shift_mm=[5, 0, -4])
    described, _ = settled(bench, feed={"position_mm": [5, 0, 86], "q": 4})
    assert read(shifted) == pytest.approx(read(described))
    with pytest.raises(InputError, match="no horn"):
        bench(feed_shift_mm=[1, 0, 0])


@pytest.mark.parametrize(("speed", "delay_s"), [(1000, 0), (1000, 0.05), (200, 0.02)])
def test_drift_follows_moves_and_sweeps_and_not_the_host(bench, speed, delay_s):
    hardware, _ = settled(
        bench,
        turntable=TABLE | {"speed_deg_per_s": 10, "settle_s": 0.5},
        receiver={"driver": "pna", "address": "127.0.0.1", "bandwidth_hz": 10},
        drift_deg_per_min=60,
        drift_db_per_min=-6,
        speed=speed,
    )

    def drifted_s(theta_deg):
        time.sleep(delay_s)
        shafts = hardware.emulation.array.cells.settings()
        drift = read(hardware)[0] / direct_sum(shafts, theta_deg, 0)
        assert 20 * np.log10(abs(drift)) == pytest.approx(-0.1 * np.angle(drift, deg=True))
        return np.angle(drift, deg=True)

    sweep_s = 1 / 10 + 0.002
    first = drifted_s(0)
    assert first == pytest.approx(hardware.panel.cost.settling_s)
    assert first > 90 / 500  # no less than a quarter turn of a shaft takes
    assert drifted_s(0) == pytest.approx(first + sweep_s)
    hardware.turntable.point(20, 0, GO)
    assert drifted_s(20) == pytest.approx(first + 2 * sweep_s + 20 / 10 + 0.5)


def test_the_cross_polar_level_is_on_the_second_parameter(bench):
    receiver = {"driver": "znb", "address": "127.0.0.1", "cross_parameter": "S31"}
    hardware, cells = settled(bench, receiver=receiver, cross_polar_db=-20)
    readings = hardware.receiver.read(hardware.antenna.frequencies_hz, GO)
    assert abs(readings[:, 0]) == pytest.approx(abs(cells.sum()) / 4 * np.array([1, 0.1]))
