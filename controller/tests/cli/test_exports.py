"""Exports, from the command line and over REST, each read back by an outside reader."""

import csv
import io
import json
import re
import subprocess
import zipfile
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
import skrf
import xarray
from graspfile.cut import GraspCut
from graspfile.grid import GraspGrid
from scipy.io import loadmat

from controller.tests.service.peers import BENCH, Served
from reflectra_controller.client import ServiceError
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.exports.c_header import c_header
from reflectra_synthesis.exports.export_data import ExportData
from reflectra_synthesis.exports.write import exported
from reflectra_synthesis.formats.writing import csv_text

FREE = """
format = 1
name = "free"
antenna.frequency_ghz = 7.0
antenna.lattice = { kind = "rectangular", pitch_mm = 20, columns = 4, rows = 4 }
beams.up = { steer = { theta_deg = 5, phi_deg = 0 }, amplitude_ratio = 2 }
"""
NOTE = '<script>alert("é")</script>\n# MHz'
# python-graspfile reads only square grids.
THETAS, PHIS, GHZ = [-10, 0, 10, 20], [0, 30, 60, 90], [7.1, 7.0]


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with Served(tmp_path_factory.mktemp("bench")) as served:
        client = served.client
        client.wait(
            client.scan(THETAS, PHIS, beams=["left", "right"], frequency_ghz=GHZ, note=NOTE)
        )
        client.wait(client.scan(THETAS, beam="left"))
        client.wait(client.calibrate(theta_deg=[-25, 0, 25]))
        yield served


@pytest.fixture
def out(served, reflectra, monkeypatch, tmp_path):
    """Run a command that must succeed, and give the path that ends it."""
    monkeypatch.setenv("REFLECTRA_URL", served.url)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "b.toml").write_text(BENCH)
    (tmp_path / "free.toml").write_text(FREE)

    def run(command):
        done = reflectra(*command.split())
        assert done.status == 0, done.err
        return tmp_path / command.split()[-1]

    return run


def grasp(kind, text):
    read = kind()
    read.read(io.StringIO(text))
    return read


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name).decode() for name in archive.namelist()}


def network(name, text):
    file = io.StringIO(text)
    file.name = name
    return skrf.io.touchstone.Touchstone(file).get_sparameter_arrays()


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def readings(rows):
    return np.array([complex(float(row["re"]), float(row["im"])) for row in rows])


def test_a_run_in_netcdf_matlab_and_touchstone(out, served):
    points = served.client.points(1)
    right = readings(points).reshape(32, 2)
    assert readings(rows_of(out("export 1 r.csv"))).tolist() == right.ravel().tolist()
    with xarray.open_dataset(out("export 1 r.NC")) as run:
        np.testing.assert_array_equal(run.re + 1j * run.im, right)
        assert run.beam.values.tolist() == [point["beam"] for point in points[::2]]
        assert run.theta_deg.values.tolist() == [point["theta_deg"] for point in points[::2]]
        assert run.frequency_ghz.values.tolist() == GHZ
        assert (run.db.units, run.theta_deg.units, run.note) == ("dB", "degree", NOTE)
        assert (run.bench_file, json.loads(run.setups)[0]["from_point"]) == (BENCH, 1)
    matlab = loadmat(out("export 1 r.mat"), simplify_cells=True)
    np.testing.assert_array_equal(matlab["value"], right)
    assert (matlab["provenance"]["note"], matlab["units"]["frequency_ghz"]) == (NOTE, "GHz")
    for (name, text), sweep in zip(members(out("export 1 r.s2p.zip")).items(), right, strict=True):
        hz, s = network(name, text)
        np.testing.assert_allclose([hz, s[:, 1, 0]], [[7e9, 7.1e9], sweep[::-1]])


def test_a_run_as_grasp_cuts_and_grids(out, served):
    cuts, grids = members(out("export 1 r.cut.zip")), members(out("export 1 r.grd.zip"))
    for point in served.client.points(1):
        name, f = f"state-{point['state']}", GHZ.index(point["frequency_ghz"])
        t, p = THETAS.index(point["theta_deg"]), PHIS.index(point["phi_deg"])
        cut = grasp(GraspCut, cuts[f"{name}.cut"]).cut_sets[f].cuts[p]
        assert (cut.constant, cut.positions[t], cut.polarization) == (PHIS[p], THETAS[t], 2)
        if THETAS[t]:  # The axis was read in each plane, and is averaged.
            right = pytest.approx([complex(point["re"], point["im"]), 0], abs=1e-8)
            assert cut.data[t] == right
            assert grasp(GraspGrid, grids[f"{name}.grd"]).fields[f].field[t, p] == right


