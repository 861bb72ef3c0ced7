"""Analyser saves, chamber logs, phase files, outlines and long tables."""

import contextlib
import io
import warnings

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from reflectra_synthesis import InputError
from reflectra_synthesis.errors import FileWarning
from reflectra_synthesis.formats.analysers.chamber import read_log
from reflectra_synthesis.formats.analysers.recognise import read_analyser_file
from reflectra_synthesis.formats.geojson import polygons_by_name, read_geojson
from reflectra_synthesis.formats.tables.phases import read_phases
from reflectra_synthesis.formats.tables.table import read_table
from reflectra_synthesis.pipeline.design_file import load_design

S2P = "! made up\n# MHz S MA R 50\n9900 .1 0 .5 90 .2 0 .3 0\n10000 .1 0 .25 180 .2 0 .3 0\n"
PNA = "!CSV A.01.01\n\nBEGIN CH1_DATA\nFreq(Hz),S43(DB),S43(DEG)\n9.9e9,-20,90\n1e10,0,180\nEND\n"
LOG = "169.20000000000002;0;1;1e10;-40.5\r170;0;2;1e10;-41.25\r"
OUTLINES = "Zone;Lon (°E);Lat (°N)\nA;0;0\n;1,5;0\n;1;1\nB;5;5\nB;6;5\nB;6;6\n"
GRID = np.array([[10.5, 20, 30], [40, 50, 300]])
BENCH = """[antenna]
frequency_ghz = 10
lattice = { kind = "rectangular", columns = 3, rows = 2, pitch_mm = 15 }
[beams.b]
"""


def saved(folder, content, name="f"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def written(write):
    write(stream := io.BytesIO())
    return stream.getvalue()


def npy(array):
    return written(lambda stream: np.save(stream, array))


def mat(**variables):
    return written(lambda stream: savemat(stream, variables))


def xlsx(*rows):
    book = openpyxl.Workbook()
    book.create_sheet("empty")
    for row in rows:
        book.active.append(row)
    return written(book.save)


def log(path):
    return read_log(path, "az_deg,-,state,hz,dbm", ["azimuth_deg", "state", "frequency_ghz", "dbm"])


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.S2P", S2P),
        ("a.txt", S2P.replace("\n", "\r").replace(".", ",")),
        ("a.s2p", "# RI GHz\n9.9 0 0 0 .5 0 0 0 0\n10 0 0 -.25 0 0 0 0 0\n9 1 1 1 1\n"),
        ("a.s1p", "# GHz S RI R\n9.9 0 .5\n! Port Impedance 30 -10\n10 -.25 0\n"),
        ("a.s1p", "# Hz S DB R 50\n9.9e9 -6.0206 90\n1e10 -12.0412 180\n"),
        (
            "a.ts",
            "[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] 12_21\n"
            "[Number of Frequencies] 2\n[Reference]\n50 50\n[Network Data]\n"
            "9.9 0 0 1 1 0 .5 0 0\n10 0 0 1 1 -.25 0 0 0\n[End]\n",
        ),
        ("a.csv", PNA.replace("-20", "-6.0206").replace(",0,", ",-12.0412,")),
        ("a", "BEGIN CH2_DATA\nFreq(GHz);S31(REAL);S31(IMAG)\n9,9;0;0,5\n10;-0,25;0\nEND"),
        ("a", 'BEGIN CH1_DATA\nFreq(Hz),"B,1"(REAL),"B,1"(IMAG)\n9.9e9,0,.5\n1e10,-.25,0\nEND'),
    ],
)
def test_saves_of_one_trace_read_alike(tmp_path, name, text):
    save = read_analyser_file(saved(tmp_path, text, name))
    assert save.at(save.choose(), [9.9, 10]) == pytest.approx([0.5j, -0.25], abs=1e-5)


def test_a_save_is_followed_along_its_delay_and_never_beyond_its_ends(tmp_path):
    rows = "".join(f"{f} 1 {-360 * 8 * f}\n" for f in np.linspace(9.8, 10.2, 9))  # 8 ns
    save = read_analyser_file(saved(tmp_path, "# GHz S MA\n" + rows))
    assert save.at("S11", [10.02]) == pytest.approx(np.exp(-2j * np.pi * 8 * 10.02))
    with pytest.raises(InputError, match=r"leaves out the antenna's 10\.3 GHz"):
        save.at("S11", [10.3])


