"""Readings at frequencies that the bench file does not list, and their repeatability."""

import threading
import time
from contextlib import ExitStack, closing

import numpy as np
import pytest

from controller.tests.bench.beams.test_calibrations import SMALL, done
from controller.tests.bench.lab import Lab
from reflectra_controller.bench.hardware.assembly import assemble
from reflectra_controller.bench.hardware.bench_file import BenchSpec
from reflectra_controller.errors import DeviceError
from reflectra_synthesis.description.schema import parse
from synthesis.tests.antenna.test_dish import DUAL
from synthesis.tests.antenna.test_pattern_uses import polarised, write_cut
from synthesis.tests.antennas import HORN, LIGHT_MM_GHZ, array_sum, horn_weights, square

GO = threading.Event()
SHIFTER = {"kind": "shifter", "bits": 10}
LIT = {"lattice": square(4), "feed": HORN}
DIPOLE = {
    "kind": "dipoles",
    "size_mm": 9.0,
    "fineness": 0.5,
    "dipoles": [{"width_mm": 1.0}],
    "layers": [{"height_mm": 3.0, "permittivity": 2.2}],
}


def measured(kind, key):
    """Four settings, whose phases fall by 10° a GHz for each step, from 9 to 11 GHz."""
    rows = [
        {key: n, "frequency_ghz": ghz, "phase_deg": n * (90 - 10 * (ghz - 10))}
        for n in range(4)
        for ghz in (9, 11)
    ]
    return {"kind": kind, "response": rows}


@pytest.fixture
def bench(tmp_path):
    def build(antenna, cell=SHIFTER, phase_rad=None, receiver=None, **emulator):
        table = {
            "name": "range",
            "antenna": {"frequency_ghz": 10.0, **antenna},
            "cell": cell,
            "receiver": receiver,
            "emulator": {"speed": 1e4, "noise_db": -200, "offset_rms_deg": 0, **emulator},
        }
        hardware = assemble(parse(BenchSpec, table, folder=tmp_path))
        stack.callback(hardware.close)
        hardware.panel.connect(GO)
        count = hardware.antenna.count
        phase_rad = np.arange(count) ** 2 * 0.7 if phase_rad is None else phase_rad
        hardware.panel.move(hardware.antenna.cell.nearest(phase_rad), GO)
        return hardware

    with ExitStack() as stack:
        yield build


def read(hardware, ghz, theta_deg=0):
    hardware.turntable.point(theta_deg, 0, GO)
    return hardware.receiver.read(np.array(ghz) * 1e9, GO)[0]


@pytest.mark.parametrize("cell", [SHIFTER, {"kind": "rotation"}, {"kind": "ideal"}], ids=str)
def test_a_beam_of_fixed_phases_squints_as_sin_theta_times_frequency_is_constant(bench, cell):
    x_mm = (np.arange(16) - 7.5) * 12
    phase = -2 * np.pi * 10 / LIGHT_MM_GHZ * x_mm * np.sin(np.radians(30))
    hardware = bench({"lattice": square(16, 12.0, rows=1)}, cell, phase)
    ghz, theta = [9, 10, 11.5], np.arange(22, 38.1, 0.5)
    level = np.abs([read(hardware, ghz, each) for each in theta])
    squinted = np.degrees(np.arcsin(0.5 * 10 / np.array(ghz)))
    assert theta[level.argmax(axis=0)] == pytest.approx(squinted, abs=0.3)
    assert level.max(axis=0) == pytest.approx(4, rel=0.01)


@pytest.mark.parametrize("driver", ["pna", "znb", "nanovna", "librevna"])
def test_a_horn_and_its_paths_follow_the_frequency(bench, driver):
    hardware = bench(LIT, receiver={"driver": driver, "address": "127.0.0.1"})
    places, ghz = hardware.antenna.positions_m * 1e3, [8.0, 9.0, 10.0, 10.7]
    cells = np.exp(2j * np.pi * hardware.emulation.array.cells.settings() / 1024)
    expected = [
        array_sum(places, horn_weights(places, 225, HORN, f) * cells, 0.5, 0, f)[0] * 0.75**0.25
        for f in ghz
    ]
    assert read(hardware, ghz, 30) == pytest.approx(expected, rel=1e-4)


def test_a_measured_cell_follows_its_table(bench):
    hardware = bench({"lattice": square(4)}, measured("table", "word"))
    cells = np.exp(1j * np.radians(85 * hardware.emulation.array.cells.settings()))
    expected = array_sum(hardware.antenna.positions_m * 1e3, cells / 4, 0.5, 0, 10.5)
    assert read(hardware, [10.5], 30) == pytest.approx(expected, rel=1e-4)


def embedded(frequencies):
    """Two elements 20 mm apart, each with the field cos θ, referred to the array's origin."""
    return {
        "elements": [{"x_mm": x, "y_mm": 0.0} for x in (-10.0, 10.0)],
        "patterns": [
            {"element": n, "u": u, "v": 0.0, "re": field.real, "im": field.imag}
            | ({"frequency_ghz": f} if f else {})
            for f in frequencies
            for n, x in ((1, -10), (2, 10))
            for u in np.linspace(-0.9, 0.9, 19).tolist()
            for field in [np.sqrt(1 - u**2) * np.exp(2j * np.pi * (f or 10) / LIGHT_MM_GHZ * x * u)]
        ],
    }


