"""Elements with their own pointing, q or tabulated pattern, against direct sums."""

import numpy as np
import pytest

import reflectra_synthesis as rs
from synthesis.tests.antennas import LIGHT_MM_GHZ, antenna_of, assert_gradient, sky, solve

TILTS = np.radians(np.linspace(-60, 60, 7))
NORMALS = np.column_stack([np.sin(TILTS), 0 * TILTS, np.cos(TILTS)])
PLACES = 45 * NORMALS + [0, 4, 0] * np.cos(3 * TILTS)[:, None]
ARC = [{"x_mm": x, "y_mm": y, "z_mm": z} for x, y, z in PLACES.tolist()]
Q = np.array([1.0, 1.5, 0.0, 2.0, 3.0, 0.5, 1.0])
PHASE_DEG = np.array([10.0, 200, 35, 310, 90, 170, 260])


def rays_of(u, v):
    return np.column_stack([u, v, np.sqrt(np.maximum(1 - np.square(u) - np.square(v), 0))])


def carrier(rays, ghz=10.0):
    return np.exp(2j * np.pi * ghz / LIGHT_MM_GHZ * rays @ PLACES.T)


def total(patterns):
    return patterns @ np.exp(1j * np.radians(PHASE_DEG)) / np.sqrt(7)


def pointed(form):
    pointing = [
        {"theta_deg": float(np.degrees(tilt)), "phi_deg": 0.0}
        if form == "angles"
        else dict(zip(("normal_x", "normal_y", "normal_z"), (3 * normal).tolist(), strict=True))
        for tilt, normal in zip(TILTS, NORMALS, strict=True)
    ]
    return [row | more for row, more in zip(ARC, pointing, strict=True)]


@pytest.mark.parametrize("form", ["angles", "normal"])
def test_each_element_has_its_own_pointing_and_q(form):
    rows = [row | {"q": q} for row, q in zip(pointed(form), Q.tolist(), strict=True)]
    del rows[0]["q"]  # which falls back on the common element
    u, v = sky(20)
    cosine = rays_of(u, v) @ NORMALS.T
    expected = total(np.abs(cosine) ** Q * (cosine > 0) * carrier(rays_of(u, v)))
    field = antenna_of(elements=rows, element={"q": 1.0}).model(u, v).field(PHASE_DEG)
    assert field == pytest.approx(expected, abs=1e-12)


def test_a_conformal_beam_adds_all_that_face_it():
    antenna = antenna_of(elements=pointed("normal"), element={"q": 1.0})
    report = solve(antenna, steer={"theta_deg": 40.0, "phi_deg": 0.0}).report
    best = np.cos(TILTS - np.radians(40)).clip(0).sum() ** 2 / 7
    assert report["steered_gain_dbi"] == pytest.approx(10 * np.log10(best), abs=1e-3)


def embedded(rays, ghz=10.0):
    """Smooth, and different for each element: (M, N), referred to the element."""
    return (1.5 + rays @ NORMALS.T) * np.exp(1j * rays[:, 1:2] * Q) * ghz / 10


def table(last_deg=90, phis=range(0, 360, 15), frequencies=(None,), origin="array"):
    rows = []
    for theta, phi, ghz in (
        (t, p, f) for t in range(0, last_deg + 1, 5) for p in phis for f in frequencies
    ):
        ray = rays_of(*(np.sin(np.radians(theta)) * f(np.radians([phi])) for f in (np.cos, np.sin)))
        fields = embedded(ray, ghz or 10) * (carrier(ray, ghz or 10) if origin == "array" else 1)
        rows += [
            {"element": n, "theta_deg": theta, "phi_deg": phi, "re": f.real, "im": f.imag}
            | ({"frequency_ghz": ghz} if ghz else {})
            for n, f in enumerate(fields[0].tolist(), 1)
        ]
    return rows


