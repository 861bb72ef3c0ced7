"""Time gating, on sweeps that are sums of pure delays."""

from dataclasses import replace

import numpy as np
import pytest
import skrf

from reflectra_synthesis.calibration import gating
from reflectra_synthesis.calibration.gating import GateSpec, centre_gate, gate_readings, plan_gate
from reflectra_synthesis.calibration.readings import Readings, overflowed
from reflectra_synthesis.errors import InputError

SWEEP = np.linspace(9e9, 11e9, 101)
MIDDLE = np.array([10e9])
ARRAY_M = np.array([[-0.1, 0, 0], [0.1, 0, 0]])


def gate(span_ns=8, centre_ns=None, sweep=SWEEP, wanted=MIDDLE):
    return plan_gate(GateSpec(span_ns=span_ns, centre_ns=centre_ns), sweep, wanted, ARRAY_M)


def wave(delay_ns, frequencies_hz=SWEEP):
    return np.exp(-2j * np.pi * frequencies_hz * delay_ns * 1e-9)


def readings(sweeps, states=None, directions=None):
    count, length = sweeps.shape
    states = np.arange(count) if states is None else states
    directions = np.zeros(count, complex) if directions is None else directions
    frequency = np.tile(np.arange(length), count)
    return Readings(
        states.repeat(length), frequency, directions.repeat(length), sweeps.reshape(-1, 1)
    )


def amplitudes(seed, count=40):
    return np.random.default_rng(seed).standard_normal((count, 2)).view(complex)


@pytest.mark.parametrize("offset_ns", [-2.8, -1, 0, 0.37, 2.8])
def test_a_wave_in_the_flat_part_passes_whole(offset_ns):
    wanted = np.array([9.7e9, 10e9, 10.013e9])  # the last is between two points
    passed = wave(20.3 + offset_ns) @ gate(8, 20.3).matrix(wanted)
    assert passed == pytest.approx(wave(20.3 + offset_ns, wanted), abs=2e-3)


@pytest.mark.parametrize("offset_ns", [-15, -5.2, 5.2, 9, 24])
def test_a_wave_outside_is_removed_as_far_as_the_manual_says(offset_ns):
    planned = gate(8, 20)
    left = np.abs(wave(20 + offset_ns) @ planned.matrix(SWEEP))
    assert left[50] < 10 ** (-60 / 20)
    assert left[~planned.at_band_edge(SWEEP)].max() < 10 ** (-40 / 20)


@pytest.mark.parametrize("offset_ns", [-4, 4])
def test_the_span_is_between_the_half_field_points(offset_ns):
    assert abs(wave(20 + offset_ns) @ gate(8, 20).matrix(MIDDLE)) == pytest.approx(0.5, abs=0.02)


def test_it_agrees_with_scikit_rf_on_a_whole_sweep():
    sweep = wave(12) + 0.5 * wave(13) + 0.7 * wave(21) + 2 * wave(3)
    network = skrf.Network(frequency=skrf.Frequency.from_f(SWEEP, unit="Hz"), s=sweep)
    theirs = network.time_gate(
        center=12, span=8, window="boxcar", fft_window=("kaiser", 6), t_unit="ns"
    )
    assert sweep @ gate(8, 12).matrix(SWEEP[30:71]) == pytest.approx(
        theirs.s[30:71, 0, 0], abs=5e-3
    )


def test_a_sweep_may_be_in_any_order():
    shuffled = np.random.default_rng(0).permutation(SWEEP)
    sweeps = amplitudes(1) * wave(20, shuffled) + 0.3 * amplitudes(2) * wave(30, shuffled)
    found = centre_gate(gate(sweep=shuffled), readings(sweeps))
    assert sweeps @ found.matrix(MIDDLE) == pytest.approx(
        amplitudes(1) * wave(20, MIDDLE), abs=2e-3
    )


@pytest.mark.parametrize(("delay_ns", "found_ns"), [(17.3, 17.3), (-0.4, -0.4), (67.3, 17.3)])
def test_the_centre_is_the_path_that_changes_with_the_state(delay_ns, found_ns):
    sweeps = amplitudes(1) * wave(delay_ns) + 0.2 * amplitudes(2) * wave(delay_ns + 12)
    found = centre_gate(gate(), readings(sweeps + 30 * wave(delay_ns - 9)))
    assert found.centre_s * 1e9 == pytest.approx(found_ns, abs=0.05)
    assert found.warnings == ()


