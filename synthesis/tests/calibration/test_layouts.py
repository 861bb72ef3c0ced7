"""States and readings in the layouts that labs write, against values worked out by hand."""

import warnings
from pathlib import Path

import numpy as np
import pytest

from reflectra_synthesis import InputError
from reflectra_synthesis.antenna.build import build_antenna
from reflectra_synthesis.calibration.sources import ReadingsSource, read_measurement
from reflectra_synthesis.calibration.states import read_state_table
from reflectra_synthesis.calibration.tables import Mount
from reflectra_synthesis.pipeline.design_file import load_design

pytestmark = pytest.mark.filterwarnings("ignore::reflectra_synthesis.errors.FileWarning")

MEASURED = Path(__file__).parents[4] / "shared" / "measured"
BENCH = """[antenna]
frequency_ghz = 10
polarization = "x"
lattice = {{ kind = "rectangular", pitch_mm = 15, columns = 4, rows = 2 }}
{antenna}
[cell]
{cell}
[probe]
{probe}
"""
ONE_BIT, TWO_BITS = ('kind = "shifter"\nbits = 1', 'kind = "shifter"\nbits = 2')
COLUMNS = 'groups = "columns"'
LISTED = "groups = [" + ",".join(f"{{element={n + 1},group={7 * (n < 4)}}}" for n in range(8)) + "]"
STATES = "state,hex\n7,0x0f\n3,0xa0\n"


@pytest.fixture
def lab(tmp_path):
    class Lab:
        def antenna(self, cell=ONE_BIT, antenna="", probe=""):
            text = BENCH.format(cell=cell, antenna=antenna, probe=probe)
            text = text.replace('"x"', '"rhcp"') if "rotation" in cell else text
            (tmp_path / "b.toml").write_text(text)
            return build_antenna(load_design(tmp_path / "b.toml"))

        def states(self, text, **bench):
            (tmp_path / "s.csv").write_text(text)
            return read_state_table(self.antenna(**bench), tmp_path / "s.csv")

        def read(self, text, states=STATES, mount=None, **bench):
            """With no `states`, they are in the readings' file."""
            (tmp_path / "s.csv").write_text(states or text)
            (tmp_path / "r.csv").write_text(text)
            source = ReadingsSource(
                tmp_path / ("r.csv" if states else "s.csv"), mount=mount or Mount()
            )
            with warnings.catch_warnings(record=True, action="always") as caught:
                table, readings = read_measurement(
                    self.antenna(**bench), tmp_path / "s.csv", source
                )
            self.notes = "\n".join(str(each.message) for each in caught)
            self.labels = table.labels[readings.state].tolist()
            self.db = 20 * np.log10(abs(readings.values[:, 0]))
            return readings

    return Lab()


def long(part, values, setting="word", first=1):
    rows = [f"5,{n},{value}" for n, value in enumerate(values, first)]
    return "\n".join([f"state,{part},{setting}", *rows[::-1]]) + "\n"


@pytest.mark.parametrize(
    ("text", "bench", "expected"),
    [
        (long("element", "10110001"), {}, "10110001"),
        (long("element", "10110001", first=0), {}, "10110001"),
        (long("group", "1011"), {"antenna": COLUMNS}, "10111011"),
        (long("row", "10"), {}, "11110000"),
        ("state,group,word\n5,7,1\n5,0,0\n", {"antenna": LISTED}, "11110000"),
        ("state,bits\n5,01\n", {"antenna": LISTED}, "11110000"),
        (
            "state,row,column,word\n"
            + "".join(f"5,{r},{c},{int((r, c) == (2, 1))}\n" for c in range(1, 5) for r in (1, 2)),
            {},
            "00001000",
        ),
        ("state,words\n5,w01230321\n", {"cell": TWO_BITS}, "01230321"),
        ("state,setup\n5,01230321\n", {"cell": TWO_BITS}, "01230321"),
        ("state,word\n5,0123\n", {"cell": TWO_BITS}, "01230123"),
        ("state,x\n5,0x1B39\n", {"cell": TWO_BITS}, "01230321"),
        ("state,bits\n5,0001101100111001\n", {"cell": TWO_BITS}, "01230321"),
        ('state,pattern\n5,"[0, 1, 2, 3, 0, 3, 2, 1]"\n', {"cell": TWO_BITS}, "01230321"),
        ("id;config\n5;0 1 2 3\n", {"cell": TWO_BITS}, "01230123"),
        ("Pattern list, state and phase\nstate,hex\n5,B1\n", {}, "10110001"),
        ("state,hex_lsb_first\n5,0xB1\n", {}, "10001101"),
        ("state,hex\n5,0x1\n6,0xff\n", {}, "00000001"),
        (
            "state,hex\n5.000000000000000000e+00,0x1\n6.000000000000000000e+00,0xff\n",
            {},
            "00000001",
        ),
        ("state,row_hex\n5,0xB\n", {}, "10111011"),
        ("state,hex\n5,0x2\n", {"antenna": 'groups = "rows"'}, "11110000"),
        ("state,w8,w1,w2,w3,w4,w5,w6,w7\n5,1,1,0,1,1,0,0,0\n", {}, "10110001"),
        ("state,col0,col1,col2,col3\n5,1,0,1,1\n", {}, "10111011"),
        ("state,1,2,3,4\n5,1,0,1,1\n", {"antenna": COLUMNS}, "10111011"),
    ],
)
def test_states_in_any_layout_give_each_element_its_word(lab, text, bench, expected):
    table = lab.states(text, **bench)
    assert (table.labels[0], table.values[0].tolist()) == (5, [int(word) for word in expected])


