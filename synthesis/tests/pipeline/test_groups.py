"""Cells that are wired in groups, in every method, against direct sums and exhaustive search."""

import itertools

import numpy as np
import pytest

from reflectra_synthesis.calibration.plan import METHODS, plan_states
from reflectra_synthesis.calibration.verify import verification_states
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.geometry.groups import Groups
from reflectra_synthesis.goals.build import build_goal
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.pipeline.equivalents import Equivalents
from reflectra_synthesis.pipeline.steering import PencilBeams
from reflectra_synthesis.pipeline.synthesize import check_beam, synthesize
from reflectra_synthesis.solvers.grouped import GroupedPhases
from reflectra_synthesis.solvers.variables import FreePhases, SharedAmplitudes
from synthesis.tests.antennas import (
    HORN,
    antenna_of,
    assert_gradient,
    db,
    horn_field,
    horn_weights,
    solve,
    square,
)

U = 0.4
STEER = {"u": U, "v": 0.0}
NULL = {"u": -0.3, "v": 0.0, "max_db": -15}


def columns(bits=None, side=8, **keys):
    cell = bits and {"kind": "shifter", "bits": bits}
    return antenna_of(cell, lattice=square(side, rows=4), feed=HORN, groups="columns", **keys)


def column_fields(antenna, u):
    """What each column adds towards (u, 0)."""
    cells = antenna.positions_m * 1e3
    waves = np.exp(2j * np.pi * 10 / 299.792458 * u * cells[:, 0]) * (1 - u * u) ** 0.25
    return (horn_weights(cells, 225.0) * waves).reshape(4, -1).sum(axis=0)


def assert_columns_share(settings):
    grid = np.reshape(settings, (*np.shape(settings)[:-1], 4, -1))
    assert (grid == grid[..., :1, :]).all()


@pytest.mark.parametrize(
    ("keys", "within_db"),
    [
        ({}, 1e-3),
        ({"solver": "intersection"}, 0.05),
        ({"solver": "projections"}, 0.05),
        ({"solver": {"name": "swarm", "population": 40, "iterations": 150}}, 0.05),
        ({"solver": {"name": "weeds", "iterations": 150}, "zernike": False}, 0.05),
        ({"zernike": {"order": 2}}, 0.01),
        ({"zernike": {"order": 2, "then_free": True}}, 0.01),
    ],
)
def test_every_method_brings_the_columns_into_phase(keys, within_db):
    antenna = columns()
    beam = solve(antenna, steer=STEER, **keys)
    assert_columns_share(beam.settings)
    best_db = db(np.abs(column_fields(antenna, U)).sum())
    assert db(horn_field(antenna, beam.phase_deg, U, 0))[0] == pytest.approx(best_db, abs=within_db)
    free_db = db(np.abs(horn_weights(antenna.positions_m * 1e3, 225.0)).sum() * (1 - U * U) ** 0.25)
    assert beam.report["grouping_loss_db"] == pytest.approx(free_db - best_db)


@pytest.mark.parametrize(("bits", "side"), [(1, 12), (2, 7)])
@pytest.mark.parametrize("u", [0.1, 0.4, -0.55])
def test_few_bits_give_the_best_of_all_settings(bits, side, u):
    antenna = columns(bits, side)
    words = np.array(list(itertools.product(range(2**bits), repeat=side)))
    best_db = db(np.exp(2j * np.pi * words / 2**bits) @ column_fields(antenna, u)).max()
    beam = solve(antenna, steer={"u": u, "v": 0.0})
    assert_columns_share(beam.settings)
    assert db(horn_field(antenna, beam.phase_deg, u, 0))[0] == pytest.approx(best_db, abs=0.01)


def test_with_a_null_the_discrete_search_nears_the_best_of_all_settings():
    antenna = columns(2, 8)
    states = 1j ** np.array(list(itertools.product(range(4), repeat=8)))
    gain, null = (db(states @ column_fields(antenna, u)) for u in (U, NULL["u"]))
    beam = solve(antenna, steer=STEER, nulls=[NULL])
    assert_columns_share(beam.settings)
    own, own_null = db(horn_field(antenna, beam.phase_deg, [U, NULL["u"]], [0, 0]))
    assert beam.report["met"]
    assert own - own_null > 14
    assert own > gain[gain - null >= 15].max() - 0.3


