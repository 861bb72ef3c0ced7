"""The emulated room, read through the analyser's driver, against closed forms."""

import threading
from contextlib import ExitStack

import numpy as np
import pytest

from reflectra_controller.bench.hardware.assembly import assemble
from reflectra_controller.bench.hardware.bench_file import BenchSpec
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.errors import InputError

GO = threading.Event()
C = 299_792_458.0
F = np.array([10e9])
AREA_M2 = 0.015**2
HORN = {"position_mm": [0, 0, 2000], "q": 2}  # a gain of 10
THREE_ECHOES = [{"level_db": -15}] * 3


@pytest.fixture
def bench(tmp_path):
    def build(room, side=1, feed=HORN, sections=None, **emulator):
        lattice = {"kind": "rectangular", "pitch_mm": 15.0, "columns": side, "rows": side}
        table = {
            "name": "room",
            "antenna": {"frequency_ghz": 10.0, "lattice": lattice, "feed": feed},
            "cell": {"kind": "shifter", "bits": 1},
            "emulator": {"speed": 1000, "noise_db": -300, "room": room, **emulator},
        }
        for name, keys in (sections or {}).items():
            table[name] = table[name] | keys if name == "antenna" else keys
        hardware = assemble(parse(BenchSpec, table, folder=tmp_path))
        closing.callback(hardware.close)
        hardware.panel.connect(GO)
        hardware.panel.move(np.zeros(side**2), GO)
        return hardware

    with ExitStack() as closing:
        yield build


def read(hardware, frequencies_hz=F):
    return hardware.receiver.read(frequencies_hz, GO)[0]


def wave(length_m, frequencies_hz=F):
    return np.exp(-2j * np.pi * frequencies_hz * length_m / C)


def one_cell(theta_deg, frequencies_hz=F):
    """The root of the gain of one cell that is 2 m from the horn, and on its axis."""
    caught = 10 * AREA_M2 / (4 * np.pi * 2**2)
    gain = 4 * np.pi * AREA_M2 * np.cos(np.radians(theta_deg)) * (frequencies_hz / C) ** 2
    return np.sqrt(caught * gain)


def test_the_line_of_sight_has_the_delay_of_both_legs(bench):
    sweep = np.linspace(9e9, 11e9, 21)
    hardware = bench({"probe": {"distance_mm": 3000, "theta_deg": 40}})
    assert read(hardware, sweep) == pytest.approx(one_cell(40, sweep) * wave(5, sweep))


def test_the_direct_path_and_one_cell_make_the_two_ray_pattern(bench):
    sweep = np.linspace(9.9e9, 10.1e9, 41)
    hardware = bench({"probe": {"distance_mm": 2000, "theta_deg": 60}, "direct_db": -6})
    # The horns and the cell form an equilateral triangle.
    direct = 10 ** (-6 / 20) * one_cell(60) * wave(2, sweep)
    assert read(hardware, sweep) == pytest.approx(one_cell(60, sweep) * wave(4, sweep) + direct)


def test_a_plane_wave_reaches_the_probe_before_the_array(bench):
    room = {"probe": {"distance_mm": 1000, "theta_deg": 60}, "direct_db": 0, "line_of_sight": False}
    reading = read(bench(room, feed={"theta_deg": 0}))
    assert reading / abs(reading) == pytest.approx(wave(-0.5), abs=1e-4)


def test_an_echo_follows_the_probes_image_in_a_wall_that_stays(bench):
    """The wall is x = 2 m. A probe at (0, 0, 3) has its image at (4, 0, 3), which is 5 m away."""
    theta_deg = np.degrees(np.arctan2(4, 3))
    echo = {"level_db": -10, "delay_ns": 2e9 / C, "theta_deg": theta_deg}
    hardware = bench({"probe": {"distance_mm": 3000}, "echoes": [echo]})
    assert read(hardware) == pytest.approx(one_cell(0) * (wave(5) - 10**-0.5 * wave(7)))

    hardware.emulation.range.room.move_probe(np.hypot(1, 4), np.degrees(np.arctan2(1, 4)), 0)
    reflection = 10**-0.5 * (one_cell(0) / 3) / (one_cell(theta_deg) / 5)
    seen = one_cell(np.degrees(np.arctan2(1, 4))) * wave(2 + 17**0.5) / 17**0.5
    image = one_cell(np.degrees(np.arctan2(3, 4))) * wave(2 + 5) / 5  # at (3, 0, 4)
    assert read(hardware) == pytest.approx(3 * (seen - reflection * image))


def test_a_sweep_shows_each_path_at_its_time_and_level(bench):
    echoes = [{"level_db": -15, "delay_ns": 12}, {"level_db": -20, "delay_ns": 30}]
    hardware = bench({"probe": {"distance_mm": 1e-6 * C * 20 - 2000}, "echoes": echoes})
    sweep = 10e9 + 10e6 * np.arange(-50, 50)  # a step of 1 ns
    impulse = np.abs(np.fft.ifft(read(hardware, sweep))) / one_cell(0)
    assert np.argsort(-impulse)[:3].tolist() == [20, 32, 50]
    assert 20 * np.log10(impulse[[20, 32, 50]]) == pytest.approx([0, -15, -20], abs=0.1)