def test_a_calibration_served_and_from_its_file(out, served, tmp_path):
    cells = served.client.calibration(1)["report"]["cells"]
    (tmp_path / "lab.json").write_text(served.client.calibration_file(1))
    offline = rows_of(out("calibration export --bench b.toml lab.json c.csv"))
    assert [row["status"] for row in offline] == [cell["status"] for cell in cells]
    with xarray.open_dataset(out("calibration export 1 c.nc")) as found:
        assert found.gain_db.values.tolist() == [cell["gain_db"] for cell in cells]
        np.testing.assert_allclose((found.re + 1j * found.im)[:, 0], readings(offline))
    assert loadmat(out("calibration export 1 c.mat"))["value"].shape == (36, 1)
    sweeps = [network(*file)[1] for file in members(out("calibration export 1 c.s2p.zip")).items()]
    np.testing.assert_allclose(np.array(sweeps)[:, 0, 1, 0], readings(offline))
    texts = members(out("calibration export 1 c.cut.zip")).values()
    own = np.array([grasp(GraspCut, text).cut_sets[0].cuts[0].data[:, 0] for text in texts])
    # Cells 20 mm apart along x differ by k·d·sin θ more at 25° than on the axis.
    rows = (own[:, 2] / own[:, 1]).reshape(6, 6)
    step = np.angle(np.sum(rows[:, 1:] * rows[:, :-1].conj()))
    assert step == pytest.approx(2 * np.pi * 20 / 42.83 * np.sin(np.radians(25)), abs=0.15)


def test_predicted_patterns(out):
    grid = grasp(GraspGrid, out("synthesize b.toml left --out s.csv --out p.grd").read_text())
    table = rows_of(out("pattern b.toml s.csv --out p.nc --out p.mat --out p.cut --csv p.csv"))
    right = readings(table)
    u, v = (np.array([float(row[key]) for row in table]) for key in "uv")
    field = grid.fields[0]
    across = np.rint((u - field.grid_min_x) / field.grid_step_x).astype(int)
    down = np.rint((v - field.grid_min_y) / field.grid_step_y).astype(int)
    np.testing.assert_allclose(field.field[down, across, 0], right, atol=1e-5)
    np.testing.assert_allclose(loadmat("p.mat")["value"][:, 0], right, atol=1e-9)
    with xarray.open_dataset("p.nc") as pattern:
        assert (pattern.db.units, pattern.u.values.tolist()) == ("dBi", u.tolist())
    cut = grasp(GraspCut, out("pattern b.toml s.csv --out p.cut").read_text()).cut_sets[0].cuts[0]
    assert cut.positions[np.abs(cut.data[:, 0]).argmax()] == pytest.approx(-25, abs=2)
    assert np.abs(cut.data).max() == pytest.approx(np.abs(right).max(), rel=0.02)


@pytest.mark.parametrize("command", ["export 1 r.html", "calibration export 1 c.html"])
def test_a_report_is_one_inert_file(out, command):
    tags, words, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = words.append
    parser.feed(out(command).read_text())
    assert not {"script", "link", "a", "iframe"} & {tag for tag, _ in tags}
    assert {found["src"][:15] for _, found in tags if "src" in found} == {"data:image/png;"}
    assert (NOTE if command.startswith("export") else BENCH) in words