def test_three_ports_go_by_rows_and_need_a_choice(tmp_path):
    save = read_analyser_file(
        saved(tmp_path, "# GHz S RI\n1 11 0 12 0 13 0\n21 0 22 0 23 0\n31 0 32 0 33 0")
    )
    assert save.traces[save.choose("s32")] == [32]
    with pytest.raises(InputError, match="--parameter"):
        save.choose()


@pytest.mark.parametrize(
    ("text", "count"),
    [
        (S2P + "10100 .1 0 .2", lambda path: len(read_analyser_file(path).frequencies_ghz)),
        (
            PNA.replace("END\n", "1.01e10,-3"),
            lambda path: len(read_analyser_file(path).frequencies_ghz),
        ),
        (LOG + "171;0;3", lambda path: len(log(path).lines)),
        (LOG + "171;0;3;1e10;-", lambda path: len(log(path).lines)),
        ("a,b\n" + "1,2.50\n" * 8 + "1,2", lambda path: len(read_table(path, "ab").lines) / 4),
    ],
)
def test_a_last_row_cut_short_is_reported_and_the_rest_kept(tmp_path, text, count):
    with pytest.warns(FileWarning, match=r"f, line \d+: the last row is cut short"):
        assert count(saved(tmp_path, text)) == 2


def test_a_log_is_read_by_its_column_list(tmp_path):
    columns = log(saved(tmp_path, "Run 4\r" + LOG)).columns
    assert np.array([*columns.values()]).T[0] == pytest.approx([169.2, 1, 10, -40.5])
    with pytest.raises(InputError, match=r"line 1: .* does not fit --columns"):
        log(saved(tmp_path, "n/a;0;1;1e10;-40\r" + LOG))


@pytest.mark.parametrize(("delimiter", "mark"), [",.", ";,", "\t.", " ,", " ."])
def test_a_long_table_keeps_its_values_and_line_numbers(tmp_path, delimiter, mark):
    values = np.random.default_rng(1).normal(size=(20_000, 2))
    rows = [f"{a}{delimiter}{b}".replace(".", mark) for a, b in values]
    rows.insert(5, "")
    table = read_table(saved(tmp_path, "\n".join([f"a{delimiter}b", *rows, ""])), "ab")
    assert np.array_equal(np.column_stack([*table.columns.values()]), values)
    assert table.lines[[4, 5, -1]].tolist() == [6, 8, 20_002]
    rows[15_000] = f"1{delimiter}inf"
    with pytest.raises(InputError, match="line 15002: b 'inf'"):
        read_table(saved(tmp_path, "\n".join([f"a{delimiter}b", *rows])), "ab")


def test_a_point_far_below_shows_that_commas_were_thousands(tmp_path):
    table = read_table(saved(tmp_path, "a;b\n" + "1,250;1\n" * 200 + "0.5;1\n"), "ab")
    assert table.columns["a"][[0, -1]].tolist() == [1250, 0.5]


PHASES = {
    "grid": "10.5,20,30\n40,50,300\n",
    "titled": "Phase (deg)\n10.5,20,30\n40,50,300\n",
    "no unit": "Phase\n10.5\n20\n30\n40\n50\n300\n",
    "npy": npy(np.asfortranarray(GRID)),
    "weights": npy(np.exp(1j * np.radians(GRID))),
    "mat": mat(p=GRID, f0=1e10, note="text"),
    "packed": written(
        lambda f: savemat(
            f, {"s": {"a": 1}, "weights": np.exp(1j * np.radians(GRID))}, do_compression=True
        )
    ),
    "named": mat(phi_rad=np.radians(GRID)),
    "xlsx": xlsx([], *([None, *row] for row in GRID.tolist())),
    "sheet": xlsx(["Element", "Phase"], [None, "rad"], *enumerate(np.radians(GRID).flat, 1)),
}


