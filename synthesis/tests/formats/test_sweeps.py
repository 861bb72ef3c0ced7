"""Cells from users' sweeps. The files are written here from a resonator's closed form."""

import json
from itertools import product

import numpy as np
import pytest

from reflectra_synthesis.antenna.build import build_antenna
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.pipeline.design_file import DesignFile
from synthesis.tests.antennas import HORN, antenna_of, solve, square

SIZES = np.arange(4.0, 11.1, 0.5)
STEER = {"theta_deg": 15.0, "phi_deg": 0.0}
S11 = "S(FloquetPort1:1,FloquetPort1:1)"


def resonator(size_mm, ghz=10.0):
    x = size_mm * ghz / 72
    susceptance = 6 * (x - 1 / x)
    return (0.97 - 1j * susceptance) / (1.03 + 1j * susceptance)


def turned(matrix, angle):
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    return turn @ matrix @ turn.T


def deg(value):
    return np.angle(value, deg=True)


def csv(header, rows):
    return "\n".join([header, *(",".join(f"{v:.12g}" for v in row) for row in rows)]) + "\n"


def cst(label, part, name="L", values=SIZES):
    return "".join(
        f"#Parameters = {{h=1.5; {name}={v}; p=15; theta=0}}\n"
        f'#"Frequency / GHz"\t"SZmax(1),Zmax(1) ({name}={v}) [{label}]"\n#{"-" * 30}\n'
        + "".join(f"{f}\t{part(resonator(v, f))}\n" for f in (9.5, 9.8, 10.1, 10.4))
        for v in [*values[::-1], values[3]]
    )


def matrix_rows(names, points, matrix, entries=("xx", "xy", "yx", "yy")):
    header = ",".join([*names, *(f"{e}_{part}" for e in entries for part in ("re", "im"))])
    return csv(header, [[*p, *np.ravel(matrix(*p)).astype(complex).view(float)] for p in points])


PLAIN = csv("size_mm,magnitude,phase_deg", [(s, abs(r := resonator(s)), deg(r)) for s in SIZES])
FILES = {
    "plain": [PLAIN],
    "hfss": [
        csv(
            f'"$Lpatch [um]","h [mm]","Freq [MHz]","dB({S11}) []","ang_deg({S11}) [deg]"',
            [(s * 1e3, 1.5, 1e4, 20 * np.log10(abs(r := resonator(s))), deg(r)) for s in SIZES],
        )
    ],
    "hfss family": [
        csv(
            '"Freq [GHz]",'
            + ",".join(f"\"{p}({S11}) [] - d='{s}mm'\"" for s in SIZES for p in ("re", "im")),
            [(f, *resonator(SIZES, f).view(float)) for f in (9.6, 9.9, 10.2)],
        )
    ],
    "cst": [cst("Magnitude", lambda r: 20 * np.log10(abs(r))), cst("Phase", deg)],
}


@pytest.fixture
def load(tmp_path):
    def build(*texts, element=False, polarization="x", ghz=10.0, **keys):
        names = [f"{n}.txt" for n in range(len(texts))]
        for name, text in zip(names, texts, strict=True):
            (tmp_path / name).write_text(text)
        cell = {"kind": "table", "response": names if len(names) > 1 else names[0]} | keys
        feed = {"position_mm": [-20.0, 0.0, 150.0], "q": 8.0}
        antenna = {"frequency_ghz": ghz, "lattice": square(8), "feed": feed}
        table = {"name": "t", "antenna": antenna | {"polarization": polarization}}
        table["cell"] = {"kind": "rotation", "element": cell} if element else cell
        design = parse(DesignFile, table, folder=tmp_path)
        stored = parse(DesignFile, json.loads(json.dumps(design.table())))
        assert stored == design
        return build_antenna(stored)

    return build


def at(antenna, geometry, theta=0.0, phi=0.0):
    geometry = np.atleast_2d(geometry)
    ones = np.ones(geometry.shape[1])
    return antenna.printed_cell.matrices(geometry, theta * ones, phi * ones)[0]