@pytest.mark.parametrize(
    "keys",
    [
        {"nulls": [NULL], "smoothness": 0.1},
        {"nulls": [NULL], "amplitude_ratio": 3, "zernike": {"then_free": True}},
        {"nulls": [NULL], "solver": "intersection"},
        {"phases": "per-frequency"},
    ],
)
def test_groups_hold_beside_other_keys(keys):
    cell = {"kind": "shifter", "bits": 3}
    antenna = antenna_of(cell, lattice=square(8, rows=4), groups="columns", frequency_ghz=[9, 10])
    beam = solve(antenna, steer=STEER, **keys)
    assert_columns_share(beam.settings)
    assert beam.report["met"]
    assert beam.report["pointing_error_deg"] < 3


@pytest.mark.parametrize(
    "keys",
    [
        {"focus": {"distance_mm": 400, "theta_deg": 20}},
        {"steer": [STEER, {"u": -0.3, "v": 0.0, "level_db": -3}]},
        {"steer": STEER, "difference": {"phi_deg": 0}},
        {"steer": STEER, "max_sidelobe_db": -12},
    ],
)
def test_groups_hold_under_every_kind_of_goal(keys):
    beam = solve(columns(4, 16), **keys)
    assert_columns_share(beam.settings)
    assert beam.report["met"]


def test_shortcuts_never_split_a_group():
    antenna = antenna_of({"kind": "rotation"}, lattice=square(8, rows=4), groups="columns")
    spec = parse(BeamSpec, {"steer": STEER})
    settings = synthesize(antenna, spec).settings
    equivalents = Equivalents(antenna, build_goal(spec, antenna), settings, 0.5)
    assert equivalents.accepts(settings + (np.arange(32) % 8 == 0))
    assert not equivalents.accepts(settings + (np.arange(32) == 0))


def test_a_warm_start_keeps_the_groups():
    antenna = columns()
    first = solve(antenna, steer=STEER, nulls=[NULL])
    spec = parse(BeamSpec, {"steer": {"u": U + 0.01, "v": 0.0}, "nulls": [NULL]})
    beam = synthesize(antenna, spec, near=first)
    assert beam.report["continued"]
    assert_columns_share(beam.settings)


def test_columns_that_cannot_steer_upward_miss_their_aim():
    antenna = antenna_of(lattice=square(8), groups="columns")
    report = solve(antenna, steer={"theta_deg": 25, "phi_deg": 90}).report
    assert not report["met"]
    assert report["grouping_loss_db"] > 10


def test_the_gradient_holds_with_amplitudes_that_differ_inside_a_group():
    rng, groups = np.random.default_rng(0), Groups(np.array([0, 1, 0, 2, 1, 0]))
    phases = GroupedPhases(FreePhases(np.zeros((1, 3))), groups, np.zeros((1, 6)), np.ones(6))
    variables = SharedAmplitudes(phases, 4.0, np.ones(6), lambda a: a / np.linalg.norm(a))
    weights = rng.normal(size=6) + 1j * rng.normal(size=6)

    def cost(x):
        state = variables.state(x)
        field = state[0] @ weights
        return abs(field) ** 2, variables.adjoint(x, state, 2 * field * weights.conj()[None])

    assert_gradient(cost, rng.normal(size=9) / 3, rng)


def test_tracking_gives_each_column_its_best_phase():
    antenna = columns()
    settings = PencilBeams(antenna).settings(U, 0.0)
    assert_columns_share(settings)
    best_db = db(np.abs(column_fields(antenna, U)).sum())
    assert db(horn_field(antenna, settings, U, 0))[0] == pytest.approx(best_db)


@pytest.mark.parametrize("method", METHODS)
def test_a_plan_moves_whole_groups_and_is_sized_by_them(method):
    states = plan_states(columns(2), method)
    assert_columns_share(states)
    assert len(states) == len(plan_states(antenna_of(lattice=square(8, rows=1)), method))
    assert np.linalg.matrix_rank(1j**states) == 8
    assert_columns_share(verification_states(columns(2), 0))


def test_given_phases_that_split_a_group_are_refused():
    antenna, phases = columns(1), [0.0] * 32
    phases[10] = 20.0  # this is still word 0
    assert not solve(antenna, phase_deg=phases).settings.any()
    phases[10] = 180.0
    for attempt in (check_beam, synthesize):
        with pytest.raises(InputError, match="phase_deg: elements 3 and 11 are in one group"):
            attempt(antenna, parse(BeamSpec, {"phase_deg": phases}))
