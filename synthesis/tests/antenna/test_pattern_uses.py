"""Pattern files as feeds, elements, embedded patterns and targets."""

import json

import numpy as np
import pytest

from reflectra_synthesis.antenna.build import build_antenna
from reflectra_synthesis.description.pattern import match_sets
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.errors import FileWarning, InputError
from reflectra_synthesis.formats.patterns.interpolation import Interpolator, angles_of, rays_of
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.pipeline.design_file import DesignFile
from reflectra_synthesis.pipeline.synthesize import synthesize
from synthesis.tests.antennas import HORN, LIGHT_MM_GHZ, db, sky, solve, square

pytestmark = pytest.mark.filterwarnings("error::reflectra_synthesis.errors.FileWarning")
JONES = {"x": (1, 0), "y": (0, 1), "rhcp": (1, -1j), "lhcp": (1, 1j), "slant": (1, 1)}
ROUND = range(0, 360, 15)
DISH = {"diameter_mm": 300.0, "focal_mm": 300.0, "focus_mm": [0.0, 0, 0], "axis": [0.0, 0, -1]}
U, V = sky(15)
FEED = {"position_mm": HORN["position_mm"], "pattern": "f.cut"}


def write_cut(path, *fields, planes=ROUND, last=180, basis=3):
    """Each field takes unit vectors (K, 3) to Ludwig-3 x and y."""
    theta, lines = np.arange(0, last + 1, 2.0), []
    for field in fields:
        for phi in planes:
            x, y = field(rays_of(np.radians(theta), np.radians(phi)))
            lines += ["Field data in cuts", f"0 2 {len(theta)} {phi} {basis} 1 2"]
            lines += [
                f"{a.real:.9e} {a.imag:.9e} {b.real:.9e} {b.imag:.9e}"
                for a, b in zip(x, y, strict=True)
            ]
    path.write_text("\n".join(lines) + "\n")


def polarised(scalar, sense="x"):
    return lambda rays: np.outer(JONES[sense], scalar(rays)) / np.linalg.norm(JONES[sense])


def cosine(q):
    return lambda rays: np.sqrt(4 * q + 2) * np.maximum(rays[..., 2], 0) ** q


def lopsided(rays):
    x, y, _ = np.moveaxis(rays, -1, 0)
    return cosine(3)(rays) * (1 + 0.3 * x - 0.2 * y) * np.exp(1j * (x + 2 * y))


def design(folder, **keys):
    antenna = {"frequency_ghz": 10.0, **({} if "elements" in keys else {"lattice": square(6)})}
    read = parse(DesignFile, {"name": "t", "antenna": antenna | keys}, folder=folder)
    again = parse(DesignFile, json.loads(json.dumps(read.table())))
    assert again == read
    return again


def built(folder, **keys):
    return build_antenna(design(folder, **keys))


def state_of(antenna):
    return np.exp(1j * np.random.default_rng(0).uniform(0, 6, (1, antenna.count)))


def field_of(antenna):
    return antenna.radiate(state_of(antenna), Points(U + 1j * V))


def assert_close(found, wanted, tolerance=1e-4):
    assert np.abs(found - wanted).max() < tolerance * np.abs(wanted).max()


@pytest.mark.parametrize("sense", JONES)
def test_a_cosine_horn_in_a_file_lights_the_array_as_q_does(tmp_path, sense):
    write_cut(tmp_path / "f.cut", polarised(cosine(6), sense))
    assert_close(field_of(built(tmp_path, feed=FEED)), field_of(built(None, feed=HORN)))


@pytest.mark.parametrize(
    ("sense", "keys"),
    [
        ("y", {"analysis": "polarimetric", "polarization": "y"}),
        ("lhcp", {"analysis": "polarimetric", "polarization": "rhcp"}),
        ("rhcp", {"dish": DISH}),
    ],
)
def test_it_does_so_in_both_polarisations_and_under_a_dish(tmp_path, sense, keys):
    write_cut(tmp_path / "f.cut", polarised(cosine(6), sense))
    wanted = field_of(built(None, feed=HORN, **keys))
    assert_close(field_of(built(tmp_path, feed=FEED, **keys)), wanted)


