"""Plant a fixed path, wrong words and a wrong geometry, and recover them from few states."""

import json
from dataclasses import dataclass, field, replace

import numpy as np
import pytest

from reflectra_synthesis import InputError
from reflectra_synthesis.antenna.build import build_antenna
from reflectra_synthesis.calibration.file import calibrated_antenna, calibration_text
from reflectra_synthesis.calibration.fit import fit_calibration
from reflectra_synthesis.calibration.plan import plan_states, random_settings
from reflectra_synthesis.calibration.readings import Readings
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.pipeline.design_file import DesignFile
from synthesis.tests.antennas import LIGHT_MM_GHZ, db, solve, square

TWO_BITS, ONE_BIT = {"kind": "shifter", "bits": 2}, {"kind": "shifter", "bits": 1}
WORD_PHASES_DEG, WORD_GAINS_DB = np.array([0, 55, 205, 250]), np.array([0, -4, -1, -2.5])
WORDS = 10 ** (WORD_GAINS_DB / 20) * np.exp(1j * np.radians(WORD_PHASES_DEG))
CUT, ONE = np.linspace(-0.6, 0.6, 9) + 0j, np.array([0.3 + 0j])
PROBE_MM = 3000.0


def real_words(settings):
    return WORDS[settings.astype(int)]


@dataclass
class Lab:
    """Two horns and a surface, as a direct sum. The horn is not quite where the file says."""

    cell: dict = field(default_factory=lambda: TWO_BITS)
    side: int = 8
    antenna_keys: dict = field(default_factory=dict)
    response: object = None  # of settings; by default the nominal one
    fixed: float = 3.0  # over the rms field of random states
    noise: float = 0.02
    offsets_deg: float = 5.0
    fixed_in_room: bool = False
    seed: int = 0

    def __post_init__(self):
        feed = {"distance_mm": 600, "theta_deg": -25, "phi_deg": 0, "q": 6.0}
        feed |= {"fixed_in": "room"} if self.fixed_in_room else {}
        keys = {"frequency_ghz": 10.0, "lattice": square(self.side), "feed": feed}
        table = {"name": "lab", "antenna": keys | self.antenna_keys, "cell": self.cell}
        self.design = parse(DesignFile, table | {"format": 1, "probe": {"distance_mm": PROBE_MM}})
        self.antenna, self.rng = build_antenna(self.design), np.random.default_rng(self.seed)
        offsets = self.rng.normal(0, self.offsets_deg, self.antenna.count)
        self.cells = np.exp(1j * np.radians(offsets))

    def columns(self, directions):
        """(F, M, N), with an rms sum of about 1 for random states."""
        places, w = self.antenna.positions_m * 1e3, np.sqrt(1 - abs(directions) ** 2)
        angle = np.radians(-27) + np.arcsin(directions.real) * self.fixed_in_room
        horn = 650 * np.column_stack([np.sin(angle), 0.02 + 0 * w, np.cos(angle)])
        probe = PROBE_MM * np.column_stack([directions.real, directions.imag, w])
        lit, seen = (np.linalg.norm(end[:, None] - places, axis=-1) for end in (horn, probe))
        aim = ((horn[:, None] - places) * horn[:, None]).sum(axis=-1) / lit / 650
        size = aim**6 * np.sqrt(horn[:, 2:] * probe[:, 2:] / lit / seen) * 650 / lit / self.side
        k = 2 * np.pi * np.array(self.antenna.frequencies_ghz)[:, None, None] / LIGHT_MM_GHZ
        return size * np.exp(-1j * k * (lit + seen - PROBE_MM)) * self.cells

    def truth(self, settings, directions):
        """(S, F, M)."""
        settings = np.atleast_2d(settings)
        z = self.response(settings) if self.response else self.antenna.cell.response(settings)[:, 0]
        path = self.fixed * np.exp(1j + 9j * directions.real)
        return 1e-3 * (np.einsum("fmn,sn->sfm", self.columns(directions), z) + path)

    def states(self, count):
        return random_settings(self.antenna, count, self.rng)

    def readings(self, settings, directions, has_phase=False, gains=1.0):
        values = self.truth(settings, directions) * np.reshape(gains, (-1, 1, 1))
        values += 1e-3 * self.noise * self.rng.normal(size=(*values.shape, 2)) @ [1, 1j] / 2**0.5
        state, frequency, place = (axis.ravel() for axis in np.indices(values.shape))
        values = values if has_phase else abs(values) + 0j
        return Readings(state, frequency, directions[place], values.reshape(-1, 1), has_phase)

    def fit(self, settings, readings):
        """The calibrated antenna, by way of its file."""
        states = self.antenna.cell.response(settings)
        found = fit_calibration(self.antenna, states, readings, probe_distance_mm=PROBE_MM)
        self.text = calibration_text(found, self.design)
        return calibrated_antenna(self.design, self.text)

    def calibrate(self, count, directions=CUT, has_phase=False):
        settings = self.states(count)
        return self.fit(settings, self.readings(settings, directions, has_phase))

    def error_db(self, calibrated, directions=CUT):
        """On new states, over the variance of their readings. The mean's error is 0 dB."""
        settings = random_settings(self.antenna, 100, np.random.default_rng(99))
        truth = self.truth(settings, directions)
        truth = abs(truth) if calibrated.calibration_report["method"] == "power" else truth
        predicted = calibrated.predict(settings, calibrated.probe_points(directions))
        return db(np.linalg.norm(predicted - truth) / np.linalg.norm(truth - truth.mean(axis=0)))


