"""Cell geometry as variables: gradients, the intersection approach's Jacobian, and distortion."""

import numpy as np
import pytest
import shapely

from reflectra_synthesis.antenna.cell_matrices import PortAntenna
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.geometry.distortion import Distortion
from reflectra_synthesis.goals.build import build_goal
from reflectra_synthesis.goals.goal import CostWeights
from reflectra_synthesis.goals.sampling import SampledGoal
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.solvers.budget import Budget
from reflectra_synthesis.solvers.cell_geometry import GeometryVariables, arc_lengths
from reflectra_synthesis.solvers.mask_projection import MaskProjection
from reflectra_synthesis.solvers.methods.intersection import jacobian
from reflectra_synthesis.solvers.problem import Problem
from reflectra_synthesis.solvers.variables import FreePhases, SharedAmplitudes
from reflectra_synthesis.solvers.zernike import ZernikePhases, ZernikeSpec
from synthesis.tests.antennas import HORN, antenna_of, assert_gradient, square
from synthesis.tests.printed_antennas import small

SPOT = {"name": "spot", "centre_uv": [0.25, 0.05], "radius_uv": 0.1, "min_dbi": 20}
DARK = {"name": "dark", "centre_uv": [-0.3, 0.3], "radius_uv": 0.05, "isolation_db": 30}
CO_POLAR = {"zones": [SPOT, DARK], "nulls": [{"u": 0.6, "v": -0.3}]}
BOTH = CO_POLAR | {"zones": [SPOT | {"min_xpd_db": 50, "min_xpi_db": 48}, DARK]}
PRINTED = ["stacked", "irregular", "crossed", "turning patch"]


def posed(antenna, variables, table, modelled=None):
    goal = build_goal(parse(BeamSpec, table), antenna)
    return Problem.sampled(SampledGoal(goal, modelled or antenna), variables, Budget())


def on_geometry(kind, rng):
    antenna = small(kind)
    response = antenna.approximation().at(*antenna.aperture.incidence)
    middle = [(each.low + each.high) / 2 for each in antenna.printed_cell.parameters]
    nominal = np.outer(middle, np.ones(antenna.count))
    arcs = arc_lengths(antenna.printed_cell.parameters, response, nominal)
    correction = 0.02 * rng.normal(size=(antenna.count, 2, 2))
    variables = GeometryVariables(response, arcs, nominal, antenna.distortion, correction)
    ports = PortAntenna(antenna, antenna.aperture, moving=bool(antenna.distortion))
    low, high = variables.box
    x = np.where(low < 0, rng.normal(0, 10, len(low)), rng.uniform(0.1, 0.9, len(low)) * high)
    return posed(antenna, variables, BOTH, ports), x


def on_phases(antenna, table, rng, wrap=lambda phases: phases, sets=1):
    variables = wrap(FreePhases(np.zeros((sets, antenna.count))))
    return posed(antenna, variables, table), rng.uniform(-1, 0, len(variables.box[0]))


def problem_of(kind, rng):
    if kind in PRINTED:
        return on_geometry(kind, rng)
    if kind == "servo":
        return on_phases(small(kind), BOTH, rng)
    keys = {"lattice": square(5), "frequency_ghz": [9.0, 10.0]}
    if kind == "polarimetric":
        both = {"polarization": ["x", "lhcp"], "analysis": kind}
        return on_phases(antenna_of(**keys, feed=HORN, **both), BOTH, rng)
    antenna = antenna_of(**keys)
    if kind == "gaussian":
        shape = {"sigma_u": 0.3, "sigma_v": 0.2, "samples": 9}
        return on_phases(antenna, {"gaussian": shape}, rng, sets=2)
    if kind == "steer":
        return on_phases(antenna, {"steer": {"u": 0.2, "v": 0}}, rng)

    def wrap(phases):
        if kind == "amplitudes":
            return SharedAmplitudes(phases, 3.0, antenna.layout.amplitude, antenna.drive)
        return ZernikePhases(ZernikeSpec(order=3), antenna.positions_m, phases.reference)

    return on_phases(antenna, CO_POLAR, rng, wrap, sets=2)


