"""The power search, in rooms that share no code with it and whose optimum is known."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from benchmarks.rooms import Room, RoomKind
from benchmarks.search import new_search, trial
from reflectra_synthesis.antenna.build import build_antenna
from reflectra_synthesis.description.design import DesignSpec
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.search.fit import Posterior
from reflectra_synthesis.search.surface import Surface
from reflectra_synthesis.search.task import SearchTask

SMALL = RoomKind(columns=8, rows=8)
TINY = RoomKind(columns=6, rows=6)


def db(power):
    return 10 * np.log10(power)


def finish(search, read):
    states = []
    while (settings := search.next_settings()) is not None:
        states.append(settings)
        search.add(settings, read(settings))
    return np.array(states)


@pytest.mark.parametrize(("bits", "columns"), [(1, 5), (2, 3)])
def test_a_rooms_optimum_is_the_best_of_all_its_settings(bits, columns):
    for seed in range(3):
        room = Room(RoomKind(columns=columns, rows=2, bits=bits), seed)
        every = product(range(2**bits), repeat=2 * columns)
        assert room.optimum() == pytest.approx(max(room.power(np.array(x)) for x in every))


@pytest.mark.parametrize("shape", [(4, 9), (9, 4)])
def test_the_posterior_is_that_of_ridge_regression(shape):
    rng = np.random.default_rng(0)
    matrix, target = rng.standard_normal(shape), rng.standard_normal(shape[0])
    covariance = np.linalg.inv(matrix.T @ matrix + np.eye(shape[1]))
    posterior = Posterior(matrix, target)
    assert posterior.mean == pytest.approx(covariance @ matrix.T @ target)
    assert posterior.leverage == pytest.approx(np.diag(matrix @ covariance @ matrix.T))
    assert posterior.determined == pytest.approx(1 - np.diag(covariance))
    assert posterior.log_determinant == pytest.approx(-np.linalg.slogdet(covariance)[1])
    assert np.cov(posterior.deviations(rng, 40_000).T) == pytest.approx(covariance, abs=0.03)


@pytest.mark.slow
def test_64_readings_come_within_half_a_db_at_the_median_and_one_db_at_worst():
    trials = [trial(Room(RoomKind(), seed), SearchTask(seed=seed)) for seed in range(100, 120)]
    short_db = [each.short_db for each in trials]
    assert np.median(short_db) < 0.5
    assert max(short_db) < 1.0
    assert {len(each.choosing_s) for each in trials} == {64}
    assert not any(each.result.report["warnings"] for each in trials)


@pytest.mark.parametrize(
    "kind",
    [
        RoomKind(),
        RoomKind(direct_db=(-80, -80)),
        RoomKind(by_columns=True),
        replace(SMALL, bits=2),
        replace(SMALL, bits=0),
        replace(SMALL, frequencies_ghz=(5.4, 5.6)),
        RoomKind(columns=12, rows=5, pitch_mm=(20.0, 40.0)),
        pytest.param(RoomKind(columns=48, rows=48), marks=pytest.mark.slow),
    ],
    ids=["usual", "no direct path", "columns", "2-bit", "rotating", "band", "oblong", "large"],
)
def test_other_surfaces_come_within_one_db(kind):
    found = trial(Room(kind, 7), SearchTask())
    assert found.short_db < 1.0
    assert found.result.report["warnings"] == []


def test_learning_the_words_does_not_hide_the_line_of_sight():
    found = trial(Room(RoomKind(bits=2), 4), SearchTask(seed=4))
    assert found.result.report["warnings"] == []


def test_more_readings_find_the_echoes_and_the_cells_errors():
    assert trial(Room(SMALL, 1), SearchTask(256)).short_db < 0.1


@pytest.mark.parametrize(
    "kind",
    [replace(TINY, miswired=True), replace(TINY, line_of_sight=False, echoes=30, bits=2)],
    ids=["miswired", "no line of sight"],
)
@pytest.mark.slow
def test_with_no_fit_it_says_so_and_does_no_worse_than_flip_and_keep(kind):
    model, flip = (
        [trial(Room(kind, seed), SearchTask(4 * 36, method)) for seed in range(3)]
        for method in ("model", "flip")
    )
    assert sum(each.short_db for each in model) <= sum(each.short_db for each in flip)
    assert all("no single place" in each.result.report["warnings"][0] for each in model)


def test_flip_and_keep_changes_one_cell_at_a_time_and_ends_where_no_flip_helps():
    room = Room(replace(TINY, noise_db=0, floor_db=-300), 0)
    search = new_search(room, SearchTask(400, "flip"))
    states = finish(search, room.read)
    kept = states[0]
    for element, state in enumerate(states[1:37]):
        assert np.flatnonzero(state != kept).tolist() == [element]
        kept = max(kept, state, key=room.power)
    best = search.result.settings
    assert all(room.power(np.abs(best - flip)) <= room.power(best) for flip in np.eye(36))


@pytest.mark.parametrize("method", ["model", "flip"])
def test_minimising_cancels_a_direct_path(method):
    room = Room(replace(SMALL, direct_db=(-10, -10), floor_db=-70), 2)
    found = trial(room, SearchTask(128, method, minimize=True))
    assert db(room.power(found.result.settings)) < db(abs(room.direct[0]) ** 2) - 20


def test_the_level_is_not_that_of_the_luckiest_reading():
    errors_db = []
    for seed in range(12):
        room = Room(replace(TINY, noise_db=1.0), seed)
        result = trial(room, SearchTask(128, "flip")).result
        errors_db.append(result.report["level_db"] - db(1e-10 * room.power(result.settings)))
    # The best of 128 readings is about 2 dB high. The mean of 12 runs of 4 varies by 0.15 dB.
    assert abs(np.mean(errors_db)) < 0.45


def test_a_new_search_that_is_given_the_readings_goes_on_as_the_first_would():
    room, task = Room(TINY, 3), SearchTask(32, seed=5)
    first, second = new_search(room, task), new_search(room, task)
    stored = []
    for _ in range(25):
        stored.append((first.next_settings(), room.read(first.next_settings())))
        first.add(*stored[-1])
    for settings, amplitudes in stored:
        second.add(settings, amplitudes)
    assert np.array_equal(second.next_settings(), first.next_settings())


def test_a_watch_follows_a_receiver_that_is_moved():
    room, task = Room(SMALL, 4), SearchTask(48, watch_readings=60)
    search = new_search(room, task)

    def read(settings):
        if search.readings == 53:
            room.channel = room.channel * np.exp(1.5j * (np.arange(64) % 8))
        return room.read(settings)

    finish(search, read)
    assert search.result.report["searches"] == 2
    assert db(room.optimum() / room.power(search.result.settings)) < 1.0


def test_one_low_reading_starts_no_search_and_a_late_drop_is_reported():
    room = Room(TINY, 4)
    search = new_search(room, SearchTask(16, "flip", watch_readings=30))
    finish(search, lambda x: room.read(x) * (0.1 if search.readings in (18, 44, 45) else 1))
    report = search.result.report
    assert report["searches"] == 1
    assert "too few readings were left" in report["warnings"][0]
    true_db = db(1e-10 * room.power(search.result.settings))
    assert report["level_db"] == pytest.approx(true_db - 20, abs=0.5)


@pytest.mark.parametrize("level", [0.0, 1e-9])
@pytest.mark.parametrize("readings", [4, 7, 24])
def test_a_receiver_that_never_changes_gives_a_warning(level, readings):
    search = new_search(Room(TINY, 0), SearchTask(readings))
    assert len(finish(search, lambda _: np.array([level]))) == readings
    assert search.result.report["level_db"] == (-180 if level else -300)
    assert search.result.report["warnings"]


def test_a_group_whose_servos_share_no_angle_is_refused():
    bench = Room(replace(TINY, bits=0, by_columns=True), 0).bench
    low = np.where(np.arange(36) == 8, 100, 0)
    with pytest.raises(InputError, match="group of element 3 reach no common setting"):
        Surface(build_antenna(parse(DesignSpec, bench)), lambda x: x.clip(low, low + 60))