@pytest.mark.parametrize("has_phase", [False, True])
@pytest.mark.parametrize("fixed", [0.0, 3.0])
def test_fewer_states_than_cells_predict_new_ones_and_the_report_says_how_well(has_phase, fixed):
    lab = Lab(response=real_words, fixed=fixed, side=6)
    calibrated = lab.calibrate(30, has_phase=has_phase)
    report = calibrated.calibration_report
    assert lab.error_db(calibrated) < -17
    assert (report["estimator"], report["held_out_states"], report["usable"]) == ("joint", 30, True)
    assert report["dead"] == report["swapped"] == report["outliers"] == []
    assert report["drift_db"] == 0
    # Noise of 0.02 against readings of √(1 + fixed²), of which a magnitude shows half.
    assert 0 < report["held_out_error_db"] - db(0.02 / np.sqrt(2 + 2 * fixed**2)) < 14


def test_more_states_lower_the_error_under_a_strong_fixed_path():
    lab = Lab(ONE_BIT, side=5, offsets_deg=15)
    errors = [lab.error_db(lab.calibrate(count, ONE), ONE) for count in (20, 40, 80, 240)]
    assert errors == sorted(errors, reverse=True)
    assert errors[0] < -3
    assert errors[-1] < -28


@pytest.mark.parametrize("planned", [False, True])
def test_words_are_learnt_and_used_for_beams_towards_the_probe_and_elsewhere(planned):
    lab = Lab(response=real_words, fixed=0, side=6)
    settings = plan_states(lab.antenna) if planned else lab.states(30)
    calibrated = lab.fit(settings, lab.readings(settings, CUT, has_phase=planned))
    words = calibrated.calibration_report["words"]
    phases = np.array([word["phase_deg"] for word in words])
    assert (phases - phases[0]) % 360 == pytest.approx(WORD_PHASES_DEG, abs=4)
    assert [word["gain_db"] for word in words] == pytest.approx(WORD_GAINS_DB, abs=0.6)
    for aim in (0.3 + 0j, -0.22 + 0.1j):
        columns = lab.columns(np.array([aim]))[0, 0]
        turns = np.exp(1j * np.radians(np.arange(360)))[:, None, None]
        best = (turns * columns[:, None] * WORDS).real.max(axis=2).sum(axis=1).max()
        beams = [
            solve(each, steer={"u": aim.real, "v": aim.imag}) for each in (lab.antenna, calibrated)
        ]
        before, after = (db(abs(real_words(beam.settings) @ columns) / best) for beam in beams)
        assert before < after
        assert after > -0.25