@pytest.mark.parametrize("sense", ["x", "rhcp", "slant"])
def test_a_second_port_gives_what_the_horn_does_not_send(tmp_path, sense):
    write_cut(tmp_path / "f.cut", polarised(cosine(6), sense))
    keys = {"analysis": "polarimetric", "polarization": ["x", "y", "rhcp"]}
    with pytest.warns(FileWarning, match="the horn is also taken"):
        antenna = built(tmp_path, feed=FEED, **keys)
    assert_close(field_of(antenna), field_of(built(None, feed=HORN, **keys)))


def test_a_feed_keeps_its_phase_its_lean_and_its_cross_polar_field(tmp_path):
    write_cut(tmp_path / "f.cut", lambda r: (lopsided(r), 0.1j * r[:, 1] * cosine(3)(r)))
    keys, place = {"analysis": "polarimetric", "polarization": "x"}, [0.0, 0.0, 90.0]
    ours = built(tmp_path, feed=FEED | {"position_mm": place}, **keys)
    plain = built(None, feed={"position_mm": place, "q": 3.0}, **keys)
    rays = (ours.positions_m * 1e3 - place) * [1, -1, -1]  # the horn is turned over about x
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    assert_close(ours.incident / plain.incident, lopsided(rays) / cosine(3)(rays))
    assert_close(ours.aperture.waves[0, 0, 1] / plain.incident, -0.1j * rays[:, 1], 1e-3)


@pytest.mark.parametrize("sense", ["x", "y", "rhcp", "lhcp"])
@pytest.mark.parametrize("planes", [(0, 45, 90), (0, 90), (0, 45, 90, 135), (0, 60, 120, 180)])
def test_a_round_horn_is_completed_from_a_few_half_planes(tmp_path, sense, planes):
    def horn(rays):
        """E and H planes that differ."""
        (a, b), (x, y, _) = np.array(JONES[sense]) / np.linalg.norm(JONES[sense]), rays.T
        even, odd = 0.4 * (x * x - y * y), 0.8 * x * y
        return cosine(5)(rays) * np.array([a * (1 + even) + b * odd, b * (1 - even) + a * odd])

    write_cut(tmp_path / "f.cut", horn, planes=planes)
    with pytest.warns(FileWarning, match="completed by symmetry"):
        data = design(tmp_path, feed=FEED).antenna.feed.pattern
    rays = rays_of(np.arcsin(np.hypot(U, V)), np.arctan2(V, U))
    assert data.polarization == sense
    assert_close(data.interpolator()(rays)[0][:, 0].T, horn(rays))


def test_a_feed_in_volts_is_scaled_to_radiate_all_its_power(tmp_path):
    theta, phi = np.radians(np.mgrid[0:181:2, 0:361:30]).reshape(2, -1)
    size = 37 * np.maximum(np.cos(theta), 0) ** 6
    rows = [f"{s * np.cos(p):.9e} 0 {-s * np.sin(p):.9e} 0" for s, p in zip(size, phi, strict=True)]
    head = ["0 180 91", "0 360 13", "Frequencies 1", "Frequency 1.0e10"]
    (tmp_path / "f.cut").write_text("\n".join(head + rows) + "\n")
    assert_close(field_of(built(tmp_path, feed=FEED)), field_of(built(None, feed=HORN)))
    with pytest.raises(InputError, match="holds 10 GHz, and not 11: give pattern_set"):
        design(tmp_path, feed=FEED, frequency_ghz=11.0)


def test_conical_cuts_with_one_field_all_round_the_axis_make_a_feed(tmp_path):
    lines, phi = [], np.radians(np.arange(0, 361, 30))
    for theta in range(0, 91, 2):
        along = cosine(6)(rays_of(np.radians(theta), 0.0)) * np.exp(-1j * phi * (theta > 0))
        lines += ["Field data in cuts", f"0 30 13 {theta} 1 2 2"]
        lines += [f"{each.real:.9e} 0 {each.imag:.9e} 0" for each in along]
    (tmp_path / "f.cut").write_text("\n".join(lines) + "\n")
    assert_close(field_of(built(tmp_path, feed=FEED)), field_of(built(None, feed=HORN)))