def test_with_no_line_of_sight_only_the_echo_arrives(bench):
    echo = {"level_db": -15, "delay_ns": 10}
    hardware = bench({"probe": {"distance_mm": 3000}, "echoes": [echo], "line_of_sight": False})
    assert read(hardware) == pytest.approx(-(10**-0.75) * one_cell(0) * wave(5 + 1e-8 * C))


@pytest.mark.parametrize("feed", [{"position_mm": [-40, 10, 90], "q": 4}, {"theta_deg": 20}, None])
@pytest.mark.parametrize("probe", [{}, {"distance_mm": 400}])
@pytest.mark.parametrize("analysis", ["scalar", "polarimetric"])
def test_an_empty_room_agrees_with_the_model_that_synthesis_uses(bench, feed, probe, analysis):
    sections = {"probe": probe, "antenna": {"analysis": analysis if feed else None}}
    levels = []
    for room in ({}, None):
        hardware = bench(room, 4, feed, sections, coupling_db=-20, scattering_db=-15)
        hardware.panel.move(np.random.default_rng(0).integers(0, 2, 16).astype(float), GO)
        hardware.turntable.point(35, 120, GO)
        levels.append(read(hardware, np.array([9e9, 10e9])))
    delay = wave(probe.get("distance_mm", 0) * 1e-3, np.array([9e9, 10e9]))
    assert levels[0] == pytest.approx(levels[1] * delay, rel=1e-4)


def test_the_seed_chooses_the_room_and_a_further_echo_changes_no_other(bench):
    room = {"probe": "random", "echoes": THREE_ECHOES, "direct_db": -10}
    one, same, other = (read(bench(room, 4, seed=seed)) for seed in (1, 1, 2))
    assert one == same != other
    more = room | {"echoes": [*THREE_ECHOES, {"level_db": -300}]}
    assert read(bench(more, 4, seed=1)) == pytest.approx(one)


def test_the_terms_give_every_reading(bench):
    room = {"probe": "random", "echoes": THREE_ECHOES, "direct_db": -10}
    errors = [{"word": 1, "phase_deg": 15, "magnitude_db": -1.4}]
    hardware = bench(room, 4, offset_rms_deg=12, word_errors=errors)
    words = np.random.default_rng(0).integers(0, 2, 16)
    hardware.panel.move(words.astype(float), GO)
    terms, cells = hardware.emulation.range.terms(), hardware.emulation.array.cells
    responses = 10 ** (-0.07 * words) * np.exp(1j * np.radians(195 * words + cells.offsets_deg))
    expected = terms.direct + (terms.incident * terms.paths[:, 0] * responses).sum(axis=1)
    assert read(hardware) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("room", "keys", "message"),
    [
        ({"probe": {"theta_deg": 95}}, {}, r"room\.probe\.theta_deg: must be less than 90"),
        ({"probe": {"phi_deg": 5}}, {}, r"room\.probe\.theta_deg: this key is required"),
        ({"probe": "hidden"}, {}, r"room\.probe: must be 'random'"),
        ({"echoes": [{}]}, {}, r"room\.echoes\[0\]\.level_db: this key is required"),
        ({"probe": {"distance_mm": 9}}, {"probe_distance_mm": 9}, "give only one"),
        (None, {"word_errors": [{"word": 2}]}, r"word_errors\[0\]\.word: there is no word 2"),
        (None, {"word_errors": [{"word": 1}] * 2}, "word 1 is listed twice"),
        (
            None,
            {"word_errors": [{"word": 0}], "sections": {"cell": {"kind": "rotation"}}},
            "take rotation_deg, and no words",
        ),
    ],
)
def test_a_wrong_key_is_named(bench, room, keys, message):
    with pytest.raises(InputError, match=message):
        bench(room, **keys)


def turn_to(hardware, azimuth_deg, elevation_deg=0.0):
    """Put the emulated axes at these angles, whatever the driver would choose."""
    axes = hardware.emulation.range.rotator
    axes._position = axes._target = np.array([azimuth_deg, elevation_deg], float)


@pytest.mark.parametrize("turn_deg", [0, 15, -40])
def test_one_cell_between_two_fixed_horns_obeys_friis_twice(bench, turn_deg):
    feed = {"distance_mm": 2000, "theta_deg": -30, "gain_dbi": 15, "fixed_in": "room"}
    probe = {"distance_mm": 3000, "theta_deg": 20, "gain_dbi": 12}
    hardware = bench(None, 1, feed, {"probe": probe})
    turn_to(hardware, turn_deg)
    wavelength_m = C / F
    gains = (
        4 * np.pi * AREA_M2 / wavelength_m**2 * np.cos(np.radians([-30, 20]) + np.radians(turn_deg))
    )
    first_leg = 10**1.5 * gains[0] * (wavelength_m / (4 * np.pi * 2)) ** 2
    assert abs(read(hardware)) ** 2 == pytest.approx(first_leg * gains[1])