def test_a_beam_of_grouped_cells_adds_to_the_fixed_path():
    lab = Lab(ONE_BIT, antenna_keys={"groups": "columns"}, fixed=8.0, offsets_deg=20)
    calibrated = lab.calibrate(48, ONE)
    assert lab.error_db(calibrated, ONE) < -25
    settings = solve(calibrated, steer={"u": 0.3, "v": 0}).settings
    every = np.tile(np.arange(256)[:, None] >> np.arange(8) & 1, 8).astype(float)
    assert (settings.reshape(8, 8) == settings[:8]).all()
    assert db(lab.truth(settings, ONE)).item() > db(lab.truth(every, ONE)).max() - 0.1


def test_a_surface_that_turns_between_fixed_horns():
    lab = Lab(ONE_BIT, side=6, fixed_in_room=True, fixed=0.5)
    assert lab.error_db(lab.calibrate(24)) < -17


def test_a_plan_with_phase_between_fixed_horns_predicts_other_poses_too():
    lab = Lab({"kind": "rotation"}, side=5, fixed_in_room=True, fixed=0)
    settings = plan_states(lab.antenna)
    calibrated = lab.fit(settings, lab.readings(settings, CUT, has_phase=True))
    assert lab.error_db(calibrated) < -30
    states, between = lab.states(50), CUT[:-1] + 0.07
    truth = abs(lab.truth(states, between))
    predicted = abs(calibrated.predict(states, calibrated.probe_points(between)))
    assert db(np.linalg.norm(predicted - truth) / np.linalg.norm(truth)) < -25


def test_each_frequency_has_its_own_fit():
    lab = Lab(side=5, antenna_keys={"frequency_ghz": [9.0, 10.0]}, response=real_words)
    assert lab.error_db(lab.calibrate(20, has_phase=True)) < -22


BIASES = [{"bias_v": float(v), "phase_deg": 40.0 * v} for v in range(9)]


