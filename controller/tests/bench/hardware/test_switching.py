"""Switching, stopping and faults: the state says only what the boards acknowledged."""

import numpy as np
import pytest

from controller.tests.bench.lab import BENCH_FILE, COUNT, Gate, outcome, until
from reflectra_controller.bench.messages.requests import MeasureRequest
from reflectra_controller.errors import Halted, NotFound
from reflectra_synthesis.errors import InputError


def test_starting_moves_nothing_even_after_a_beam_was_current(lab):
    lab.apply("left")
    bench = lab.open(start=False)
    assert bench.state().status == "starting"
    moves = Gate(lab.hardware.panel, "move")
    bench.start()
    until(lambda: bench.state().status == "ready")
    state = bench.state()
    assert (state.beam, state.settings, state.emulated) == (None, None, True)
    assert sum(board.elements for board in state.boards if board.connected) == COUNT
    assert not moves.reached.is_set()


def test_an_apply_waits_for_start_up_and_synthesis_and_keeps_its_place(lab):
    bench = lab.open(BENCH_FILE.replace("25, phi_deg = 180", "15, phi_deg = 180"), start=False)
    applies = [bench.apply(name, "test") for name in ("left", "right")]
    bench.start()
    assert [outcome(apply).beam for apply in applies] == ["left", "right"]
    assert bench.state().beam == "right"


def test_a_beam_is_announced_only_once_settled(lab):
    lab.apply("right")
    heard = []
    unsubscribe = lab.bench.subscribe(heard.append)
    state = lab.apply("left")
    unsubscribe()
    lab.apply("right")
    assert [(each.status, each.beam) for each in heard] == [("moving", None), ("ready", "left")]
    assert state.settings == lab.bench.beam("left").settings


def test_phases_become_rotations_with_no_common_phase_and_no_name(lab):
    lab.apply("left")
    state = outcome(lab.set(phase_deg=[90, -90, 720.4, 181.2] * (COUNT // 4)))
    assert (state.beam, state.settings[:4]) == (None, [45, 135, 0, 91])


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"phase_deg": [0] * 3}, "3 values for 64"),
        ({"word": [0] * COUNT}, "rotation_deg or phase_deg"),
        ({"rotation_deg": [0] * (COUNT - 1) + [999]}, "element 64"),
    ],
)
def test_bad_settings_move_nothing(lab, fields, cause):
    before = lab.apply("left")
    with pytest.raises(InputError, match=cause):
        lab.set(**fields)
    with pytest.raises(NotFound, match="did you mean 'left'"):
        lab.apply("lefft")
    assert lab.bench.state() == before


def test_a_reading_follows_the_beam(lab):
    def read(beam):
        lab.apply(beam)
        return outcome(lab.bench.measure(MeasureRequest(theta_deg=25.0), "test"))

    on, off = read("right"), read("left")
    assert (on.beam, on.frequency_ghz) == ("right", 7)
    assert on.db > off.db + 10
    assert 10 ** (on.db / 20) * np.exp(1j * np.radians(on.phase_deg)) == pytest.approx(
        complex(on.re, on.im)
    )


def test_a_stop_ends_the_switch_and_all_that_waits(lab):
    lab.apply("left")
    gate = Gate(lab.hardware.panel, "move")
    ended = [lab.bench.apply("right", "test")]
    gate.wait()
    lab.define("new", 5)
    ended += [lab.bench.apply("new", "test"), lab.set(phase_deg=[0] * COUNT)]
    state = outcome(lab.bench.stop("test"))
    assert (state.status, state.beam, state.settings) == ("stopped", None, None)
    assert all(isinstance(command.exception(0), Halted) for command in ended)
    state = lab.apply("new")
    assert (state.status, state.beam) == ("ready", "new")


@pytest.mark.parametrize(("release", "beam"), [("false", "left"), ("true", None)])
def test_a_stop_at_rest_keeps_the_beam_only_if_the_servos_hold(lab, release, beam):
    lab.open(f"{BENCH_FILE}[motion]\nrelease_on_stop = {release}\n")
    lab.apply("left")
    assert outcome(lab.bench.stop("test")).beam == beam


def test_the_log_says_who_did_what_across_a_restart(lab):
    outcome(lab.bench.apply("left", "rest 127.0.0.1"))
    outcome(lab.bench.stop("mqtt"))
    entries = [(e.who, e.action, e.subject, e.error) for e in lab.open().log(2)]
    assert entries == [("mqtt", "stop", None, None), ("rest 127.0.0.1", "apply", "left", None)]


def test_a_store_that_cannot_be_written_fails_no_switch_or_stop(lab):
    lab.database.execute("PRAGMA query_only = ON")
    assert lab.apply("left").beam == "left"
    assert outcome(lab.bench.stop("test")).status == "stopped"