@pytest.mark.parametrize("form", FILES)
def test_each_form_gives_the_resonator_between_coarse_steps(load, form):
    assert abs(np.diff(np.unwrap(np.angle(resonator(SIZES))))).max() > np.radians(75)
    sizes = np.linspace(4, 11, 200)
    found = at(load(*FILES[form]), sizes * 1e-3)
    np.testing.assert_allclose(found, resonator(sizes)[:, None, None] * np.eye(2), atol=3e-3)


def test_a_beam_warns_of_normal_incidence_and_has_outlines(load):
    beam = solve(load(PLAIN, shape="square"), steer=STEER)
    assert any("normal incidence only" in warning for warning in beam.report["warnings"])
    assert beam.report["pointing_error_deg"] < 1
    corners = beam.antenna.printed_cell.outlines(beam.antenna.geometry)[1]
    np.testing.assert_allclose(np.ptp(corners[:, 0, :, 0], axis=1), beam.antenna.geometry[0])


def test_the_port_is_brought_down_to_the_surface(load):
    raised = at(load(PLAIN, port_height_mm=299.792458 / 80), [7e-3])  # λ/8 each way
    assert raised[0, 0, 0] == pytest.approx(1j * resonator(7.0), abs=1e-5)


@pytest.mark.parametrize("phis", [[0], [0, 30, 60, 90], range(-90, 91, 45), range(0, 361, 60)])
def test_te_and_tm_follow_the_plane_of_incidence(load, phis):
    def modal(size, theta, phi):
        return np.diag([resonator(size + theta**2 / 3e3), resonator(size - theta**2 / 4e3)])

    points = product(SIZES, range(0, 41, 10), phis)
    entries = ("tm_tm", "tm_te", "te_tm", "te_te")
    text = matrix_rows(("size_mm", "theta_deg", "phi_deg"), points, modal, entries)
    antenna = load(text, mirrored=True)
    for phi in (0.4, 2.0, -1.1):
        found = at(antenna, [7.3e-3], np.radians(33), phi)[0]
        np.testing.assert_allclose(found, turned(modal(7.3, 33, 0), phi), atol=5e-3)
    with pytest.raises(InputError, match=r"theta_deg of element 1 is 45.* 0 to 40"):
        at(antenna, [7e-3], np.radians(45))
    with pytest.raises(InputError, match=r"size_mm of element 2 is 12.* 4 to 11"):
        at(antenna, [7e-3, 12e-3])
    if len(phis) == 4:
        with pytest.raises(InputError, match=r"phi_deg of element 1 is 120.* 0 to 90"):
            at(load(text), [7e-3], 0.3, np.radians(120))


def test_mode_one_is_along_y_and_two_sizes_exchange(load):
    rows = [(x, y, deg(resonator(y + x / 50))) for x, y in product(SIZES, SIZES)]
    found = at(load(csv(f'"Lx [mm]","Ly [mm]","ang_deg({S11}) [deg]"', rows)), [[6.2e-3], [7.7e-3]])
    wanted = deg(resonator(np.array([6.2 + 7.7 / 50, 7.7 + 6.2 / 50])))
    np.testing.assert_allclose(deg(np.diag(found[0])), wanted, atol=0.3)


PLATE = np.diag([0.9, -0.8 + 0.2j])


def plate(turns, sense=1):
    points = [(t,) for t in turns]
    return matrix_rows(["rotation_deg"], points, lambda t: turned(PLATE, sense * np.radians(t)))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (plate(range(0, 181, 30)), {}),
        (plate(range(-85, 90, 20)), {"element": True}),
        (plate([0]), {"element": True}),
        (plate(range(0, 360, 45), -1), {"cross_sign": -1}),
    ],
    ids=["table", "offset", "one rotation", "other sense"],
)
def test_a_turning_element(load, text, keys):
    antenna = load(text, polarization="rhcp", **keys)
    np.testing.assert_allclose(at(antenna, [2.9])[0], turned(PLATE, 2.9), atol=1e-5)
    assert solve(antenna, steer=STEER).report["pointing_error_deg"] < 1