def test_unnamed_frequencies_go_by_order_or_by_choice(tmp_path):
    write_cut(tmp_path / "f.cut", polarised(cosine(4)), polarised(cosine(8)))
    for band, choice, q in (
        ([9.0, 10.0], {}, [4.0, 8.0]),
        ([9.0, 10.0, 11.0], {"pattern_set": [2, 1, 2]}, [8.0, 4.0, 8.0]),
    ):
        ours = built(tmp_path, feed=FEED | choice, frequency_ghz=band)
        assert_close(ours.incident, built(None, feed=HORN | {"q": q}, frequency_ghz=band).incident)
    with pytest.raises(InputError, match=r"feed\.pattern: .*f\.cut: it holds 2 sets.*pattern_set"):
        design(tmp_path, feed=FEED)
    assert match_sets(3, [8, 10, 12], [12, 8], None, "key") == [2, 0]


def test_what_cannot_be_a_feed_is_refused(tmp_path):
    write_cut(tmp_path / "f.cut", polarised(cosine(6)), last=10)
    with pytest.raises(InputError, match=r"does not reach element \d+.*not extrapolated"):
        built(tmp_path, feed=FEED)
    write_cut(tmp_path / "f.cut", polarised(cosine(6)), basis=4)  # major and minor axes
    with pytest.raises(InputError, match="no phase"):
        design(tmp_path, feed=FEED)
    with pytest.raises(InputError, match="cannot be named"):
        design(None, feed=FEED)
    levels = iter([1, 1, 1, 1, -1])
    field = polarised(lambda rays: next(levels) * cosine(6)(rays))
    write_cut(tmp_path / "f.cut", field, planes=range(0, 361, 90))
    with pytest.raises(InputError, match="different fields at theta"):
        design(tmp_path, feed=FEED)


def direct_sum(antenna, each):
    rays = rays_of(np.arcsin(np.hypot(U, V)), np.arctan2(V, U))
    waves = np.exp(2e3j * np.pi * 10 / LIGHT_MM_GHZ * rays @ antenna.positions_m.T)
    patterns = np.column_stack([each(n, rays) for n in range(antenna.count)])
    return (waves * patterns) @ state_of(antenna)[0] / np.sqrt(antenna.count)


def test_an_element_from_a_file_has_its_field_and_its_gradient(tmp_path):
    write_cut(tmp_path / "e.cut", polarised(lopsided, "lhcp"))
    antenna = built(tmp_path, element={"pattern": "e.cut"})
    field = field_of(antenna)
    assert_close(field[0, 0], direct_sum(antenna, lambda n, rays: lopsided(rays)))
    model, state = antenna.model(U, V), state_of(antenna)
    assert np.vdot(model.adjoint(state, field), state) == pytest.approx(np.vdot(field, field))
    places, first = np.arange(len(U)), np.zeros(len(U), dtype=int)
    each = model.adjoint_each(state, 0, first, places, field[0, 0])
    assert_close(each.sum(axis=0), model.adjoint(state, field)[0])


def test_an_element_from_a_file_lights_a_dish_as_q_does(tmp_path):
    write_cut(tmp_path / "e.cut", polarised(cosine(2)), last=90)
    dish = DISH | {"focal_mm": 200.0}
    ours = built(tmp_path, element={"pattern": "e.cut"}, dish=dish)
    wanted = np.sqrt(10) * field_of(built(None, element={"q": 2.0}, dish=dish))
    assert_close(field_of(ours), wanted, 1e-3)


def test_an_element_turns_with_its_pointing(tmp_path):
    from scipy.spatial.transform import Rotation

    write_cut(tmp_path / "e.cut", polarised(lopsided))
    tilts = [(0.0, 0.0), (30.0, 0.0), (50.0, 120.0)]
    rows = [{"x_mm": t, "y_mm": 0.0, "theta_deg": t, "phi_deg": p} for t, p in tilts]
    antenna = built(tmp_path, elements=rows, element={"pattern": "e.cut"})
    turns = [Rotation.from_euler("ZYZ", [p, t, -p], degrees=True).inv() for t, p in tilts]
    assert_close(
        field_of(antenna)[0, 0], direct_sum(antenna, lambda n, r: lopsided(turns[n].apply(r)))
    )


