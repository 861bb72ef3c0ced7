import csv
import json
import subprocess
import sys

import numpy as np
import pytest

from reflectra_controller.bench.hardware.bench_file import load_bench
from reflectra_controller.examples import example_names, example_path
from synthesis.tests.antennas import array_sum, db, horn_weights

DEMO_HORN = {"position_mm": [0.0, 51.76, 193.19], "q": 6.9}


def reflectra(folder, *arguments):
    command = [sys.executable, "-m", "reflectra_controller", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def columns(path):
    with path.open(newline="") as file:
        header, *rows = csv.reader(file)
    return dict(zip(header, np.array(rows, dtype=float).T, strict=True))


def test_settings_and_their_pattern_agree_with_a_direct_sum(tmp_path):
    done = reflectra(
        tmp_path, "synthesize", "demo", "notched", "--csv=s.csv", "--plot=s.png", "--json"
    )
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "s.png").read_bytes().startswith(b"\x89PNG")
    cells = columns(tmp_path / "s.csv")
    assert ",".join(cells) == "element,x_mm,y_mm,z_mm,amplitude,phase_deg,rotation_deg"
    assert cells["phase_deg"] == pytest.approx(2 * cells["rotation_deg"])

    places = np.column_stack([cells["x_mm"], cells["y_mm"], cells["z_mm"]])
    weights = horn_weights(places, 15.75**2, DEMO_HORN, 7) * np.exp(
        2j * np.radians(cells["rotation_deg"])
    )

    def field(u, v):
        return array_sum(places, weights, u, v, 7) * (1 - u**2 - v**2) ** 0.25

    assert reflectra(tmp_path, "pattern", "demo", "s.csv", "--csv=p.csv").returncode == 0
    pattern = columns(tmp_path / "p.csv")
    expected = field(pattern["u"], pattern["v"])
    assert pattern["re"] + 1j * pattern["im"] == pytest.approx(expected, abs=1e-3)
    assert json.loads(done.stdout)["gain_dbi"] == pytest.approx(db(expected).max(), abs=0.03)
    assert db(field(np.sin(np.radians(35)), 0)) < db(expected).max() - 35


def test_a_missed_goal_is_written_and_exits_with_3(tmp_path):
    (tmp_path / "b.toml").write_text(
        '[antenna]\nfrequency_ghz = 9\nlattice = {kind = "rings", radii_mm = [20], counts = [10]}\n'
        "[beams.a]\nmask = [{ u = 0, v = 0, min_dbi = 13 }]\n"
    )
    done = reflectra(tmp_path, "synthesize", "b.toml", "a", "--csv=s.csv")
    assert done.returncode == 3
    assert "mask.min_dbi: MISSED by 3.00 dB" in done.stderr
    assert len(columns(tmp_path / "s.csv")["element"]) == 10


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("synthesize demo lefft", "did you mean left"),
        ("synthesize deno left", "did you mean demo"),
        ("synthesize demo left --csv=s.csv --plot=s.doc", "must end in .png"),
        ("synthesize demo left --csv=no/s.csv", "no folder"),
        ("pattern demo none.csv", "cannot read"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(tmp_path, arguments, message):
    done = reflectra(tmp_path, *arguments.split())
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert not list(tmp_path.iterdir())


def test_examples_load_once_copied_and_overwrite_nothing(tmp_path):
    assert reflectra(tmp_path, "examples", "out").returncode == 0
    for name in example_names():
        assert load_bench(tmp_path / "out" / f"{name}.toml").name == name
    (tmp_path / "out/demo.toml").write_text("mine")
    assert "left alone" in reflectra(tmp_path, "examples", "out").stdout
    assert (tmp_path / "out/demo.toml").read_text() == "mine"


def test_a_pattern_file_of_ideal_cells_comes_with_a_cross_polar_warning(tmp_path):
    text = example_path("demo").read_text()
    (tmp_path / "b.toml").write_text(text.replace("[cell]", 'analysis = "polarimetric"\n[cell]'))

    def warned(*arguments):
        report = json.loads(reflectra(tmp_path, *arguments, "--json").stdout)
        return any("no cross-polar term" in line for line in report.get("warnings", ()))

    assert not warned("synthesize", "b.toml", "left", "--csv=s.csv")
    assert warned("synthesize", "b.toml", "left", "--out=s.mat")
    assert warned("pattern", "b.toml", "s.csv", "--csv=p.csv", "--samples=5")
