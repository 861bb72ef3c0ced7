"""Calibration from saves, logs and pattern files, and phases straight to a stored beam."""

import json

import numpy as np
import pytest

from controller.tests.service.peers import Served
from reflectra_synthesis import InputError, load_antenna
from reflectra_synthesis.calibration.plan import plan_states
from reflectra_synthesis.calibration.sources import ReadingsSource, read_source
from reflectra_synthesis.calibration.states import plan_csv

BENCH = """[antenna]
frequency_ghz = 10
polarization = "x"
lattice = { kind = "rectangular", columns = 3, rows = 2, pitch_mm = 15 }
[turntable]
driver = "manual"
azimuth = { zero_deg = 180 }
"""
OFFSETS_DEG = np.array([0, 25, -15, 10, -30, 20])
X_M = np.tile([-0.015, 0, 0.015], 2)
ANGLES = (-20, 0, 20)


def field(phases, theta_deg):
    path = 2 * np.pi * 1e10 / 299_792_458 * X_M * np.sin(np.radians(theta_deg))
    return np.exp(1j * (phases + np.radians(OFFSETS_DEG) + path)).sum() / 10


def saves(folder, states):
    for state, phases in enumerate(states):
        for angle in ANGLES:
            z = field(phases, angle)
            text = f"# GHz S RI R 50\n10 0 0 1 0 {z.real} {z.imag} 0 0\n"
            (folder / f"s{state}_az{180 + angle}.S2P").write_text(text)
    return folder / "*.S2P", "--names=s{state}_az{az}", "--parameter=s12", "--first-state=0"


def log(folder, states):
    rows = [
        f"{180 + angle};0;{state};1e10;{(z := field(phases, angle)).real};{z.imag}\r"
        for state, phases in enumerate(states, 1)
        for angle in ANGLES
    ]
    (folder / "log").write_text("".join(rows) + "160;0")
    return folder / "log", "--columns", "azimuth_deg,elevation_deg,state,hz,re,im"


def cuts(folder, states):
    for state, phases in enumerate(states, 1):
        rows = "".join(f"{(z := field(phases, angle)).real} {z.imag} 0 0\n" for angle in ANGLES)
        (folder / f"2026_state{state}.cut").write_text(f"Field data\n-20 20 3 0 3 1 2\n{rows}")
    return (folder,)


@pytest.mark.parametrize("write", [saves, log, cuts])
def test_a_fit_predicts_the_planted_antenna(reflectra, tmp_path, monkeypatch, write):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "b.toml").write_text(BENCH)
    (tmp_path / "read").mkdir()
    antenna = load_antenna(tmp_path / "b.toml")
    settings = plan_states(antenna, "random", 0)
    (tmp_path / "s.csv").write_text(plan_csv(antenna, settings))
    given = write(tmp_path / "read", antenna.cell.phase(settings))
    done = reflectra("calibration", "fit", "b.toml", "s.csv", *given, "--out", "cal.json")
    assert done.status == 0, done.err
    phases = np.array([[0.3, 1, 2], [0, 2.5, 1]])
    np.save("p.npy", phases)
    arguments = "pattern", "b.toml", "p.npy", "--calibration", "cal.json", "--csv", "out.csv"
    assert "--phase-unit" in reflectra(*arguments).err
    assert reflectra(*arguments, "--phase-unit", "rad").status == 0
    rows = np.genfromtxt("out.csv", delimiter=",", names=True)
    assert np.degrees(np.arcsin(np.sort(rows["u"]))) == pytest.approx(ANGLES, abs=1e-3)
    true = [abs(field(phases.ravel(), angle)) for angle in np.degrees(np.arcsin(rows["u"]))]
    assert np.hypot(rows["re"], rows["im"]) == pytest.approx(true, rel=0.01)


def test_phases_go_straight_to_a_stored_beam(reflectra, tmp_path):
    with Served(tmp_path) as served:
        antenna = served.client.antenna()
        grid = 40.0 * np.arange(antenna["elements"]).reshape(len(set(antenna["y_mm"])), -1) % 360
        np.save(tmp_path / "p.npy", grid)
        given = "--phases", tmp_path / "p.npy", "--url", served.url, "--json"
        done = reflectra("define", "theirs", *given)
        assert done.status == 0, done.err
        assert json.loads(done.out)["name"] == "theirs"
        assert served.client.beam("theirs")["table"]["phase_deg"] == grid.ravel().tolist()


def test_a_magnitude_must_say_whether_it_is_in_db(tmp_path):
    (tmp_path / "b.toml").write_text(BENCH)
    antenna, path = load_antenna(tmp_path / "b.toml"), tmp_path / "r.csv"
    path.write_text("state,u,v,magnitude\n1,0,0,0.5\n")
    with pytest.raises(InputError, match="magnitude_db or magnitude_linear"):
        read_source(antenna, ReadingsSource(path), np.array([1]))
    path.write_text("state,u,v,Mag (linear),phase_deg\n1,0,0,0.5,90\n")
    assert read_source(antenna, ReadingsSource(path), np.array([1])).values[0] == pytest.approx(
        [0.5j]
    )