@pytest.mark.parametrize("kind", [*PRINTED, "servo", "polarimetric"])
def test_gradients_match_finite_differences(kind):
    rng = np.random.default_rng(1)
    problem, x = problem_of(kind, rng)
    assert_gradient(lambda x: problem.gradient(x, CostWeights(0.5, 1.0)), x, rng, 1e-4)


def test_gradients_on_the_distortion_alone_match_finite_differences():
    rng = np.random.default_rng(2)
    problem, x = problem_of("irregular", rng)
    count = small("irregular").count

    def on_terms(terms):
        cost, gradient = problem.gradient(np.append(x[:count], 100 * terms), CostWeights(0.5, 1.0))
        return cost, 100 * gradient[count:]

    assert_gradient(on_terms, x[count:] / 100, rng, 1e-3)


@pytest.mark.parametrize(
    "kind", [*PRINTED, "servo", "polarimetric", "gaussian", "steer", "amplitudes", "zernike"]
)
def test_the_jacobian_matches_finite_differences(kind):
    rng = np.random.default_rng(3)
    problem, x = problem_of(kind, rng)

    def field(x):
        return problem.model.radiate(problem.variables.state(x))

    trimmed = MaskProjection(problem.goal, field(x))
    active, slopes = jacobian(problem, x, field(x), trimmed)
    outside = trimmed.residuals(field(x))[active] != 0
    assert outside.sum() >= 2
    last = np.arange(len(x)) >= len(x) - 5  # which are shared variables, where there are any
    for step in rng.normal(size=(2, len(x))) * 1e-6 * [np.ones(len(x)), last]:
        ahead, behind = (trimmed.residuals(field(x + s))[active] for s in (step, -step))
        error = (slopes @ step - (ahead - behind) / 2)[outside]
        assert np.linalg.norm(error) < 2e-3 * np.linalg.norm(ahead - behind)


def test_a_distorted_grid_keeps_its_edges_and_its_area():
    axis = np.linspace(-0.06, 0.06, 41)
    grid = np.column_stack([np.tile(axis, 41), np.repeat(axis / 2, 41), np.zeros(41**2)])
    distortion = Distortion(grid, np.full(2, 1e-12), 4, 0.3)  # so that these reach the very edges
    moved, scale = distortion(np.random.default_rng(0).normal(size=distortion.count))
    for along, half_m in enumerate([0.06, 0.03]):
        shift = np.abs(moved - grid)[:, along]
        assert shift[np.isclose(np.abs(grid[:, along]), half_m)].max() < 1e-11 < 1e-4 < shift.max()
    weights = np.append(np.append(0.5, np.ones(39)), 0.5) / 40
    assert weights @ scale.reshape(41, 41) ** 2 @ weights == pytest.approx(1, abs=2e-3)


def test_the_largest_patches_never_overlap_however_the_grid_moves():
    antenna, rng = small("irregular"), np.random.default_rng(0)
    count = antenna.distortion.count
    for coefficients in [*np.eye(count), *-np.eye(count), *rng.normal(size=(20, count))]:
        positions_m, scale = antenna.distortion(coefficients)
        corners = antenna.printed_cell.outlines(np.array([np.full(antenna.count, 0.01), scale]))[1][
            :, 0
        ]
        metal = shapely.polygons(corners + positions_m[:, None, :2])
        assert shapely.get_num_geometries(shapely.union_all(metal)) == antenna.count
        assert shapely.contains(shapely.box(-0.066, -0.066, 0.066, 0.066), metal).all()
        assert np.abs(positions_m - antenna.positions_m).max() > 5e-4


def test_the_built_antenna_is_the_one_that_was_optimised():
    """With each cell's own place and area."""
    problem, x = problem_of("irregular", np.random.default_rng(4))
    antenna, (geometry, positions_m) = small("irregular"), problem.variables.geometry(5 * x)
    built = antenna.built(geometry, positions_m)
    caught = np.abs(built.aperture.waves[0, 0, 0] / antenna.aperture.waves[0, 0, 0])
    centre = antenna.count // 2
    assert abs(geometry[-1, centre] - 1) > 0.005
    assert caught[centre] == pytest.approx(geometry[-1, centre], abs=1e-3)