def test_headers_compile_and_keep_names_as_text(out, served, require_tool, tmp_path):
    require_tool("gcc")
    out("beams export left left.h")
    out("synthesize b.toml right --out right.h")
    names = ['*/ "é" ??/ \\', "a-b", "a_b", "A_B"]
    source, body = '#include <stdio.h>\n#include "left.h"\n#include "right.h"\n', ""
    for number, name in enumerate(names):
        header = c_header(name, name, "word", np.array([0.0, 300.0]))
        (tmp_path / f"{number}.h").write_text(header)
        macro = header.splitlines()[1].split()[1].removesuffix("_H")
        source += f'#include "{number}.h"\n'
        body += f'printf("%s %d\\n", {macro}_NAME, {macro.lower()}_word[1]);'
    body += 'for (int n = 0; n < 36; n++) printf("%g\\n", reflectra_left_rotation_deg[n]);'
    (tmp_path / "main.c").write_text(f"{source}int main(void) {{ {body} }}\n")
    subprocess.run(["gcc", "-std=c99", "-Wall", "-Wextra", "-Werror", "main.c"], check=True)
    lines = subprocess.check_output([tmp_path / "a.out"], encoding="utf-8").splitlines()
    assert lines[:4] == [f"{name} 300" for name in names]
    settings = served.client.beam("left")["settings"]
    assert list(map(float, lines[4:])) == settings
    assert [
        float(row["rotation_deg"]) for row in rows_of(out("beams export left l.csv"))
    ] == settings


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("export 2 x.grd", "single cut"),
        ("export 1 x.cut", "ask for .cut.zip"),
        ("synthesize free.toml up --out x.h", "free amplitudes"),
        ("export 1 x.xyz", "must end in"),
        ("export 1 --states x.nc", "must end in .csv"),
        ("export 99 x.nc", "no run 99"),
        ("beams export left x.nc", ".csv, .h"),
        ("calibration export lab.json x.nc", "--bench"),
        ("synthesize b.toml left --out x.s2p", ".s2p.zip"),
        ("synthesize b.toml left --csv x.csv --out x.csv", "named twice"),
    ],
)
def test_a_refusal_gives_its_reason_and_keeps_the_old_file(
    out, reflectra, tmp_path, command, words
):
    old = tmp_path / command.split()[-1]
    old.write_text("old")
    done = reflectra(*command.split())
    assert (done.status, old.read_text()) == (2, "old")
    assert words in done.err


def test_a_download_has_a_safe_name(served, tmp_path):
    served.client.define("Süd 1", steer={"theta_deg": 5, "phi_deg": 0})
    answer = served.http.get(f"{served.url}/api/v1/beams/Süd 1/export.h")
    plain, full = answer.headers["content-disposition"].split("; ")[1:]
    assert re.fullmatch(r'filename="s_d_1_[0-9a-f]{6}\.h"', plain)
    assert full == "filename*=UTF-8''S%C3%BCd%201.h"
    answer = served.http.get("beams/left/export.csv")
    assert answer.headers["content-disposition"] == 'attachment; filename="left.csv"'
    assert served.http.get(f"{served.url}/api/v1/runs/1/export.a%22b").status_code == 422
    with pytest.raises(ServiceError, match="one of"):
        served.client.export(tmp_path / "x.csv", run=1, beam="left")


@pytest.mark.parametrize(("own", "place"), [("x", 0), ("y", 1), ("rhcp", 0), ("lhcp", 1)])
def test_both_channels_reach_grasp_and_power_alone_is_refused(own, place):
    theta = np.array([-10.0, 0, 10])
    u, v = np.outer([np.sqrt(0.75), 0.5], np.sin(np.radians(theta)))
    labels = {"theta_deg": theta, "phi_deg": np.full(3, 30.0), "u": u, "v": v}
    values = np.array([[1, 2j, 3], [0.1j, 0.2, -0.3]])[..., None]
    data = ExportData("t", "point", labels, np.array([7.0]), values, "m", {}, polarization=own)
    cut = grasp(GraspCut, exported(data, "cut").decode()).cut_sets[0].cuts[0]
    np.testing.assert_allclose(cut.data.T[[place, 1 - place]], values[..., 0], atol=1e-9)
    power = replace(data, phase=False)
    assert exported(power, "csv").split()[0].endswith(b"frequency_ghz,db,cross_db")
    for kind in ("cut", "grd", "s2p.zip"):
        with pytest.raises(InputError, match="power alone"):
            exported(power, kind)


@pytest.mark.parametrize("text", ["=1+1", " @A1", "\n-1+1", "a;=1+1", 'a;"+1', "a\t=1"])
@pytest.mark.parametrize("separator", ",;\t")
def test_no_text_in_a_csv_is_a_formula(text, separator):
    rows = csv.reader(io.StringIO(csv_text(["n", text], [[1, text]])), delimiter=separator)
    assert not [cell for row in rows for cell in row if cell.strip().startswith(tuple("=+-@"))]