@pytest.mark.parametrize("origin", ["array", "element"])
def test_tabulated_patterns_are_interpolated(origin):
    antenna = antenna_of(elements=ARC, patterns=table(origin=origin), patterns_origin=origin)
    u, v = sky(30)
    expected = total(embedded(rays_of(u, v)) * carrier(rays_of(u, v)))
    assert antenna.model(u, v).field(PHASE_DEG) == pytest.approx(expected, abs=0.02)
    on_row = rays_of([0.5], [0.0])
    assert antenna.model(0.5, 0).field(PHASE_DEG) == pytest.approx(
        total(embedded(on_row) * carrier(on_row))[0], abs=1e-9
    )


def test_a_single_cut_between_two_frequencies():
    rows = table(phis=(0, 180), frequencies=(9.0, 11.0))
    antenna = antenna_of(elements=ARC, patterns=rows, frequency_ghz=[9.0, 10.5])
    rays = rays_of(np.linspace(-1, 1, 41), np.zeros(41))
    expected = [total(embedded(rays, ghz) * carrier(rays, ghz)) for ghz in (9.0, 10.5)]
    field = antenna.model(rays[:, 0], 0).field(PHASE_DEG)
    assert field == pytest.approx(np.array(expected), abs=1e-4)
    with pytest.raises(rs.InputError, match="does not reach"):
        antenna.model(0.1, 0.1)
    assert solve(antenna, steer={"u": 0.3, "v": 0.0}).report["widths"]["v_3db_uv"] is None


def test_a_file_of_patterns_is_used_only_as_far_as_it_reaches(tmp_path):
    for name, rows in (("e.csv", ARC), ("p.csv", table(60))):
        lines = [rows[0], *(row.values() for row in rows)]
        (tmp_path / name).write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    bench = tmp_path / "arc.toml"
    bench.write_text('[antenna]\nfrequency_ghz = 10.0\nelements = "e.csv"\npatterns = "p.csv"\n')
    report = rs.synthesize(bench, {"steer": {"u": 0.5, "v": 0.0}}).report
    best = np.abs(embedded(rays_of([0.5], [0.0]))).sum() ** 2 / 7
    assert report["steered_gain_dbi"] == pytest.approx(10 * np.log10(best), abs=1e-3)
    assert report["patterns_cover_percent"] == pytest.approx(75, abs=3)
    with pytest.raises(rs.InputError, match="does not reach theta 70"):
        rs.synthesize(bench, {"steer": {"theta_deg": 70, "phi_deg": 0}})


@pytest.mark.parametrize("keys", [{"patterns": table(30)}, {"elements": pointed("angles")}])
def test_gradient(keys):
    model = antenna_of(**{"elements": ARC} | keys).model([0.1, -0.3], [0.2, 0.1])

    def cost(phase):
        state = np.exp(1j * phase)[None]
        field = model.radiate(state)
        return (np.abs(field) ** 2).sum(), (model.adjoint(state, 2 * field) * state.conj()).imag[0]

    assert_gradient(cost, np.radians(PHASE_DEG), np.random.default_rng(0))


ROWS = table(20, range(0, 360, 45))
FEED = {"position_mm": [0.0, 0.0, 300.0], "q": 4.0}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"patterns": ROWS[:-1]}, "no row for element 7 at theta 20°, phi 315°"),
        ({"patterns": [*ROWS, ROWS[0] | {"element": 8}]}, "element 8, and there are 7"),
        ({"patterns": [*ROWS, ROWS[0] | {"re": 9.0}]}, "rows disagree on element 1"),
        ({"patterns": ROWS[:7]}, "at least three directions"),
        ({"patterns": [row | {"frequency_ghz": 9.0} for row in ROWS]}, "to 9 GHz, not 10"),
        ({"patterns": table(origin="element")}, "set patterns_origin"),
        ({"patterns": ROWS, "feed": FEED}, "for direct feeding"),
        ({"patterns": ROWS, "element": {"q": 1.0}}, "the whole pattern"),
        ({"elements": pointed("normal"), "feed": FEED}, "for direct feeding"),
        ({"elements": [ARC[0] | {"normal_x": 1.0}]}, "needs normal_x, normal_y and normal_z"),
        ({"elements": [ARC[0] | {"phi_deg": 1.0}]}, "needs theta_deg"),
    ],
)
def test_bad_tables_are_refused(keys, message):
    with pytest.raises(rs.InputError, match=message):
        antenna_of(**{"elements": ARC} | keys)
