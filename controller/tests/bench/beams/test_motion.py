"""Shortened switches between named beams, and what follows a fault."""

import numpy as np
import pytest

from controller.tests.bench.lab import BENCH_FILE, COUNT, outcome, until
from reflectra_controller.bench.bench import open_bench
from reflectra_controller.bench.hardware.bench_file import load_bench
from reflectra_controller.bench.hardware.switching import MAX_RESTORES
from reflectra_controller.errors import DeviceError
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.pipeline.beam_spec import BeamSpec

RESTORE = f'{BENCH_FILE}[motion]\nafter_fault = "restore"\n'


@pytest.fixture(autouse=True)
def prompt_reconnection(monkeypatch):
    monkeypatch.setattr("reflectra_controller.bench.hardware.switching.RECONNECT_S", 0.0)


def gain_db(lab, settings, theta_deg):
    model = lab.hardware.antenna.model([np.sin(np.radians(theta_deg))], [0])
    return 20 * np.log10(abs(model.field(2 * np.array(settings))[0]))


def offset_from_left(lab, rotation_deg):
    until(lab.bench._shortcut_cache.loaded.is_set)  # No switch waits for that.
    settings = (np.array(lab.bench.beam("left").settings) + rotation_deg) % 180
    return outcome(lab.set(rotation_deg=settings.tolist())).settings


def test_a_beam_that_differs_by_a_common_phase_needs_no_motion(lab):
    held = offset_from_left(lab, 40)
    state = lab.apply("left")
    assert (state.beam, state.settings) == ("left", held)


def test_shortening_can_be_turned_off(lab):
    lab.open(f"{BENCH_FILE}[motion]\nshorten = false\n")
    offset_from_left(lab, 40)
    assert lab.apply("left").settings == lab.bench.beam("left").settings


def test_small_steps_seldom_swing_a_servo_round_and_keep_their_gain(lab):
    panel, swings, plain_swings, before = lab.hardware.panel, 0, 0, None
    for theta_deg in range(10, 22):
        own = np.array(outcome(lab.define("next", theta_deg)).settings)
        start = panel.shaft_deg
        held = lab.apply("next").settings
        assert held == panel.settings.tolist()
        assert gain_db(lab, held, theta_deg) >= gain_db(lab, own, theta_deg) - 0.01001
        assert lab.apply("next").settings == held
        if before is not None:
            swings += np.abs(panel.shaft_deg - start).max() > 90
            plain_swings += np.abs(own - before).max() > 90
        before = own
    assert swings <= plain_swings / 2


def test_given_phases_and_runs_are_never_shifted(lab):
    outcome(lab.bench.define("given", parse(BeamSpec, {"phase_deg": [100] * COUNT}), "test"))
    outcome(lab.set(rotation_deg=[10] * COUNT))
    assert lab.apply("given").settings == [50] * COUNT
    offset_from_left(lab, 40)
    lab.apply("left")
    assert lab.ended(lab.scan(beam="left", theta_deg=0)).status == "done"
    assert lab.bench.state().settings == lab.bench.beam("left").settings


def test_a_common_phase_brings_a_beam_within_the_limits(lab):
    own = lab.bench.beam("left").settings
    rows = [f"{{ element = {n + 1}, channel = {n} }}" for n in range(1, COUNT)]

    def open_with_first_servo(limits, others=""):
        first = f"{{ element = 1, channel = 0, zero_deg = {-own[0]}, {limits} }}"
        wiring = ", ".join([first, *rows])
        lab.open(f'{BENCH_FILE}[[boards]]\nport = "unused"\nwiring = [{wiring}]\n{others}')

    open_with_first_servo("min_deg = 80, max_deg = 100")
    held = lab.apply("left").settings
    assert 80 <= lab.hardware.panel.shaft_deg[0] <= 100
    assert len(set(np.subtract(held, own) % 180)) == 1

    open_with_first_servo("min_deg = 80", "servo = { max_deg = 100 }")
    with pytest.raises(InputError, match=r"cannot turn to.*No common phase"):
        lab.apply("left")
    assert lab.bench.state().settings is None


@pytest.mark.parametrize(("motion", "warns"), [("", True), ("current_budget_a = 5", False)])
def test_real_servos_with_no_budget_are_warned_of(tmp_path, caplog, motion, warns):
    boards = f'[[boards]]\nport = "{(tmp_path / "no-port").as_posix()}"\n[motion]\n{motion}\n'
    (tmp_path / "real.toml").write_text(BENCH_FILE.split("[beams")[0] + boards)
    bench = open_bench(load_bench(tmp_path / "real.toml"), tmp_path / "data")
    bench.start()
    bench.close()
    assert ("64 servos may start at once and draw 19.2 A" in caplog.text) == warns


def restores(lab):
    return [entry for entry in lab.bench.log() if entry.action == "restore"]


def test_restore_brings_back_the_beam_after_a_reset(lab):
    lab.open(RESTORE)
    before = lab.apply("left")
    device = lab.hardware.emulation.array.devices[0]
    device.reset()
    assert until(lambda: restores(lab))[0].subject == "left"
    assert lab.bench.state() == before
    assert device.bus.chips[0x40].pulses_us().all()


def test_nothing_is_restored_after_a_stop(lab):
    lab.open(RESTORE)
    lab.apply("left")
    link = lab.hardware.emulation.array.links[0]
    link.unplug()
    until(lambda: lab.bench.state().status == "fault")
    with pytest.raises(DeviceError, match="not confirmed"):
        outcome(lab.bench.stop("test"))
    link.plug()
    until(lambda: lab.bench.state().boards[0].connected)
    outcome(lab.bench.stop("test"))  # the worker has now finished reconnecting
    assert (restores(lab), lab.bench.state().settings) == ([], None)


def test_a_supply_that_sags_at_every_move_cannot_start_a_loop(lab, monkeypatch):
    lab.open(RESTORE)
    lab.apply("left")
    chip = lab.hardware.emulation.array.devices[0].bus.chips[0x40]
    with monkeypatch.context() as sagging:
        sagging.setattr(lab.hardware.clock, "wait", lambda wait_s, _: wait_s and chip.reset())
        chip.reset()
        until(lambda: "wait for a command" in (lab.bench.state().error or ""))
    assert [bool(entry.error) for entry in restores(lab)] == [True] * MAX_RESTORES
    assert lab.apply("right").status == "ready"
