import numpy as np
import pytest

from synthesis.tests.antennas import antenna_of, array_sum, db, solve, square

BANDS = [8.0, 12.0]
LINE = {"frequency_ghz": BANDS, "lattice": square(12, 12.0, rows=1)}
STEER = {"u": 0.5, "v": 0}
SOLVERS = pytest.mark.parametrize(
    "solver",
    [
        "gradient",
        {"name": "swarm", "population": 80, "iterations": 250},
        {"name": "weeds", "iterations": 120},
        {"name": "projections", "iterations": 1000},
    ],
    ids=str,
)


def gains(antenna, beam, u):
    """(F, directions), in dBi."""
    u, phases = np.atleast_1d(u), np.broadcast_to(beam.phase_deg, (2, antenna.count))
    weights = beam.amplitude / np.linalg.norm(beam.amplitude) * np.exp(1j * np.radians(phases))
    places = antenna.positions_m * 1e3
    return db([array_sum(places, w, u, 0 * u, f) for w, f in zip(weights, BANDS, strict=True)])


@SOLVERS
def test_only_a_set_for_each_frequency_steers_without_squint(solver):
    antenna, full = antenna_of(**LINE), 10 * np.log10(12)
    table = {"steer": STEER, "solver": solver, "zernike": {"order": 1}}
    own = solve(antenna, **table, phases="per-frequency")
    assert (own.phase_deg.shape, own.applicable) == ((2, 12), False)
    assert gains(antenna, own, 0.5) == pytest.approx(full, abs=0.03)

    common = solve(antenna, **table)
    assert (common.phase_deg.shape, common.applicable) == ((12,), True)
    # The slope for 10 GHz is 2 GHz off at each, which costs the array factor of that error.
    error = np.pi * 2 / 299.792458 * 12 * 0.5
    assert (
        gains(antenna, common, 0.5).mean()
        > full + db(np.sin(12 * error) / 12 / np.sin(error)) - 0.03
    )
    assert gains(antenna, common, 0.5).mean() < full - 1


@pytest.mark.parametrize("bits", [None, 5])
@pytest.mark.parametrize("ratio", [1, 2])
@pytest.mark.parametrize("phases", ["common", "per-frequency"])
def test_each_frequency_gets_its_own_null(bits, ratio, phases):
    antenna = antenna_of({"kind": "shifter", "bits": bits} if bits else None, **LINE)
    nulls = [
        {"u": 0.37, "v": 0, "max_db": -35, "frequency_ghz": 8},
        {"u": -0.26, "v": 0, "max_db": -35, "frequency_ghz": 12},
    ]
    beam = solve(antenna, steer={"u": 0, "v": 0}, nulls=nulls, phases=phases, amplitude_ratio=ratio)
    top = gains(antenna, beam, np.linspace(-1, 1, 801)).max(axis=1)
    assert beam.report["met"]
    assert (gains(antenna, beam, [0.37, -0.26]).diagonal() < top - 34.99).all()
    assert (top > 10 * np.log10(12) - 1.5).all()
    if bits:
        assert beam.phase_deg == pytest.approx(beam.settings * 11.25)
        assert set(beam.settings.ravel()) <= set(range(32))


@SOLVERS
@pytest.mark.parametrize("ratio", [1.1, 3.0])
def test_the_amplitude_ratio_is_used_and_never_passed(solver, ratio):
    cuts = [{"max_db": [[-90, -35], [-22, -35]]}, {"max_db": [[22, -35], [90, -35]]}]
    table = {"steer": {"u": 0, "v": 0}, "cuts": cuts, "phases": "per-frequency"}
    beam = solve(antenna_of(**LINE), **table, amplitude_ratio=ratio, solver=solver)
    assert 0.97 * ratio < beam.amplitude.max() / beam.amplitude.min() <= ratio
    assert beam.report["amplitude_ratio"] <= ratio
    assert beam.amplitude.shape == (12,)


def test_a_stated_ratio_overrides_a_taper_and_leaves_dead_elements_off():
    elements = [{"x_mm": 12 * n, "y_mm": 0, "amplitude": a} for n, a in enumerate([1, 4, 0, 2])]
    antenna = antenna_of(frequency_ghz=BANDS, elements=elements)
    assert solve(antenna, steer=STEER).amplitude.tolist() == [1, 4, 0, 2]
    assert solve(antenna, steer=STEER, amplitude_ratio=1).amplitude.tolist() == [1, 1, 0, 1]
