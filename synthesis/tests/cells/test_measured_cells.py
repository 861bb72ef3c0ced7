from itertools import product

import numpy as np
import pytest

from reflectra_synthesis import InputError
from reflectra_synthesis.exports.tables import read_state, settings_csv
from reflectra_synthesis.solvers.variables import CurvePhases
from synthesis.tests.antennas import (
    HORN,
    antenna_of,
    array_sum,
    assert_gradient,
    db,
    horn_weights,
    sky,
    solve,
    square,
)

WORDS = [(0, 10, 0.9), (1, 200, 0.5), (2, 95, 0.95), (5, 100, 0.3), (7, 250, 0.8)]
TABLE = {
    "kind": "table",
    "response": [{"word": w, "phase_deg": p, "magnitude": m} for w, p, m in WORDS],
}


def resonator(bias_v, frequency_ghz=10.0):
    """A lossy resonance that the bias tunes: about 300° of phase, and 2.5 dB of loss at worst."""
    detuning = (bias_v - 6) / 1.5 - (frequency_ghz - 10) * 4
    return (0.75 + 1j * detuning) / (1 - 1j * detuning)


def varactor(frequencies=(10.0,)):
    rows = [
        {
            "bias_v": bias,
            "frequency_ghz": frequency,
            "phase_deg": float(np.angle(resonator(bias, frequency), deg=True)),
            "loss_db": float(-db(resonator(bias, frequency))),
        }
        for frequency in frequencies
        for bias in np.linspace(12, 0, 49).tolist()
    ]
    return {"kind": "varactor", "response": rows}


def test_steering_finds_the_best_of_all_words():
    antenna = antenna_of(TABLE, lattice=square(3, rows=2), feed=HORN)
    positions = antenna.positions_m * 1e3
    each = array_sum(positions, np.diag(horn_weights(positions, 225)), 0.4, 0)[0] * 0.84**0.25
    responses = [m * np.exp(1j * np.radians(p)) for _, p, m in WORDS]
    best = db(np.array(list(product(responses, repeat=6))) @ each).max()
    beam = solve(antenna, steer={"u": 0.4, "v": 0})
    assert beam.report["steered_gain_dbi"] == pytest.approx(best, abs=1e-3)
    assert set(beam.settings) <= {0, 1, 2, 7}


def test_a_null_holds_with_the_real_response_at_every_frequency():
    frequencies = [9.95, 10.05]
    cell = varactor([9.9, 9.95, 10.0, 10.05])
    antenna = antenna_of(cell, frequency_ghz=frequencies, lattice=square(8), feed=HORN)
    beam = solve(antenna, steer={"u": 0.2, "v": 0}, nulls=[{"u": 0.55, "v": 0, "max_db": -35}])
    assert 0 <= beam.settings.min() < beam.settings.max() <= 12
    positions = antenna.positions_m * 1e3
    u, v = np.append(sky(81), [[0.55], [0]], axis=1)
    for f in frequencies:
        weights = horn_weights(positions, 225, frequency_ghz=f) * resonator(beam.settings, f)
        level = db(array_sum(positions, weights, u, v, f) * (1 - u**2 - v**2) ** 0.25)
        assert level[-1] - level.max() < -35
        assert level.max() > db(abs(weights / resonator(beam.settings, f)).sum()) - 2


def test_the_response_is_interpolated_in_bias_and_frequency():
    cell = antenna_of(varactor([9.98, 10.02]), lattice=square(1)).cell
    bias = np.array([0.13, 5.87, 11.9])
    assert cell.response(bias)[0] == pytest.approx(resonator(bias), abs=5e-3)
    assert cell.accept([3.14159]) == pytest.approx([3.14])


def test_given_phases_take_the_nearest_word_whatever_its_loss():
    cell = antenna_of(TABLE, lattice=square(1)).cell
    assert cell.plain(cell.nearest(np.radians([101, 350, 215, 290]))) == [5, 0, 1, 7]
    with pytest.raises(InputError, match="element 2: 3 is not a word of the cell's table"):
        cell.accept([0, 3])


def test_exported_settings_read_back_as_the_same_state(tmp_path):
    antenna = antenna_of(varactor(), lattice=square(4), feed=HORN)
    beam = solve(antenna, steer={"theta_deg": 20})
    (tmp_path / "s.csv").write_text(settings_csv(beam))
    assert read_state(antenna, tmp_path / "s.csv")[0] == pytest.approx(
        resonator(beam.settings), abs=5e-3
    )


def test_the_gradient_along_the_curve():
    rng = np.random.default_rng(0)
    variables = CurvePhases(np.zeros((1, 9)), antenna_of(TABLE, lattice=square(1)).cell.curve)
    weights = rng.normal(size=(1, 9)) + 1j

    def cost(x):
        state = variables.state(x)
        return (weights.conj() * state).real.sum(), variables.adjoint(x, state, weights)

    assert_gradient(cost, rng.uniform(-9, 9, 9), rng)


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (varactor([8.0, 9.0]), "covers 8 to 9 GHz, and not 10 GHz"),
        (
            varactor([9, 11]) | {"response": varactor([9, 11])["response"][:-1]},
            "0 is missing at 11",
        ),
        (TABLE | {"response": TABLE["response"] + TABLE["response"][-1:]}, "7 is listed twice"),
        (TABLE | {"bits": 2}, "word 7 does not fit in 2 bits"),
    ],
)
def test_a_faulty_table_is_refused(cell, message):
    with pytest.raises(InputError, match=message):
        antenna_of(cell, lattice=square(2))