def test_rotations_are_given_for_each_group(lab):
    text = long("group", [0, 45, 90, 135], "rotation_deg")
    table = lab.states(text, cell='kind = "rotation"', antenna=COLUMNS)
    assert table.values.tolist() == [[0, 45, 90, 135] * 2]


def test_columns_of_phases_become_the_nearest_words(lab):
    header = ",".join(f"phase_{n}_deg" for n in range(1, 5))
    table = lab.states(f"state,{header}\n1,0,90,185,270\n", cell=TWO_BITS)
    assert table.settings(lab.antenna(TWO_BITS).cell).tolist() == [[0, 1, 2, 3] * 2]


@pytest.mark.parametrize(
    ("text", "bench", "message"),
    [
        ("state,hex\n1,0x123\n", {}, "3 hexadecimal digits, which does not fit 8 elements"),
        ("state,bits\n1,10110001\n2,110001\n3,11110000\n", {}, "line 3: .*keep leading zeros"),
        ("state,hex\n1,0x1f\n2,0xzz\n3,0x00\n", {}, "line 3: hex '0xzz'"),
        ("state,words\n1,10120001\n", {}, "state 1: word of element 4: 2"),
        ("state,hex\n1,0x10\n1,0x11\n", {}, "line 3: state 1 has other settings on line 2"),
        ("state,hex_a,hex_b\n1,0x10,0x11\n", {}, "could each hold the states"),
        ("state,hex\n1,0x10\n", {"antenna": COLUMNS}, "state 1: elements 4 and 8 are in one group"),
        ("state,hex\n1,0x7\n", {"antenna": 'groups = "rows"'}, "in one group|more than 2 bits"),
        (long("group", "1011"), {}, "no antenna.groups"),
        (long("group", "101"), {"antenna": COLUMNS}, "3 groups, not 4"),
        ("state,group,word\n5,1,1\n5,0,0\n", {"antenna": LISTED}, "line 2: .*no group 1"),
        ("state,hex\n1,0x10\nNaN,0x11\n", {}, "line 3: state is 'NaN'"),
        (long("element", "10110001").replace("5,3", "x5,3"), {}, "line 7: state 'x5'"),
        ("state,note\n1,x\n", {}, "found no states"),
    ],
)
def test_states_that_could_be_misread_are_refused(lab, text, bench, message):
    with pytest.raises(InputError, match=message):
        lab.states(text, **bench)


@pytest.mark.parametrize(
    ("text", "states"),
    [
        ("state,azimuth_deg,db\n7,-30,-1\n7,30,-2\n3,-30,-3\n3,30,-4\n", STATES),
        ("state,u,v,dbm\n7,-.5,0,-1\n7,.5,0,-2\n3,-.5,0,-3\n3,.5,0,-4\n", STATES),
        ("Pattern ID,Pan,RSSI\n7,-30,-1\n7,30,-2\n3,-30,-3\n3,30,-4\n", STATES),
        ("state,angle,S21 (dB)\n7,-30,-1\n7,30,-2\n3,-30,-3\n3,30,-4\n", STATES),
        ("state,dbm_at_-30,dbm_at_30\n7,-1,-2\n3,-3,-4\n", STATES),
        ("state,-30,30\n7,-1,-2\n3,-3,-4\n", STATES),
        ("state;-30,0°;30,0°\n7;-1,0;-2\n3;-3;-4\n", STATES),
        ("state,s21_db_azm30_el0,s21_db_az30_el0\n7,-1,-2\n3,-3,-4\n", STATES),
        ("state,theta=-30 (dB),theta=30 (dB)\n7,-1,-2\n3,-3,-4\n", STATES),
        ("head_azimuth_deg,dbm_state_7,dbm_state_3\n-30,-1,-3\n30,-2,-4\n", STATES),
        ("azimuth_deg,3,7\n-30,-3,-1\n30,-4,-2\n", STATES),
        ("state,hex,db_-30deg,db_30deg\n7,0x0f,-1,-2\n3,0xa0,-3,-4\n", None),
        ("state,hex,az_deg,db\n7,0f,-30,-1\n3,a0,-30,-3\n7,0f,30,-2\n3,a0,30,-4\n", None),
    ],
)
def test_readings_in_any_layout_have_their_state_and_direction(lab, text, states):
    readings = lab.read(text, states)
    found = sorted(zip(lab.db.round(9), lab.labels, readings.directions.round(9), strict=True))
    assert found == [(-4, 3, 0.5), (-3, 3, -0.5), (-2, 7, 0.5), (-1, 7, -0.5)]
    assert "ignored" not in lab.notes


