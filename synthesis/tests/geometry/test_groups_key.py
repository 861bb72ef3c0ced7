"""The forms of `antenna.groups`, and the benches of labs that use the two-horn keys."""

from pathlib import Path

import pytest

from reflectra_synthesis import InputError, load_antenna
from synthesis.tests.antennas import antenna_of, square

MEASURED = Path(__file__).parents[3].parent / "shared" / "measured"
BENCH = """[antenna]
frequency_ghz = 10
lattice = { kind = "rectangular", pitch_mm = 15, columns = 3, rows = 2 }
groups = "groups.csv"
"""


@pytest.mark.parametrize(
    ("groups", "index"),
    [
        ("columns", [0, 1, 2] * 3),
        ("rows", [0, 0, 0, 1, 1, 1, 2, 2, 2]),
        ({"block": [2, 2]}, [0, 0, 1, 0, 0, 1, 2, 2, 3]),
        ({"block": [3, 2]}, [0] * 6 + [1] * 3),
        ([{"element": 9, "group": 7}, {"element": 2, "group": 7}], [0, 1, 2, 3, 4, 5, 6, 7, 1]),
    ],
)
def test_groups_are_numbered_by_their_first_elements(groups, index):
    assert antenna_of(lattice=square(3), groups=groups).groups.index.tolist() == index


def test_the_columns_of_an_ellipse_are_of_different_lengths():
    antenna = antenna_of(lattice=square(4) | {"outline": "ellipse"}, groups="columns")
    assert antenna.groups.index.tolist() == [0, 1, 2, 0, 1, 3, 2, 0, 1, 3, 0, 1]


@pytest.mark.parametrize(
    ("groups", "cause"),
    [
        ("column", "antenna.groups: .* did you mean columns"),
        (3, 'antenna.groups: give "columns"'),
        ({"block": [4, 1]}, "antenna.groups.block: .* does not fit"),
        ({"block": [0, 1]}, r"antenna.groups.block\[0\]"),
        ({"blocks": [1, 1]}, "did you mean block"),
        ([], "antenna.groups"),
        ([{"element": 10, "group": 1}], "antenna.groups: there is no element 10"),
        ([{"element": 2, "group": n} for n in (1, 5)], "antenna.groups: element 2 .* 1 and 5"),
    ],
)
def test_impossible_groups_are_refused_by_their_key(groups, cause):
    with pytest.raises(InputError, match=cause):
        antenna_of(lattice=square(3), groups=groups)


def test_columns_need_a_rectangular_lattice():
    rings = {"kind": "rings", "radii_mm": [0, 20], "counts": [1, 7]}
    with pytest.raises(InputError, match=r"antenna\.groups: .* rectangular lattice"):
        antenna_of(lattice=rings, groups="columns")


def load_with(folder, table):
    (folder / "groups.csv").write_bytes(table)
    (folder / "bench.toml").write_text(BENCH)
    return load_antenna(folder / "bench.toml")


def test_a_spreadsheets_table_is_read(tmp_path):
    table = "\ufeffGroup;Element\r\n0;1\r\n0;6\r\n\r\n4;2\r\n4;3\r\n".encode()
    assert load_with(tmp_path, table).groups.index.tolist() == [0, 1, 1, 2, 3, 0]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (b"element,group\n1,1\n2,1\n1,2\n", "line 4: element 1 is in groups 1 and 2"),
        (b"element,group\n0,1\n", "line 2: element"),
        (b"element,group\n1,1.5\n", "line 2: group"),
        (b"element,group\n7,1\n", "line 4: antenna.groups: there is no element 7"),
    ],
)
def test_a_wrong_table_is_refused_by_its_line(tmp_path, table, cause):
    with pytest.raises(InputError, match=cause):
        load_with(tmp_path, table)


@pytest.mark.parametrize(
    ("name", "cells", "groups", "probe_deg"),
    [("columns", 256, 16, 49.27), ("darmstadt", 100, None, 0), ("poznan", 256, None, 26.6)],
)
def test_the_benches_of_real_surfaces_load(name, cells, groups, probe_deg):
    if not MEASURED.is_dir():
        pytest.skip("the readings of real surfaces are not here")
    antenna = load_antenna(MEASURED / name / "bench.toml")
    assert (antenna.count, antenna.groups and antenna.groups.count) == (cells, groups)
    assert antenna.probe.angles_deg == pytest.approx((probe_deg, 0))
