"""Each watcher accepts a sound history, and reports a violation that is planted in it."""

import random

import numpy as np
import pytest

from hil_tests.campaign.benches import OFF, Servos, Shifters
from hil_tests.campaign.watchers import Beams, Commands, Flat, PointWatcher, Shafts, Stops, Usage


@pytest.fixture
def found():
    return []


@pytest.fixture
def bench():
    return Shifters(random.Random(0))


def only(found, words):
    assert len(found) == 1 and words in found.pop()


def state(bench, beam, **changes):
    sound = {"status": "ready", "beam": beam, "settings": bench.beams[beam], "moving_to": None}
    return sound | changes


def outputs(bench, beam):
    return np.array(bench.beams[beam], float)


def test_a_beam_must_be_on_the_outputs_and_still_when_it_is_reported(bench, found):
    beams = Beams(bench, found.append, timed=False)
    beams.changed(1, outputs(bench, "b0"), still_s=2)
    beams.changed(5, outputs(bench, "b1"), still_s=5)
    beams.reported(state(bench, "b0"), 4, 6)
    assert not found
    for beam, asked_s, answered_s in [("b0", 6, 7), ("b0", 1.2, 1.8), ("b2", 0, 9)]:
        beams.reported(state(bench, beam), asked_s, answered_s)
        only(found, "but the outputs are")
    beams.whole(state(bench, "b0", settings=bench.beams["b1"]))
    only(found, "beam b0 was reported with")
    beams.whole(state(bench, "b0", status="fault"))
    only(found, "in a move or a fault")
    assert [beams.arrivals(bench.beams["b0"], since_s) for since_s in (0, 2)] == [1, 0]


@pytest.mark.parametrize(("noticed_s", "late"), [(2.9, False), (3.1, True)])
def test_a_reset_is_excused_for_a_second_and_only_until_it_shows(bench, found, noticed_s, late):
    beams = Beams(bench, found.append, timed=True)
    beams.changed(1, outputs(bench, "b0"), 1)
    beams.disturbed(2)
    beams.changed(2, np.full(bench.count, OFF), 2)
    beams.reported(state(bench, "b0"), 2.5, 2.6)
    beams.noticed(noticed_s)
    assert found == ["a fault took 1.10 s to show"] * late
    found.clear()
    beams.reported(state(bench, "b0"), 4, 5)
    only(found, "but the outputs are")


def test_servos_keep_to_their_limits_their_budget_and_their_trims(found):
    bench = Servos(random.Random(0))
    shafts = Shafts(bench, found.append)

    def pulses(shafts_deg, driven):
        pulses_us = bench.min_us + (bench.max_us - bench.min_us) * shafts_deg / 270
        return np.where(np.arange(16) < driven, pulses_us, OFF)

    assert shafts.driven(0, pulses(45, 6)) == pytest.approx(90 / 3000)
    shafts.driven(1, pulses(45, 12))
    assert not found
    shafts.driven(1.01, pulses(45, 13))
    only(found, "7 servos turn at once")
    shafts.driven(2, pulses(bench.max_deg + 1, 1))
    only(found, "servo 1 was sent past its limits")
    rotations_deg = bench.direction * (100 - bench.zero_deg) % 180
    assert bench.matches(pulses(100, 16), rotations_deg)
    assert not bench.matches(pulses(101, 16), rotations_deg)
    assert not bench.matches(pulses(100, 15), rotations_deg)


@pytest.mark.parametrize(
    ("stored", "words"),
    [
        ([(1, 1, 10, 1j)], "reported 2 points, and stored 1"),
        ([(1, 1, 10, 2j), (2, 1, 10, 1j)], "have changed"),
        ([(1, 1, 10, 1j), (2, 1, 10, 1j)], "a reading twice"),
        ([(1, 1, 10, 1j), (3, 1, 10, 2j)], "point 2"),
        ([(1, 1, 10, 1j), (2, 2, 10, 2j)], "point 2"),
        ([(1, 1, 10, 1j), (2, 1, 12, 2j)], "point 2"),
        ([(1, 1, 10, 1j), (2, 1, 10, 3j)], "point 2"),
        ([(1, 1, 10, 1j), (2, 1, 10, 4j)], "point 2"),
    ],
)
def test_points_are_kept_and_true(bench, found, stored, words):
    points, states = PointWatcher(bench, found.append), {1: bench.beams["b0"], 2: bench.beams["b1"]}
    for value, still in ((1j, True), (2j, True), (3j, False)):
        points.swept(value, 10, outputs(bench, "b0"), still)
    points.stored(7, [(1, 1, 10, 1j)], states)
    assert not found
    points.counted({"id": 7, "points_done": 2})
    points.stored(7, stored, states)
    only(found, words)


def test_a_command_acts_once_and_keeps_its_answer(found):
    commands = Commands(found.append)
    commands.acted("a", 1)
    for _ in range(2):
        commands.answered({"id": "a", "ok": True})
    assert not found
    commands.acted("a", 1)
    only(found, "acted 2 times")
    commands.acted("b", 1, retained=True)
    only(found, "acted 1 times")
    commands.answered({"id": "a", "ok": False})
    only(found, "later answered")


def test_no_target_follows_a_stop(bench, found):
    stops = Stops(bench, found.append, timed=True)
    stops.stopped(0, 1, [(0.019, "one", "target"), (0.5, "one", "stop")])
    assert not found
    stops.stopped(0, 1, [(0.021, "one", "target")])
    only(found, "21.0 ms after")
    stops.stopped(0, 1, [(0.001, "one", "stop"), (0.002, "one", "target")])
    only(found, "after the stop had been taken")
    stops.stopped(0, 0.001, [(0.002, "one", "target")])
    only(found, "after the stop had been taken")


@pytest.mark.parametrize(("release", "words"), [(True, "release"), (False, "hold")])
def test_a_stop_holds_or_releases(bench, found, release, words):
    bench.release_on_stop = release
    stops, ends = Stops(bench, found.append, timed=False), {}
    ends[True] = np.full(bench.count, OFF), {"settings": None}
    ends[False] = outputs(bench, "b0"), state(bench, "b0")
    stops.left(*ends[release], at_rest=True)
    assert not found
    stops.left(*ends[not release], at_rest=True)
    only(found, f"did not {words}")


@pytest.mark.parametrize("last", [Usage(320, 20, 30), Usage(300, 30, 30), Usage(300, 20, 35)])
def test_growth_is_seen(found, last):
    Flat(found.append).compare(Usage(300, 20, 30), Usage(301, 21, 30))
    assert not found
    Flat(found.append).compare(Usage(300, 20, 30), last)
    only(found, "grew")
