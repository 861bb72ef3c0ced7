import json

import numpy as np
import pytest

from controller.tests.cli.test_offline import columns, reflectra
from reflectra_synthesis import InputError
from reflectra_synthesis.calibration.file import load_calibrated
from reflectra_synthesis.calibration.sources import ReadingsSource, read_source
from reflectra_synthesis.pipeline.design_file import load_design
from synthesis.tests.antennas import HORN, antenna_of, square
from synthesis.tests.ranges import Range, offsets

BENCH = f"""
[antenna]
frequency_ghz = 10
lattice = {{ kind = "rectangular", pitch_mm = 15, columns = 4, rows = 4 }}
feed = {{ position_mm = {HORN["position_mm"]}, q = 6 }}
[cell]
kind = "rotation"
"""
ANTENNA = antenna_of({"kind": "rotation"}, lattice=square(4), feed=HORN)
RANGE = Range(ANTENNA, offsets(16, 40), fixed=0.5)
THETAS = np.array([-20, 0, 35, 0])
DIRECTIONS = np.sin(np.radians(THETAS)) + 0j


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """A folder with a calibration fitted twice, from a chamber's log in dB and degrees."""
    folder = tmp_path_factory.mktemp("lab")
    (folder / "b.toml").write_text(BENCH)
    assert reflectra(folder, "calibration", "plan", "b.toml", "--csv=s.csv").returncode == 0
    plan = columns(folder / "s.csv")
    assert list(plan) == ["state", "element", "phase_deg", "rotation_deg"]
    values = RANGE.truth(plan["rotation_deg"].reshape(-1, 16), DIRECTIONS)[:, 0]
    rows = [
        f"{state};{theta};{20 * np.log10(abs(value)):.4f};{np.angle(value, deg=True):.3f}"
        for state, row in enumerate(values, 1)
        for theta, value in zip(THETAS, row, strict=True)
    ]
    text = "\r\n".join(["State;Theta [deg];Mag [dB];Phase [deg]", *rows]).replace(".", ",")
    (folder / "r.csv").write_text(text, encoding="utf-16", newline="")
    for _ in range(2):
        done = reflectra(
            folder, *["calibration", "fit", "b.toml", "s.csv", "r.csv", "--out=c.json", "--json"]
        )
        assert json.loads(done.stdout)["held_out_error_db"] < -60
    return folder


def test_a_pattern_comes_in_the_readings_own_scale_and_phase(lab):
    phase = np.arange(16) * 77 % 360
    (lab / "p.csv").write_text("phase_deg\n" + "\n".join(map(str, phase)))
    assert (
        reflectra(
            lab, *["pattern", "b.toml", "p.csv", "--calibration=c.json", "--csv=o.csv"]
        ).returncode
        == 0
    )
    out = columns(lab / "o.csv")
    assert out["u"] == pytest.approx(DIRECTIONS.real[:3])
    assert out["re"] + 1j * out["im"] == pytest.approx(
        RANGE.truth(phase / 2, DIRECTIONS[:3])[0, 0], abs=1e-6
    )


def test_an_earlier_calibration_is_kept(lab):
    assert (lab / "c.1.json").read_text() == (lab / "c.json").read_text()