@pytest.mark.parametrize(
    ("cell", "response"),
    [
        (
            {"kind": "rotation"},
            lambda x: np.exp(2j * np.radians(x)) + 0.2 * np.exp(-2j * np.radians(x)),
        ),
        (
            {"kind": "varactor", "response": BIASES},
            lambda x: (
                (1 - 0.4 * np.sin(np.pi * x / 8))
                * np.exp(1j * np.radians(40 * x + 25 * np.sin(x / 1.5)))
            ),
        ),
        (
            {"kind": "shifter", "bits": 6},
            lambda x: np.exp(1j * np.radians(5.625 * x - 30 * (x >= 32))) * 0.8 ** (x // 16 % 2),
        ),
    ],
    ids=["rotation", "bias", "six bits"],
)
def test_the_response_of_cells_with_many_settings_is_learnt(cell, response):
    lab = Lab(cell, side=5, response=response)
    assert lab.error_db(lab.calibrate(24, has_phase=True)) < -28


def test_readings_may_be_missing_anywhere():
    lab = Lab(side=6)
    settings = lab.states(40)
    readings = lab.readings(settings, CUT)
    calibrated = lab.fit(settings, readings.only(lab.rng.random(len(readings.state)) < 0.6))
    report = calibrated.calibration_report
    assert (report["states"], report["directions"], report["readings_left_out"]) == (40, 9, 0)
    assert lab.error_db(calibrated) < -17


@pytest.mark.parametrize("has_phase", [False, True])
def test_spikes_and_dropouts_among_few_states_are_named(has_phase):
    lab = Lab(side=6)
    settings = lab.states(30)
    readings = lab.readings(settings, CUT, has_phase)
    readings.values[[7, 50, 121, 200], 0] *= [1e40, 30, 1e-3, 1e6]
    calibrated = lab.fit(settings, readings)
    assert calibrated.calibration_report["outliers"] == [f"reading {n}" for n in (8, 51, 122, 201)]
    assert lab.error_db(calibrated) < -17


@pytest.mark.parametrize("count", [20, 70])
def test_the_order_of_the_states_changes_nothing(count):
    lab = Lab(side=4, fixed=1.0)
    settings = lab.states(count)
    settings[[5, 6, 17]] = settings[0]
    readings, order = lab.readings(settings, CUT[::2]), lab.rng.permutation(count)
    first = lab.fit(settings, readings)
    second = lab.fit(settings[order], replace(readings, state=np.argsort(order)[readings.state]))
    points = first.probe_points(CUT[::2])
    assert first.predict(settings, points) == pytest.approx(second.predict(settings, points))
    assert first.calibration_report["drift_db"] == second.calibration_report["drift_db"] == 0


@pytest.mark.parametrize("has_phase", [False, True])
def test_drift_is_taken_out_where_the_readings_show_it(has_phase):
    lab = Lab(side=6)
    settings, gains = lab.states(34), np.exp((0.2 + 0.4j) * np.linspace(-0.5, 0.5, 34))
    calibrated = lab.fit(settings, lab.readings(settings, CUT, has_phase, gains))
    report = calibrated.calibration_report
    assert report["drift_db"] == pytest.approx(0.2 * 8.686, abs=0.1)
    assert report["drift_deg"] == pytest.approx(np.degrees(0.4) * has_phase, abs=1)
    assert lab.error_db(calibrated) < -17


@pytest.mark.parametrize("has_phase", [False, True])
@pytest.mark.parametrize("fixed", [0, 30])
def test_noise_from_few_states_is_not_usable(has_phase, fixed):
    lab = Lab(side=6, response=lambda settings: 0j * settings, noise=1.0, fixed=fixed)
    report = lab.calibrate(30, CUT[::3], has_phase).calibration_report
    assert not report["usable"]
    assert (report["dead"], report["setup"]) == ([], None)


@pytest.mark.slow
def test_more_cells_than_a_matrix_holds_are_fitted_one_by_one():
    lab = Lab(side=21, offsets_deg=25, response=real_words)
    grid = (CUT[::2] + 1j * CUT[::2, None]).ravel()
    assert lab.error_db(lab.calibrate(60, grid, has_phase=True), grid) < -25


def coupled_words(settings):
    """Each cell of a 4 × 4 array is also lit by its neighbours to the left and right."""
    z = real_words(settings).reshape(-1, 4, 4)
    beside = np.pad(z, ((0, 0), (0, 0), (1, 1)))
    return (z * (1 + 0.08j * (beside[..., 2:] + beside[..., :-2]))).reshape(-1, 16)


def test_coupling_is_found_from_few_states():
    lab = Lab(side=4, response=coupled_words)
    calibrated = lab.calibrate(18)
    # One and a half neighbours on average, each with 0.08 of a word's rms field of 0.82.
    assert calibrated.calibration_report["coupling_db"] == pytest.approx(-21.9, abs=3)
    assert lab.error_db(calibrated) < -22


def test_learnt_words_need_format_2_and_the_cell_that_they_were_learnt_for():
    lab = Lab(side=4, response=real_words)
    lab.calibrate(12, has_phase=True)
    stored = json.loads(lab.text)
    assert stored["format"] == 2
    with pytest.raises(InputError, match="fitted for a cell with other settings"):
        calibrated_antenna(Lab(ONE_BIT, side=4).design, lab.text)
    with pytest.raises(InputError, match="not a whole calibration file"):
        calibrated_antenna(lab.design, json.dumps(stored | {"words": stored["cells"]}))