@pytest.mark.parametrize("frequencies", [[None], [9, 11]])
def test_embedded_patterns_keep_their_places(bench, frequencies):
    hardware = bench(embedded(frequencies), phase_rad=np.zeros(2))
    expected = np.sqrt(2 * 0.75) * np.cos(2 * np.pi * 10.8 / LIGHT_MM_GHZ * 10 * 0.5)
    assert read(hardware, [10.8], 30) == pytest.approx([expected], rel=1e-4)


CONFORMAL = {"elements": [{"x_mm": 15.0 * n, "y_mm": 0.0, "q": 1.0 + n} for n in range(4)]}


@pytest.mark.parametrize(
    ("antenna", "cell", "errors"),
    [
        (DUAL, SHIFTER, {}),
        (CONFORMAL, SHIFTER, {}),
        (LIT | {"feed": {"theta_deg": 20}}, SHIFTER, {}),
        (LIT | {"analysis": "polarimetric", "polarization": ["x", "y"]}, SHIFTER, {}),
        (LIT | {"lattice": square(2)}, {"kind": "rotation", "element": DIPOLE}, {}),
        (LIT, SHIFTER, {"feed_shift_mm": [3, 0, 2], "coupling_db": -20, "probe_distance_mm": 900}),
    ],
    ids=["dish", "conformal", "plane wave", "polarimetric", "real element", "errors"],
)
def test_any_antenna_reads_as_one_that_lists_the_frequency(bench, antenna, cell, errors):
    own, other = (bench(antenna | {"frequency_ghz": f}, cell, **errors) for f in (10.4, 10.0))
    expected = read(own, [10.4], 2)[0]
    listed, unlisted = read(other, [10.0, 10.4], 2)
    assert unlisted == pytest.approx(expected, rel=1e-6)
    assert listed != pytest.approx(expected, rel=1e-3)


def test_a_feeds_q_is_interpolated(bench):
    listed = bench(LIT | {"frequency_ghz": [11.0, 9.0], "feed": HORN | {"q": [8.0, 4.0]}})
    between = bench(LIT | {"frequency_ghz": 9.5, "feed": HORN | {"q": 5.0}})
    assert read(listed, [9.5]) == pytest.approx(read(between, [9.5]))


@pytest.mark.parametrize(
    ("antenna", "cell", "ghz", "message"),
    [
        (LIT, SHIFTER, 7000, "covers 1 to 100 GHz, and not 7000 GHz"),
        (LIT, measured("table", "word"), 12, "cell.response: it covers 9 to 11 GHz, and not 12"),
        (embedded([9, 11]), SHIFTER, 12, "antenna.patterns: it runs from 9 to 11 GHz, not 12"),
        (
            LIT | {"frequency_ghz": [9.0, 10.0], "feed": HORN | {"q": [4.0, 8.0]}},
            SHIFTER,
            12,
            "antenna.feed.q: it covers 9 to 10 GHz, and not 12",
        ),
        (
            {"lattice": square(2), "element": {"pattern": "element.cut"}},
            SHIFTER,
            10.1,
            "antenna.element.pattern: it was read for 10 GHz, and not 10.1",
        ),
    ],
)
def test_a_frequency_with_no_data_fails_and_the_next_reading_works(
    bench, tmp_path, antenna, cell, ghz, message
):
    write_cut(tmp_path / "element.cut", polarised(lambda rays: np.sqrt(6) * rays[:, 2].clip(0)))
    hardware = bench(antenna, cell)
    before = read(hardware, [10])
    with pytest.raises(DeviceError, match=message):
        read(hardware, [10, ghz])
    assert read(hardware, [10]) == pytest.approx(before)


def test_a_scan_at_a_frequency_with_no_data_fails_with_the_reason(tmp_path):
    with closing(Lab(tmp_path)) as lab:
        lab.open()
        run = lab.ended(lab.scan(beam="left", theta_deg=0, frequency_ghz=[7000]))
    assert (run.status, run.points_done) == ("failed", 0)
    assert "and not 7000 GHz" in run.error


def test_a_seeded_calibration_with_drift_repeats_on_a_slow_host(tmp_path):
    def report(folder, delay_s):
        folder.mkdir()
        with closing(Lab(folder)) as lab:
            lab.open(SMALL + "drift_deg_per_min = 30\ndrift_db_per_min = 1\n")
            quick = lab.hardware.receiver.read
            lab.hardware.receiver.read = lambda *args: time.sleep(delay_s) or quick(*args)
            return lab.bench.calibration(done(lab, kind="calibration").calibration).report

    quick, slow = report(tmp_path / "quick", 0), report(tmp_path / "slow", 0.01)
    assert abs(quick["drift_deg"]) > 1
    assert (quick["drift_deg"], quick["cells"]) == (slow["drift_deg"], slow["cells"])