@pytest.mark.parametrize(
    ("bench", "edit", "message"),
    [
        (BENCH.replace("q = 6", "q = 7"), lambda text: text, "fitted for another antenna.feed"),
        (BENCH, lambda text: text.replace('"format": ', '"format": 9'), "upgrade"),
        (BENCH, lambda text: text[:-500], "not a whole calibration"),
        (BENCH, lambda text: text.replace('"source": [0,', '"source": [1,'), "do not fit"),
        (BENCH, lambda text: "[]", "not a calibration"),
    ],
)
def test_a_wrong_calibration_is_refused(lab, tmp_path, bench, edit, message):
    (tmp_path / "b.toml").write_text(bench)
    (tmp_path / "c.json").write_text(edit((lab / "c.json").read_text()))
    with pytest.raises(InputError, match=rf"c\.json: .*{message}"):
        load_calibrated(load_design(tmp_path / "b.toml"), tmp_path / "c.json")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("state,u,v,re,im\n1,0,0,1,0\n9,0,0,1,0\n", "line 3: this state is not in the plan"),
        ("state,u,v,re,im\n1,0.9,0.9,1,0\n", "line 2: .* no such direction"),
        ("state,u,v,re\n1,0,0,1\n", "no column im"),
        ("state,u,v\n1,0,0\n", "re and im, or db"),
        ("state,u,db\n1,0,0\n", "no column v"),
        ("state,u,v,db,frequency_ghz\n1,0,0,1,11\n", "no reading is at 10 GHz"),
    ],
)
def test_faulty_readings_are_refused(tmp_path, text, message):
    (tmp_path / "r.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_source(ANTENNA, ReadingsSource(tmp_path / "r.csv"), np.array([1, 2]))


FOUR_CELLS = """
[antenna]
frequency_ghz = 10
polarization = "x"
lattice = { kind = "rectangular", pitch_mm = 15, columns = 4, rows = 1 }
[cell]
kind = "shifter"
bits = 2
"""
WORDS = np.random.default_rng(0).integers(0, 4, (32, 4))


def fit_four_cells(folder, header, rows):
    (folder / "b.toml").write_text(FOUR_CELLS)
    plan = [f"{s + 1},{n + 1},{word}" for (s, n), word in np.ndenumerate(WORDS)]
    (folder / "s.csv").write_text("\n".join(["state,element,word", *plan]))
    lines = [f"{state},0,0,{row}" for state, row in enumerate(rows, 1)]
    (folder / "r.csv").write_text("\n".join([f"state,u,v,{header}", *lines]))
    return reflectra(
        folder, "calibration", "fit", "b.toml", "s.csv", "r.csv", "--out=c.json", "--json"
    )


@pytest.mark.parametrize(
    ("header", "wild"),
    [("re,im", "2147483647,2147483647"), ("db,phase_deg", "9.91e37,9.91e37"), ("db", "-25")],
)
def test_a_wild_line_is_left_out_and_named(tmp_path, header, wild):
    values = 1e-3 * (1j**WORDS @ np.exp(1j * np.radians([0, 20, -20, 0]))) + 1e-9
    parts = {"re": values.real, "im": values.imag, "db": 20 * np.log10(abs(values))}
    parts["phase_deg"] = np.angle(values, deg=True)
    rows = [",".join(f"{parts[name][s]:.7f}" for name in header.split(",")) for s in range(32)]
    rows[10] = wild
    done = fit_four_cells(tmp_path, header, rows)
    assert (done.returncode, done.stderr) == (0, "warning: line 12 was left out, as an outlier\n")
    found = [cell["phase_offset_deg"] for cell in json.loads(done.stdout)["cells"]]
    assert found == pytest.approx([0, 20, -20, 0], abs=0.1)


def test_a_fit_that_predicts_nothing_says_so_with_status_3(tmp_path):
    rows = [f"{re},{im}" for re, im in np.random.default_rng(1).normal(size=(32, 2))]
    done = fit_four_cells(tmp_path, "re,im", rows)
    assert (done.returncode, "do not use it" in done.stderr) == (3, True)


def test_predictions_have_the_readings_own_columns_scale_and_phase(lab):
    rotations = np.arange(32).reshape(2, 16) * 37 % 180
    rows = [
        f"{name},{' '.join(map(str, row))}"
        for name, row in zip(("z", "=a"), rotations, strict=True)
    ]
    (lab / "new.csv").write_text("\n".join(["state,settings", *rows]))
    command = "calibration", "predict", "b.toml", "new.csv", "--calibration=c.json"
    assert reflectra(lab, *command, "--csv=predicted.csv").returncode == 0
    header, *lines = (line.split(",") for line in (lab / "predicted.csv").read_text().splitlines())
    assert header == ["state", "Theta [deg]", "db", "phase_deg"]
    assert [line[:2] for line in lines] == [
        [s, t] for s in ("z", "'=a") for t in ("-20", "0", "35")
    ]
    db, phase_deg = np.array([line[2:] for line in lines], dtype=float).T
    truth = RANGE.truth(rotations, DIRECTIONS[:3]).ravel()
    assert 10 ** (db / 20) * np.exp(1j * np.radians(phase_deg)) == pytest.approx(truth, abs=1e-6)
    assert "is an input" in reflectra(lab, *command, "--csv=new.csv").stderr


@pytest.mark.slow
@pytest.mark.parametrize(("offsets_deg", "status"), [([0, 40, -40, 20], 0), ([0, 0, 0, 0], 3)])
def test_one_table_of_hexadecimal_states_and_levels_is_fitted(tmp_path, offsets_deg, status):
    """A perfect surface exits with 3, since its uncalibrated model cannot be improved."""
    words = np.random.default_rng(0).permutation(256)[:80]
    cells = 1j ** (words[:, None] >> np.array([6, 4, 2, 0]) & 3)
    field = cells @ np.exp(1j * np.radians(offsets_deg))
    rows = [
        f"{w:#04x},{20 * np.log10(abs(z)) - 50:.2f}"
        for w, z in zip(words, field, strict=True)
        if abs(z) > 0.1
    ]
    (tmp_path / "b.toml").write_text(FOUR_CELLS)
    (tmp_path / "t.csv").write_text("\n".join(["pattern,rx_dbm", *rows[:-10]]))
    (tmp_path / "new.csv").write_text("\n".join(["pattern,rx_dbm", *rows[-10:]]))
    done = reflectra(tmp_path, "calibration", "fit", "b.toml", "t.csv", "--out=c.json")
    assert (done.returncode, "already predicts" in done.stdout) == (status, status == 3)
    command = "calibration", "predict", "b.toml", "new.csv", "--calibration=c.json", "--csv=o.csv"
    assert reflectra(tmp_path, *command).returncode == 0
    out = columns(tmp_path / "o.csv")
    assert list(out) == ["state", "db"]
    assert out["db"] == pytest.approx([float(row.split(",")[1]) for row in rows[-10:]], abs=0.2)