def test_one_circular_reflection_against_rotation(load):
    text = csv("rotation_deg,loss_db,phase_deg", [(t, 1, 40 - 2 * t) for t in range(0, 180, 20)])
    found = at(load(text, polarization="lhcp"), [0.5])[0] @ [1, -1j] @ [1, -1j] / 2
    assert found == pytest.approx(10**-0.05 * np.exp(1j * (np.radians(40) - 1)), abs=1e-5)
    with pytest.raises(InputError, match=r"does not follow \+2"):
        load(text, polarization="rhcp")


@pytest.mark.parametrize(("name", "keys"), [("Vr", {"kind": "varactor"}), ("state", {})])
def test_biases_and_words_come_through_the_same_readers(load, name, keys):
    values = np.arange(5, 10)
    antenna = load(
        cst("Real", np.real, name, values), cst("Imag", np.imag, name, values), ghz=9.8, **keys
    )
    np.testing.assert_allclose(antenna.cell.response(values * 1.0)[0], resonator(values, 9.8))


def test_several_swept_parameters_need_naming(load):
    rows = [(s, h, deg(resonator(s * h))) for s, h in product(SIZES, (1, 1.1))]
    text = csv(f'"a [mm]","h [mm]","ang_deg({S11}) [deg]"', rows)
    with pytest.raises(InputError, match="sweeps a, h: say which"):
        load(text)
    with pytest.raises(InputError, match=r"line 3: size_mm = 4 is listed twice.*h varies too"):
        load(text, parameters={"size_mm": "a"})
    found = at(load(text, where={"h": 1.1}), [7e-3])
    assert deg(found[0, 0, 0]) == pytest.approx(deg(resonator(7.7)), abs=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN + "7,0.9,11\n", "line 17: size_mm = 7 is listed twice"),
        ("size_mm,theta_deg,phase_deg\n4,0,0\n5,0,9\n4,30,5\n", "theta_deg = 30, size_mm = 5 is"),
        ("size_mm,frequency_ghz,phase_deg\n4,9,0\n5,9,9\n", "covers 9 to 9 GHz, and not 10"),
        (FILES["cst"][0], "needs a phase"),
        ("size_mm,magnitude,phase_deg\n4,-1,0\n5,-2,9\n", "name it magnitude_db"),
        ("size_mm,phase_deg\n4,0\n", "two different sizes"),
        ("size_mm,phase_deg\n4,0\n5,\n", "line 3: phase_deg is empty"),
    ],
    ids=range(7),
)
def test_bad_sweeps_are_refused(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_a_coarse_sweep_of_a_real_patch_agrees_with_the_solver(load):
    layers = [{"height_mm": 0.8, "permittivity": 3.66, "loss_tangent": 0.004}]
    cell = {"kind": "patch", "size_mm": [4.0, 11.0], "layers": layers}
    solved = antenna_of(cell, lattice=square(2), feed=HORN, polarization="x")
    coarse, sizes_m = at(solved, SIZES * 1e-3)[:, 0, 0], np.linspace(4e-3, 11e-3, 57)
    assert abs(np.diff(np.unwrap(np.angle(coarse)))).max() > np.radians(145)
    swept = load(csv("size_mm,re,im", zip(SIZES, coarse.real, coarse.imag, strict=True)))
    np.testing.assert_allclose(at(swept, sizes_m), at(solved, sizes_m), atol=0.007)


def test_a_step_of_over_half_a_turn_is_warned_of(load):
    rows = [(s, deg(resonator(s))) for s in (4, 5, 6, 8.5, 10, 11)]
    warnings = load(csv("size_mm,phase_deg", rows)).printed_cell.warnings(None, None, None)
    assert any("150° from size_mm 6 to 8.5" in warning for warning in warnings)