@pytest.mark.parametrize("name", ["ports", "ports/port*.cut"])
def test_a_folder_of_embedded_patterns_reproduces_their_direct_sum(tmp_path, name):
    def own(n, rays):
        return lopsided(rays) * (1 + 0.2j * np.sin(n) * rays[:, 0])

    lattice = square(4, 40.0, rows=3)
    (tmp_path / "ports").mkdir()
    for n, place in enumerate(
        built(None, lattice=lattice).positions_m * 2e4 * np.pi / LIGHT_MM_GHZ
    ):
        field = polarised(lambda r, n=n, place=place: own(n, r) * np.exp(1j * r @ place), "y")
        write_cut(tmp_path / f"ports/port{n + 1}.cut", field, last=90)
    antenna = built(tmp_path, lattice=lattice, patterns=name)
    assert_close(field_of(antenna)[0, 0], direct_sum(antenna, own))
    with pytest.raises(InputError, match="12 files for 36 elements"):
        built(tmp_path, patterns=name)


def test_a_gaussian_in_a_file_or_in_rows_gives_the_beam_that_gaussian_does(tmp_path):
    def shape(u, v):
        return np.exp(-((u - 0.1) ** 2) / (2 * 0.2**2) - v**2 / (2 * 0.12**2))

    def miss(beam):
        level = np.abs(antenna.model(u, v).radiate(beam.state))[0, 0]
        return np.mean((level / level.max() - shape(u, v)) ** 2)

    u, v = sky(41)
    antenna = built(None, lattice=square(12), feed=HORN)
    write_cut(tmp_path / "t.cut", polarised(lambda r: shape(*r.T[:2])), planes=range(0, 360, 5))
    read = parse(BeamSpec, {"target": "t.cut"}, folder=tmp_path)
    assert parse(BeamSpec, json.loads(json.dumps(read.table()))) == read
    gaussian = {"sigma_u": 0.2, "sigma_v": 0.12}
    wanted = miss(solve(antenna, gaussian=gaussian, steer={"u": 0.1, "v": 0.0}))
    assert miss(synthesize(antenna, read)) == pytest.approx(wanted, rel=0.25)
    rows = np.column_stack([u, v, db(shape(u, v)).clip(-200)]).tolist()
    inline = [dict(zip(("u", "v", "level_db"), row, strict=True)) for row in rows]
    assert miss(solve(antenna, target=inline)) < 1.25 * wanted
    with pytest.raises(InputError, match="cannot be named"):
        parse(BeamSpec, {"target": "t.cut"})


@pytest.mark.parametrize("kind", ["polar", "uneven", "sector", "uv", "scattered"])
def test_every_kind_of_sampling_is_interpolated_and_never_extrapolated(kind):
    rng = np.random.default_rng(1)
    if kind in ("uv", "scattered"):
        grid = np.mgrid[-0.5:0.5:21j, -0.5:0.5:21j].reshape(2, -1)
        u, v = grid if kind == "uv" else rng.uniform(-0.5, 0.5, (2, 3000))
        theta, phi = np.arcsin(np.hypot(u, v)), np.arctan2(v, u)
    else:
        planes = {"polar": ROUND, "uneven": [7, *ROUND], "sector": range(-60, 100, 10)}[kind]
        theta, phi = np.radians(np.meshgrid(range(0, 41, 2), planes)).reshape(2, -1)
    at = Interpolator(theta, phi, lopsided(rays_of(theta, phi)))
    rays = rays_of(rng.uniform(0, 0.45, 500), rng.uniform(0, 2 * np.pi, 500))
    values, known = at(rays)
    inside = (np.degrees(angles_of(rays)[1]) + 60) % 360 <= (150 if kind == "sector" else 360)
    assert (known == inside).all()
    assert_close(values, lopsided(rays) * inside, 1e-3)
    values, known = at(rays_of(np.array([1.0, 2.9]), np.zeros(2)))
    assert not known.any()
    assert not values.any()
