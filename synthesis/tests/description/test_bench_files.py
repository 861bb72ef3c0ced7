import pytest

import reflectra_synthesis as rs
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.pipeline.design_file import DesignFile, load_design

BENCH = """\
format = 1

[antenna]
frequency_ghz = 10
lattice = { kind = "rectangular", pitch_mm = 15, columns = 2, rows = 2 }

[cell]
kind = "shifter"
bits = 3

[beams.left]
steer = { theta_deg = 25, phi_deg = 180 }
nulls = [
  { theta_deg = 40 },
  { theta_deg = 50, max_db = -20 },
]
"""


def saved(folder, text, encoding="utf-8"):
    path = folder / "lab.toml"
    path.write_bytes(text.encode(encoding))
    return path


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("frequency_ghz", "frequncy_ghz", "line 4: antenna.frequncy_ghz: .* mean frequency_ghz"),
        ("pitch_mm", "pitch", "line 5: antenna.lattice.pitch: .* mean pitch_mm"),
        ("= 15", "= -15", "line 5: antenna.lattice.pitch_mm: must be greater"),
        ("= 15", "= [15, nan]", r"line 5: antenna.lattice.pitch_mm\[1\]: must be a finite"),
        ("= 10", '= "10"', "line 4: antenna.frequency_ghz: must be a valid number, not '10'"),
        ("rectangular", "rectangle", "line 5: .* mean rectangular"),
        ('kind = "shifter"', 'knid = "shifter"', "line 8: cell.knid: .* mean kind"),
        ("bits = 3", "bits = 13", "line 9: cell.bits: .* 12, not 13"),
        ("bits = 3", "", "line 7: cell.bits: this key is required"),
        ("max_db =", "max_bd =", r"line 15: beams.left.nulls\[1\].max_bd: .* mean max_db"),
        ("theta_deg = 25", "theta_deg = 125", "line 12: beams.left.steer.theta_deg"),
        ("max_db = -20", "frequency_ghz = 12", "line 15: .* no 12 GHz, only 10"),
        ("steer =", "phase_deg = [1, 2]\nsteer =", "line 12: .* 2 phases for 4 elements"),
        ("steer =", 'mask = "m.csv"\nsteer =', "line 12: .*m.csv: cannot read it"),
        ("beams.left", 'beams."a/b"', "line 11: .* cannot be a name"),
        ("format = 1", "format = 2\nnew = 1", "line 1: format: .* upgrade"),
        ("columns = 2", "columns = 90000", "line 5: .* past the limit"),
        ("[cell]", "[cell", "not valid TOML.* line 7"),
        ("format = 1", "a = " + "[" * 5000, "not valid TOML"),
    ],
)
def test_a_fault_names_its_file_line_and_cause(tmp_path, right, wrong, message):
    with pytest.raises(rs.InputError, match=rf"lab\.toml.*{message}"):
        rs.load_antenna(saved(tmp_path, BENCH.replace(right, wrong)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_from_notepad_is_the_same_bench(tmp_path, encoding):
    clean = load_design(saved(tmp_path, BENCH))
    assert clean.name == "lab"
    assert load_design(saved(tmp_path, f"# 25°\n{BENCH}".replace("\n", "\r\n"), encoding)) == clean


def test_named_files_become_data_that_stands_alone(tmp_path):
    (tmp_path / "m.csv").write_text("theta_deg,phi_deg,min_db,max_db\n0,0,-1,\n40,90,,-10\n")
    (tmp_path / "p.csv").write_text("element,phase_deg\n2,20\n1,10\n4,40\n3,30\n")
    text = BENCH + '[beams.a]\nmask = "m.csv"\n[beams.b]\nphase_deg = "p.csv"\n'
    design = load_design(saved(tmp_path, text))
    assert design.table()["beams"]["b"] == {"phase_deg": [10, 20, 30, 40]}
    assert design.table()["beams"]["a"]["mask"][1] == {
        "theta_deg": 40,
        "phi_deg": 90,
        "max_db": -10,
    }
    assert parse(DesignFile, design.table()) == design


def test_a_bad_row_names_the_line_of_its_own_file(tmp_path):
    (tmp_path / "m.csv").write_text("u,v,min_db,max_db\n\n0,0,-1,\n0.1,0,-3,-6\n")
    with pytest.raises(rs.InputError, match=r"m\.csv, line 4: min_db: the floor -3 is above"):
        rs.load_antenna(saved(tmp_path, BENCH + '[beams.a]\nmask = "m.csv"\n'))


@pytest.mark.parametrize("key", ["mask", "phase_deg"])
def test_only_a_bench_file_may_name_a_file(key):
    with pytest.raises(rs.InputError, match="send its data"):
        parse(BeamSpec, {key: "m.csv"})


def test_the_public_calls_pass_over_the_hardware(tmp_path):
    path = saved(tmp_path, BENCH + '[[boards]]\nport = "COM3"\n')
    assert rs.load_antenna(str(path)).model(0, 0).field([0, 0, 0, 0]) == pytest.approx(2)
    assert rs.synthesize(path, {"phase_deg": [0, 45, 90, 135]}).settings.tolist() == [0, 1, 2, 3]
    with pytest.raises(rs.InputError, match="did you mean left"):
        rs.synthesize(path, "lfet")
    model = rs.load_antenna(path).model
    for name, call in [
        ("beam", lambda: rs.synthesize(path, 5)),
        ("seed", lambda: rs.synthesize(path, {"phase_deg": [0] * 4}, seed=-1)),
        ("seed", lambda: rs.synthesize(path, {"phase_deg": [0] * 4}, seed=0.5)),
        ("u and v", lambda: model({}, 0)),
        ("phase_deg", lambda: model(0, 0).field("abc")),
        ("phase_deg", lambda: model(0, 0).field([[0, 0, 0], [0]])),
    ]:
        with pytest.raises(rs.InputError, match=f"^{name}"):
            call()