def test_a_large_plate_reflects_as_the_feeds_image(bench):
    """By image theory, the field is that of the feed at 0.4 + 0.6 m, with the feed's own gain.

    A cos^q wave obeys that to within 10·log(1 + (0.6q / 0.4k)²), which is 0.03 dB here.
    """
    feed = {"distance_mm": 400, "theta_deg": -20, "q": 12, "fixed_in": "room"}
    hardware = bench(None, 64, feed, {"probe": {"distance_mm": 600, "theta_deg": 20}})
    assert 20 * np.log10(abs(read(hardware))) == pytest.approx(10 * np.log10(50 * 0.6**2), abs=0.08)


@pytest.mark.parametrize(("fixed_in", "specular_deg"), [("room", 10), ("surface", 20)])
def test_a_mirror_turns_half_as_far_under_a_feed_that_stays(bench, fixed_in, specular_deg):
    feed = {"theta_deg": -30, "fixed_in": fixed_in}
    hardware = bench(None, 32, feed, {"probe": {"theta_deg": 10}})
    levels = {}
    for azimuth_deg in range(0, 30, 2):
        turn_to(hardware, azimuth_deg)
        levels[azimuth_deg] = abs(read(hardware)[0])
    assert max(levels, key=levels.get) == specular_deg


def test_a_fixed_feed_lights_nothing_from_behind(bench):
    hardware = bench(None, 2, HORN | {"position_mm": [1000, 0, 1000], "fixed_in": "room"})
    turn_to(hardware, 50)
    assert abs(read(hardware)) < 1e-12


def test_the_probes_gain_tapers_the_cells(bench):
    """Four cells are equally far from the axis, so the probe sees each at the same angle."""
    plain, horn = (
        bench(None, 2, sections={"probe": {"distance_mm": 50} | keys}) for keys in ({}, {"q": 9})
    )
    assert read(horn) / read(plain) == pytest.approx(np.cos(np.arctan(7.5 * 2**0.5 / 50)) ** 9)


def test_a_fixed_horn_from_a_pattern_file_reads_as_the_same_horn_by_its_q(bench, tmp_path):
    fields = np.sqrt(10) * np.cos(np.radians(np.arange(91))) ** 2
    rows = "".join(f"{field} 0 0 0\n" for field in fields)
    cuts = [f"cut\n0 1 91 {phi_deg} 3 1 2\n{rows}" for phi_deg in range(0, 360, 15)]
    (tmp_path / "horn.cut").write_text("".join(cuts))
    levels = []
    for shape in ({"q": 2}, {"pattern": "horn.cut"}):
        feed = {"distance_mm": 100, "theta_deg": -30, "fixed_in": "room"} | shape
        hardware = bench(None, 4, feed, {"antenna": {"polarization": "x"}}, feed_shift_mm=[5, 0, 0])
        turn_to(hardware, 20, 10)
        levels.append(read(hardware))
    assert levels[1] == pytest.approx(levels[0], rel=2e-3)


@pytest.mark.parametrize("feed", [{"distance_mm": 900, "gain_dbi": 14}, {}])
@pytest.mark.parametrize("fixed_in", ["room", "surface"])
def test_two_horns_and_grouped_cells_read_as_synthesis_predicts(bench, feed, fixed_in):
    sections = {
        "antenna": {"groups": "columns"},
        "probe": {"distance_mm": 700, "theta_deg": 25, "phi_deg": 20, "gain_dbi": 20},
        "turntable": {
            "driver": "rotctld",
            "address": "127.0.0.1",
            "tolerance_deg": 0.01,
            "cut_phi_deg": 10,
        },
    }
    hardware = bench(
        None, 8, feed | {"theta_deg": -30, "phi_deg": 15, "fixed_in": fixed_in}, sections
    )
    words = np.tile([0.0, 1, 1, 0, 1, 0, 0, 0], 8)
    hardware.panel.move(words, GO)
    antenna = hardware.antenna
    for theta_deg, phi_deg in [(25, 20), (45, 0), (10, 70)]:
        hardware.turntable.point(theta_deg, phi_deg, GO)
        uv = np.sin(np.radians([theta_deg])) * np.exp(1j * np.radians(phi_deg))
        predicted = antenna.radiate(antenna.cell.response(words), antenna.probe.points(uv, 10))
        assert read(hardware) == pytest.approx(predicted[0, 0], rel=5e-3)


def test_a_power_meter_reads_the_direct_path_6_db_under_the_best_one_bit_beam(bench):
    """One bit costs a beam (2/π)², or 3.9 dB."""
    room = {"probe": "random", "direct_db": -10}
    receiver = {"driver": "pna", "address": "127.0.0.1", "phase": False}
    hardware = bench(room, 16, sections={"receiver": receiver})
    terms = hardware.emulation.range.terms()
    hardware.panel.move(1.0 * ((terms.incident * terms.paths[:, 0] / terms.direct).real[0] < 0), GO)
    beam = read(hardware) - abs(terms.direct)
    assert beam.imag == 0
    assert 20 * np.log10(abs(terms.direct / beam)) == pytest.approx(-10 + 3.92, abs=0.4)