@pytest.mark.parametrize("kind", PHASES)
def test_phases_reach_a_notepad_bench_file_in_reading_order(tmp_path, kind):
    saved(tmp_path, PHASES[kind])
    text = (BENCH + 'phase_deg = "f"').replace("\n", "\r\n")
    design = load_design(saved(tmp_path, text.encode("utf-16"), "b.toml"))
    assert np.mod(design.beam("b").phase_deg, 360) == pytest.approx(GRID.ravel())


def test_a_transposed_grid_is_said(tmp_path):
    saved(tmp_path, npy(GRID.T))
    with pytest.raises(InputError, match="3 rows of 2, and the antenna has 2 rows of 3: it is tr"):
        load_design(saved(tmp_path, BENCH + 'phase_deg = "f"', "b.toml"))


def test_radians_and_variables_are_chosen_and_not_guessed(tmp_path):
    path = saved(tmp_path, mat(a=np.radians(GRID), b=GRID))
    with pytest.raises(InputError, match="holds a, b: choose a numeric variable, as in f:a"):
        read_phases(path)
    with pytest.raises(InputError, match="--phase-unit"):
        read_phases(tmp_path / "f:a")
    with pytest.warns(FileWarning, match="write phase_rad"):
        load_design(saved(tmp_path, BENCH + 'phase_deg = "f:a"', "b.toml"))
    design = load_design(saved(tmp_path, BENCH + 'phase_rad = "f:a"', "b.toml"))
    assert design.beam("b").phase_deg == pytest.approx(GRID.ravel())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (npy(np.array([{}])), "not plain numbers"),
        (npy(GRID).replace(b"(2, 3), }      ", b"(2, 3000000), }"), "more than it holds"),
        (b"MATLAB 7.3".ljust(124) + b"\0\2IM", "-v7"),
        (mat(p=GRID)[:177] + b"a" + mat(p=GRID)[178:], "an array is damaged"),
        ("10,20\n30,n/a\n", "line 2: 'n/a' is neither a number"),
    ],
    ids=["objects", "claims", "hdf5", "tag", "word"],
)
def test_a_phase_file_is_refused_with_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_phases(saved(tmp_path, content))


def test_coverage_comes_as_a_table(tmp_path):
    assert polygons_by_name(read_geojson(saved(tmp_path, OUTLINES))) == {
        "A": [[[[0, 0], [1.5, 0], [1, 1]]]],
        "B": [[[[5, 5], [6, 5], [6, 6]]]],
    }
    with pytest.raises(InputError, match="line 3: latitude 120"):
        read_geojson(saved(tmp_path, "latitude,longitude\n1,2\n120,3\n4,5\n"))


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.complex_numbers(max_magnitude=1e6), min_size=1, max_size=5), st.booleans())
def test_a_written_trace_reads_back(tmp_path_factory, trace, as_pna):
    rows = "".join(f"{n},{z.real},{z.imag}\n" for n, z in enumerate(trace, 1))
    text = f"BEGIN CH1_DATA\nFreq(Hz),S11(REAL),S11(IMAG)\n{rows}END"
    text = text if as_pna else "# Hz S RI\n" + rows.replace(",", " ")
    assert (
        read_analyser_file(saved(tmp_path_factory.getbasetemp(), text)).traces["S11"].tolist()
        == trace
    )


@pytest.mark.parametrize(
    ("read", "content"),
    [(read_analyser_file, S2P), (read_analyser_file, PNA), (log, LOG), (read_geojson, OUTLINES)]
    + [(read_phases, PHASES[kind]) for kind in ("titled", "npy", "xlsx", "mat")],
    ids=["touchstone", "pna", "log", "outlines", "grid", "npy", "xlsx", "mat"],
)
def test_a_damaged_file_raises_only_input_errors(tmp_path, read, content):
    random, whole = np.random.default_rng(0), saved(tmp_path, content).read_bytes()
    for _ in range(150):
        data = bytearray(whole)
        for at in random.integers(len(data), size=3):
            data[at : at + random.integers(3)] = [random.choice([*b'\0\n\t ,;."#![e-09\xff'])]
        with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
            read(saved(tmp_path, bytes(data)))
