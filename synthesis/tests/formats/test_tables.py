import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reflectra_synthesis import InputError
from reflectra_synthesis.formats.tables.phases import read_phases
from reflectra_synthesis.formats.tables.table import read_table
from reflectra_synthesis.formats.writing import csv_text, write_whole

COLUMNS = ["x_mm", "y_mm", "amplitude"]


def saved(folder, text, encoding="utf-8"):
    path = folder / "e.csv"
    path.write_bytes(text.encode(encoding))
    return path


@pytest.mark.parametrize(
    "text",
    [
        "x_mm,y_mm\n1.5,-2\n1250,0.25\n",
        "x_mm,y_mm\r1.5,-2\r1250,0.25",
        "Elements, seen from the front\r\n\r\nX [mm];Y [mm];\r\n1,5;-2;\r\n;;\r\n1250;0,25;\r\n",
        "X,Y\n[mm],(cm)\n1.5,-0.2\n1250,0.025\n",
        "sep=;\nx_mm;y_mm\n1,5;-2\n1.250,0;0,25\n",
        'x_mm,y_mm\n"1,5","-2"\n1250,"0,25"\n',
        'x_mm,y_mm\n1.5,-2\n"1,250",0.25\n',
        "y (m)\tx (cm)\n-2E-3\t.15\n2.5e-4\t+125\n",
        "# x [mm]   y [mm]\n  1.5   -2\n# more\n 1250   0.25\n",
        'note, x_mm , y_mm\n"a, ""b""\nc", 1.5, -2\n5" horn, 1250, 0.25\n',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_files_as_people_save_them_read_alike(tmp_path, text, encoding):
    table = read_table(saved(tmp_path, text, encoding), COLUMNS, ["x_mm", "y_mm"])
    assert table.columns["x_mm"] == pytest.approx([1.5, 1250])
    assert table.columns["y_mm"] == pytest.approx([-2, 0.25])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header line"),
        ("x_mm,y_mm\n", "no rows"),
        ("x_mm\n1\n", "no column y_mm"),
        ("x,y\n1,2\n", "line 1: column 'x' gives no unit: name it x_mm"),
        ("x_mm,y_mm,amplitdue\n1,2,3\n", "did you mean amplitude"),
        ("x_mm,y_mm,amplitude_db\n1,2,3\n", "unit that does not fit"),
        ("x_mm,y_mm,x_m\n1,2,3\n", "two columns give x_mm"),
        ("x_mm,y_mm\n1,2\n3,nan\n", "line 3: y_mm 'nan' is not a number"),
        ("x_mm,y_mm\n1,2\n3,1e999\n", "line 3: y_mm '1e999' is not a number"),
        ("x_mm,y_mm\n#DIV/0!,2\n3,4\n", "line 2: x_mm '#DIV/0!' is not a number"),
        ("x_mm,y_mm\n1,2\n#N/A,4\n", "line 3: x_mm '#N/A' is not a number"),
        ("x_mm,y_mm\n1,\n", "line 2: y_mm is empty"),
        ("x_mm,y_mm\n1,5,2,5\n", "line 2: 4 cells under 2 headings"),
        ("x_mm;y_mm\n1,5;2.5\n", "line 2: y_mm '2.5' has a decimal point"),
        ("x_mm,y_mm\nm,mm\n1,2\n", "column 'x_mm' has the unit 'm' under it"),
        ('x_mm,y_mm\n1,"2\n3,4\n', "never closed"),
        ("PK\x03\x04\x00\x00 and more", "not a text file"),
    ],
)
def test_a_doubtful_file_is_refused_with_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"e\.csv.*{message}"):
        read_table(saved(tmp_path, text), COLUMNS, ["x_mm", "y_mm"])


@pytest.mark.parametrize(
    "text",
    [
        "10.5\n20\n30\n40\n",
        "10.5,20\n30,40\n",
        "10,5;20\n30;40\n",
        "10,5\n20\n30\n40\n",
        "phase_deg\n10,5\n20\n30\n40\n",
        "Element,Phase (°)\n4,40\n3,30\n2,20\n1,10.5\n",
        "phase_rad\n" + "\n".join(map(str, np.radians([10.5, 20, 30, 40]))),
    ],
)
def test_phases_come_as_a_list_a_grid_or_a_table(tmp_path, text):
    assert read_phases(saved(tmp_path, text)).phase_deg[0] == pytest.approx([10.5, 20, 30, 40])


@pytest.mark.parametrize(
    ("elements", "message"),
    [
        ((1, 2, 2), "line 4: element 2 is listed twice"),
        ((1, 3), "2 is missing"),
        ((0, 1), "from 1"),
    ],
)
def test_every_element_is_listed_once(tmp_path, elements, message):
    with pytest.raises(InputError, match=message):
        read_phases(saved(tmp_path, "element,phase_deg\n" + "".join(f"{n},0\n" for n in elements)))


@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=8))
def test_what_is_written_reads_back(tmp_path_factory, values):
    path = tmp_path_factory.getbasetemp() / "round-trip.csv"
    write_whole(path, csv_text(["x_mm"], [[value] for value in values]))
    assert read_table(path, COLUMNS).columns["x_mm"] == pytest.approx(values, rel=1e-11)


def test_text_never_becomes_a_formula():
    text = csv_text(None, [["=1+1", "@a", "-b", "plain, text", -1.5]])
    assert next(csv.reader(io.StringIO(text))) == ["'=1+1", "'@a", "'-b", "plain, text", "-1.5"]
