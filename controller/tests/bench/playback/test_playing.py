"""Sequences and tracking, judged by counts and on a clock that only waiting advances."""

import numpy as np
import pytest

from controller.tests.bench.lab import BENCH_FILE, COUNT, Gate, outcome, until
from reflectra_controller.bench.messages.requests import Direction
from reflectra_controller.bench.playback.sequences import SequenceRequest
from reflectra_controller.errors import Halted, NotFound, Refused
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.errors import InputError

SHIFTERS = (
    BENCH_FILE.replace('kind = "rotation"\nstep_deg = 1.0', 'kind = "shifter"\nbits = 6')
    .replace("speed = 500", "speed = 1")
    .partition("[beams")[0]
    + f"[beams.left]\nphase_deg = {[90] * COUNT}\n[beams.right]\nphase_deg = {[180] * COUNT}\n"
)


def play(lab, steps=("left", "right"), **fields):
    return lab.bench.play(parse(SequenceRequest, {"steps": list(steps), **fields}), "test")


def ended(lab):
    until(lambda: lab.bench.sequence().status not in ("queued", "running"))
    return lab.bench.sequence()


def track(lab, theta_deg):
    return lab.bench.track(Direction(theta_deg=theta_deg), "test")


def on_a_slow_clock(lab, settle_s):
    """Every wait overruns by 1 ms. Returns the list of the times at which switches began."""
    lab.open(f"{SHIFTERS}[motion]\nsettle_s = {settle_s}\n")
    clock, panel, now_s, began_s = lab.hardware.clock, lab.hardware.panel, [0.0], []
    move = panel.move

    def wait(duration_s, halt):
        now_s[0] += duration_s + 0.001 if duration_s > 0 else 0

    clock.now_s, clock.wait = lambda: now_s[0], wait
    panel.move = lambda *given, **named: (began_s.append(now_s[0]), move(*given, **named))
    return began_s


def test_a_timetable_does_not_drift(lab):
    began_s = on_a_slow_clock(lab, settle_s=0.01)
    play(lab, ["left", {"beam": "right", "dwell_s": 0.7}], dwell_s=0.3, repeats=100)
    record = ended(lab)
    assert (record.status, record.steps_done, record.overruns) == ("done", 200, 0)
    due_s = 0.011 + np.cumsum([0.3, 0.7] * 100)[:-1]
    assert np.array(began_s[1:]) - due_s == pytest.approx(0.001)
    assert record.worst_delay_s == pytest.approx(0.001)
    state = lab.bench.state()
    assert (state.status, state.beam, state.sequence) == ("ready", "right", None)


@pytest.mark.parametrize(("settle_s", "cause"), [(0.01, "settling"), (0.001, "link")])
def test_the_rate_is_set_beside_its_limit(lab, settle_s, cause):
    on_a_slow_clock(lab, settle_s)
    play(lab, dwell_s=1e-9, repeats=10)
    record = ended(lab)
    # By the protocol: LATCH is 7 + 4 + 48 bytes, its reply 8, STATUS 7, and its reply 8 + 5.
    assert record.rate.bytes_per_switch == 87
    assert record.rate.link_hz == pytest.approx(500_000 / 870, rel=1e-4)
    assert record.rate.limit_hz == pytest.approx(min(500_000 / 870, 1 / settle_s), rel=1e-4)
    assert record.rate.achieved_hz == pytest.approx(1 / (settle_s + 0.001), rel=0.05)
    assert (record.rate.limited_by, record.overruns) == (cause, 19)


def test_a_sequence_holds_the_bench_until_it_is_stopped(lab):
    play(lab, dwell_s=86_400)
    until(lambda: lab.bench.sequence().steps_done)
    assert (lab.bench.state().status, lab.bench.state().beam) == ("running", "left")
    for refused in (
        lambda: lab.apply("right"),
        lambda: track(lab, 5),
        lambda: play(lab, dwell_s=1),
    ):
        with pytest.raises(Refused, match="sequence 1 holds"):
            refused()
    assert outcome(lab.bench.stop("test")).sequence is None
    assert (ended(lab).status, ended(lab).steps_done) == ("cancelled", 1)
    assert lab.apply("right").beam == "right"


