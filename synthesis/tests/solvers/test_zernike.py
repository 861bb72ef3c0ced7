import numpy as np
import pytest
from prysm.polynomials import ansi_j_to_nm, zernike_nm, zernike_nm_der

from reflectra_synthesis.errors import InputError
from reflectra_synthesis.solvers.zernike import (
    ZernikePhases,
    ZernikeSpec,
    orders_of,
    terms_of,
    zernike,
)
from synthesis.tests.antennas import antenna_of, array_sum, db, solve, square

DISC = {"kind": "triangular", "pitch_mm": 15.0, "diameter_mm": 120.0}
WIDE = {"gaussian": {"sigma_u": 0.25, "sigma_v": 0.2, "span_uv": 0.6, "samples": 13}}
SOLVERS = [
    "gradient",
    {"name": "swarm", "population": 40, "iterations": 80},
    {"name": "weeds", "iterations": 60},
    {"name": "projections", "iterations": 300},
]


def phases_of(positions_m, **keys):
    return ZernikePhases(ZernikeSpec(**keys), positions_m, np.zeros((1, len(positions_m))))


def test_the_polynomials_are_those_of_prysm():
    rng = np.random.default_rng(0)
    rho, angle = np.append(rng.uniform(0, 1, 40), [0, 1]), rng.uniform(-4, 4, 42)
    for term in range(1, 496):
        assert orders_of(term) == ansi_j_to_nm(term)
        expected = zernike_nm(*ansi_j_to_nm(term), rho, angle, norm=True)
        assert zernike(term, rho, angle) == pytest.approx(expected, abs=1e-9)


def test_each_bound_holds_its_slope_at_the_rim_to_the_limit():
    variables = phases_of(antenna_of(lattice=DISC).positions_m, order=8, max_slope_deg=500)
    angle = np.radians(np.arange(0, 360, 1 / 56))
    for term, low, high in zip(variables.terms, *variables.bounds, strict=True):
        slope = zernike_nm_der(*ansi_j_to_nm(term), np.ones_like(angle), angle, norm=True)[0]
        assert np.degrees(high * np.abs(slope).max()) == pytest.approx(500, rel=1e-4)
        assert low == -high


def test_the_default_bounds_hold_the_coefficients_of_angeletti_and_others():
    # Their Tables III and IV, by OSA index, for polynomials that are 1 at the rim.
    table = {1: -19.847, 2: 4.719, 4: 2.876, 5: 2.098, 12: 1.452, 24: -0.401, 40: -0.382}
    variables = phases_of(antenna_of(lattice=DISC).positions_m, terms=list(table))
    for (term, value), bound in zip(table.items(), variables.bounds[1], strict=True):
        n, m = ansi_j_to_nm(term)
        assert 0.1 < abs(value) / np.sqrt((n + 1) * (2 if m else 1)) / bound < 1


def test_the_disc_is_the_least_circle_round_the_elements():
    corners = np.exp(2j * np.pi * np.arange(3) / 3) * 0.2
    places = np.append(corners, 0) + 0.5 - 0.3j
    variables = phases_of(np.column_stack([places.real, places.imag, np.zeros(4)]), terms=[4])
    assert variables.phase(np.ones(1))[0] == pytest.approx(np.sqrt(3) * np.array([1, 1, 1, -1]))


@pytest.mark.parametrize(
    ("symmetry", "images"),
    [
        ("even-u", [lambda angle: np.pi - angle]),
        ("even-v", [np.negative]),
        ("even", [lambda angle: np.pi - angle, np.negative]),
        ("rotational", [lambda angle: angle + 0.7]),
    ],
)
def test_a_symmetry_keeps_just_the_terms_that_have_it(symmetry, images):
    rho, angle = np.full(9, 0.8), np.linspace(0.1, 6, 9)

    def symmetric(term):
        values = [zernike_nm(*ansi_j_to_nm(term), rho, f(angle)) for f in (np.positive, *images)]
        return np.allclose(values, values[0])

    assert terms_of(ZernikeSpec(order=8, symmetry=symmetry)) == [*filter(symmetric, range(1, 45))]


def test_a_symmetry_that_leaves_no_term_is_refused():
    with pytest.raises(InputError, match=r"zernike\.symmetry.*none of the terms"):
        solve(antenna_of(lattice=DISC), **WIDE, zernike={"terms": [1], "symmetry": "even"})


@pytest.mark.parametrize("solver", SOLVERS, ids=str)
def test_every_solver_shapes_a_beam_with_just_the_terms_it_reports(solver):
    antenna = antenna_of(lattice=DISC)
    beam = solve(antenna, **WIDE, solver=solver, zernike={"order": 4, "symmetry": "even"})
    found = beam.report["zernike"]
    assert found["terms"] == [4, 5, 12, 13, 14]
    places = antenna.positions_m @ [1, 1j, 0] / 0.06
    phase = sum(
        value * zernike_nm(*ansi_j_to_nm(term), np.abs(places), np.angle(places))
        for term, value in zip(found["terms"], found["coefficients_rad"], strict=True)
    )
    assert np.exp(1j * np.radians(beam.phase_deg)) == pytest.approx(np.exp(1j * phase), abs=1e-6)

    def error(phase):
        u, v = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-0.6, 0.6, 13)] * 2))
        size = np.abs(array_sum(antenna.positions_m * 1e3, np.exp(1j * phase), u, v))
        return np.mean((size / size.max() - np.exp(-(u**2) / 0.125 - v**2 / 0.08)) ** 2)

    assert error(phase) < 0.5 * error(0 * phase)


@pytest.mark.parametrize("solver", SOLVERS[:3], ids=str)
@pytest.mark.parametrize("more", [{}, {"amplitude_ratio": 1.5}], ids=str)
def test_freeing_the_phases_makes_nulls_that_two_terms_cannot(solver, more):
    antenna, u = antenna_of(lattice=square(8)), np.array([0, 0.37, -0.6, 0.85])
    table = {"steer": {"u": 0, "v": 0}, "nulls": [{"u": x, "v": 0} for x in u[1:]], **more}
    if not more:
        assert not solve(antenna, **table, solver=solver, zernike={"terms": [3, 4]}).report["met"]
    beam = solve(antenna, **table, solver=solver, zernike={"terms": [3, 4], "then_free": True})
    weights = beam.amplitude * np.exp(1j * np.radians(beam.phase_deg))
    level = db(array_sum(antenna.positions_m * 1e3, weights, u, 0 * u))
    assert beam.report["met"]
    assert level[1:].max() < level[0] - 39
    assert beam.report["zernike"]["terms"] == [3, 4]