def test_with_one_state_it_is_the_path_that_changes_with_the_direction():
    u = np.linspace(-0.7, 0.7, 41)
    sweeps = np.sinc(8 * u)[:, None] * wave(17) + 3 * wave(6)
    found = centre_gate(gate(), readings(sweeps, np.zeros(41, int), u + 0j))
    assert found.centre_s * 1e9 == pytest.approx(17, abs=0.05)


@pytest.mark.parametrize(
    ("centre_ns", "second_ns", "level", "message"),
    [
        (None, 30, 0.7, "one at 30.0 ns is within 6 dB"),
        (None, 24, 0.3, "near 24.0 ns lies on the gate's edge"),
        (30, 30, 0.3, "strongest path arrives at 20.0 ns, outside"),
    ],
)
def test_the_readings_warn_of_a_doubtful_gate(centre_ns, second_ns, level, message):
    sweeps = amplitudes(1) * (wave(20) + level * wave(second_ns))
    (warning,) = centre_gate(gate(8, centre_ns), readings(sweeps)).warnings
    assert message in warning


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"span_ns": 2}, "cannot resolve a gate of 2 ns"),
        ({"sweep": SWEEP[::2]}, "an echo that is 25 ns late"),
        ({"wanted": np.array([10e9, 10.9e9])}, "10.9 GHz is within 10% of an end"),
    ],
)
def test_a_poor_sweep_is_warned_of_before_any_reading(keys, message):
    (warning,) = gate(**keys).warnings
    assert message in warning


def test_the_alias_that_is_warned_of_is_real():
    coarse = SWEEP[::2]
    assert abs(wave(45, coarse) @ gate(8, 20, coarse).matrix(MIDDLE)) == pytest.approx(1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"sweep": MIDDLE},
            "at least 16 frequencies, not 1: .* from 9.5 to 10.5 GHz in steps of 0.01",
        ),
        ({"sweep": np.delete(SWEEP, 7)}, "evenly spaced .* from 20 to 40 MHz"),
        ({"sweep": np.linspace(9e9, 11e9, 2002)}, "at most 2,001"),
        ({"wanted": np.array([12e9])}, "leaves out the antenna's 12 GHz"),
        ({"span_ns": 50}, "gate.span_ns: .* would remove nothing"),
    ],
)
def test_a_sweep_that_cannot_be_gated_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        gate(**keys)


def test_a_missing_library_is_named(monkeypatch):
    monkeypatch.setattr(gating, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"scikit-rf: pip install 'reflectra\[gating\]'"):
        gate()


def test_rows_in_any_order_are_gathered_into_sweeps_with_repeats_kept_apart():
    states, levels = np.array([1, 0, 1]), np.array([[1.0], [2], [3]])
    raw = readings(levels * wave(20) + wave(35), states)
    order = np.argsort(raw.frequency, kind="stable")  # as a log that sweeps the states first
    raw = Readings(raw.state[order], raw.frequency[order], raw.directions, raw.values[order])
    wanted = np.array([10e9, 9.8e9])
    gated = gate_readings(gate(8, 20), raw, wanted)
    assert (gated.state.tolist(), gated.frequency.tolist()) == ([1, 1, 0, 0, 1, 1], [0, 1] * 3)
    assert gated.values[:, 0] == pytest.approx((levels * wave(20, wanted)).ravel(), abs=1e-3)


def test_an_overflow_spoils_only_its_own_sweep():
    sweeps = amplitudes(1) * wave(20)
    sweeps[3, 8] = 9.9e37
    raw = readings(sweeps)
    gated = gate_readings(centre_gate(gate(), raw), raw, MIDDLE)
    assert np.flatnonzero(overflowed(gated.values)).tolist() == [3]


def test_readings_that_cannot_be_gated_are_refused():
    raw = readings(amplitudes(1) * wave(20))
    short = Readings(raw.state[:-1], raw.frequency[:-1], raw.directions[:-1], raw.values[:-1])
    for wrong, message in [
        (replace(raw, has_phase=False), "needs phase"),
        (replace(raw, values=0 * raw.values), "all zero"),
        (short, "reading 3940 has only 100 of the 101"),
    ]:
        with pytest.raises(InputError, match=message):
            centre_gate(gate(), wrong)