@pytest.mark.parametrize(
    "text", ["state,db\nright 2,-1\nleft,-2\n", "u,v,dbm_right 2,dbm_left\n0,0,-1,-2\n"]
)
def test_states_may_have_names(lab, text):
    lab.read(text, "name,hex\nleft,0x0f\nright 2,0xf0\n")
    assert (lab.labels, lab.db.round(9).tolist()) == (["right 2", "left"], [-1, -2])


def test_wide_readings_may_have_a_phase(lab):
    readings = lab.read("state,re_az_0,im_az_0,re_az_30,im_az_30\n7,1,2,3,4\n")
    assert (readings.has_phase, readings.values[:, 0].tolist()) == (True, [1 + 2j, 3 + 4j])


def test_a_fixed_probe_needs_no_direction_and_every_other_column_is_named(lab):
    text = "n,hex,dbm,time,operator\n0,0xB,-40,12:00,A\n9,0x1,-50,12:01,B\n"
    readings = lab.read(text, None, probe="theta_deg = 30\nphi_deg = 90")
    assert readings.directions == pytest.approx([0.5j, 0.5j])
    assert (lab.labels, readings.direction_columns) == ([1, 2], {})
    assert "ignored the columns 'n', 'time', 'operator'" in lab.notes
    assert "one row from the left" in lab.notes


def test_a_turntables_angles_go_through_its_zeros_and_signs(lab):
    """The probe is 10° off the axis, so a turn of +20° puts it at 30°."""
    text = "state,head_azimuth_deg,db\n7,70,-1\n7,100,-2\n"
    readings = lab.read(text, mount=Mount((90, 0), (-1, 1)), probe="theta_deg = 10")
    assert readings.directions == pytest.approx([0.5, 0])
    assert readings.direction_columns["head_azimuth_deg"].tolist() == [70, 100]


def test_readings_that_cannot_be_used_are_left_out_and_counted(lab):
    feed = 'feed = { distance_mm = 900, theta_deg = -40, q = 4, fixed_in = "room" }'
    text = (
        "state,db_az_-120,db_az_-60,db_az_0,db_az_60,db_az_90\n7,-1,-2,-3,-4,-5\n3,-1,NaN,,-4,-5\n"
    )
    readings = lab.read(text, antenna=feed)
    assert (lab.db.round(9).tolist(), readings.unusable) == ([-3, -4, -4], 7)
    assert readings.origin(2) == "line 3 (db_az_60)"
    for cause in ("as behind the surface", "at the horizon", "lit from behind", "empty"):
        assert cause in lab.notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("state,azimuth_deg,db\n7,180,-1\n", "every reading is behind.*zero_deg"),
        ("state,rx_dbm,ref_dbm\n7,-1,-2\n", "could each be db"),
        ("state,db_1,db_2,db_3\n7,-1,-2,-3\n", "say what the numbers"),
        ("state,-30,30\n7,0.1,0.2\n", "give no unit"),
        ("state,db_az_30,db_az_30.0\n7,-1,-2\n", "are one reading"),
        ("state,db_az_30,db_el_10\n7,-1,-2\n", "laid out differently"),
        ("state,azimuth,db\n7,0.52,-1\n", "degrees or radians"),
        ("state,steer_deg,db\n7,0,-1\n7,10,-2\n", "no column gives a direction"),
        ("state,position,db\n7,0,-1\n7,10,-2\n", "no column gives a direction"),
        ("u,v,db_state_7,db_state_4\n0,0,-1,-2\n", "not in the plan: 4"),
        ("state,frequncy_ghz,db\n7,10,-1\n", "did you mean frequency_ghz"),
        ("db\n-1\n", "no column state"),
    ],
)
def test_readings_that_could_be_misread_are_refused(lab, text, message):
    with pytest.raises(InputError, match=message):
        lab.read(text)


@pytest.mark.skipif(not MEASURED.is_dir(), reason="the measured sets are not beside the repository")
@pytest.mark.parametrize(
    ("name", "states", "counts", "words"),
    [
        ("darmstadt", "states", (1891, 1891 * 59), {1: "62626262621515151515"}),
        ("columns", "readings", (324, 324), {2: "0111111111111110" * 2}),
        ("poznan", "states", (27, 27 * 442), {3: "1" + "0" * 255, 4: "0" * 255 + "1"}),
    ],
)
def test_the_measured_sets_are_read_as_they_are(name, states, counts, words):
    folder = MEASURED / name
    antenna = build_antenna(load_design(folder / "bench.toml"))
    source = ReadingsSource(
        folder / "readings.csv", mount=Mount((90 * (name == "poznan"), 0), (-1, 1))
    )
    table, readings = read_measurement(antenna, folder / f"{states}.csv", source)
    assert (len(table.labels), len(readings.state)) == counts
    for state, digits in words.items():
        assert "".join(f"{word:.0f}" for word in table.values[state - 1]).startswith(digits)