def test_cancelling_finishes_the_switch_in_hand(lab):
    gate = Gate(lab.hardware.panel, "move", after=1)
    play(lab, dwell_s=0, repeats=1000)
    gate.wait()
    cancelled = lab.bench.cancel_sequence("test")
    gate.opened.set()
    assert (outcome(cancelled).status, outcome(cancelled).steps_done) == ("cancelled", 2)
    assert lab.bench.state().beam == "right"


def limited(lab, elements):
    """The first few servos have only 20° of travel, well away from the beam `left`."""
    own = lab.bench.beam("left").settings
    limits = [f", zero_deg = {-own[0]}, min_deg = 80, max_deg = 100"] * elements
    rows = [
        f"{{ element = {n + 1}, channel = {n}{''.join(limits[n : n + 1])} }}" for n in range(COUNT)
    ]
    board = f'[[boards]]\ndriver = "reflectra"\nport = "none"\nwiring = [{", ".join(rows)}]\n'
    lab.open(BENCH_FILE + board)
    return Gate(lab.hardware.panel, "move", after=10**6)


def test_every_step_is_checked_before_anything_moves(lab):
    moves = limited(lab, 1)
    with pytest.raises(NotFound, match="lefft"):
        play(lab, ["right", "lefft"], dwell_s=0)
    with pytest.raises(InputError, match="dwell_s"):
        play(lab)
    with pytest.raises(InputError, match="element 1 cannot turn"):
        outcome(play(lab, ["right", "left"], dwell_s=0))
    assert (ended(lab).status, moves._calls) == ("failed", 0)


def test_the_newest_direction_wins(lab):
    gate = Gate(lab.hardware.panel, "move")
    track(lab, 0)
    gate.wait()
    assert max(track(lab, tenth / 10).pending for tenth in range(1, 301)) == 2
    gate.opened.set()
    record = outcome(lab.bench.end_track("test"))
    assert (record.received, record.applied, record.dropped, gate._calls) == (301, 2, 299, 2)
    state = lab.bench.state()
    assert (state.beam, state.direction.theta_deg) == (None, 30)
    assert lab.peak_deg(lab.ended(lab.scan()).id) == 30
    assert lab.apply("left").direction is None


def test_a_direction_keeps_its_place_among_commands(lab):
    gate = Gate(lab.hardware.panel, "move")
    track(lab, 0)
    gate.wait()
    track(lab, 1)
    applied = lab.bench.apply("left", "test")
    track(lab, 2)
    gate.opened.set()
    assert outcome(applied).beam == "left"
    assert outcome(lab.bench.end_track("test")).direction.theta_deg == 2


def test_a_stream_cannot_undo_a_stop(lab):
    gate = Gate(lab.hardware.panel, "move")
    track(lab, 0)
    gate.wait()
    track(lab, 1)
    outcome(lab.bench.stop("test"))
    with pytest.raises(Refused, match="stopped while tracking"):
        track(lab, 2)
    record = outcome(lab.bench.end_track("test"))
    assert (record.applied, record.dropped, record.direction) == (0, 2, None)
    assert track(lab, 3).received == 1


def test_tracking_stays_within_the_servos_limits(lab):
    limited(lab, 1)
    track(lab, -25)
    assert outcome(lab.bench.end_track("test")).applied == 1
    assert 80 <= lab.hardware.panel.shaft_deg[0] <= 100
    moves = limited(lab, COUNT)
    with pytest.raises(InputError, match="No common phase"):
        track(lab, -25)
    assert moves._calls == 0


def test_a_switch_that_was_foreseen_plans_nothing_before_its_bytes(lab, monkeypatch):
    until(lab.bench._shortcut_cache.loaded.is_set)
    lab.apply("right")
    clock, planner, plans = lab.hardware.clock, type(lab.hardware.panel.planner), []
    monkeypatch.setattr(clock, "speed", 1)
    monkeypatch.setattr(clock, "now_s", lambda: 0.0)  # There is always time left to look ahead.
    monkeypatch.setattr(clock, "wait", lambda *_: None)
    lab.apply("left")
    gate = Gate(lab.hardware.panel, "_latch")
    monkeypatch.setattr(planner, "plan", lambda *_: plans.append(1))
    monkeypatch.setattr(planner, "estimate_s", lambda *_: plans.append(1))
    applied = lab.bench.apply("right", "test")
    gate.wait()
    assert (plans, lab.bench.state().status, lab.bench.state().beam) == ([], "moving", None)
    lab.bench.stop("test")
    with pytest.raises(Halted):
        outcome(applied)
