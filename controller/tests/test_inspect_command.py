"""`reflectra inspect`, on a small file of each kind."""

import json
import subprocess
import sys

import numpy as np
import pytest

from reflectra_controller.cli.inspect import inspect
from reflectra_controller.examples import bench_path
from reflectra_synthesis.errors import InputError

CUT = "".join(f"text\n-10 10 3 90 3 1 2\n{peak} 0 0 0\n1 0 0 0\n0 0 0 0\n" for peak in (2, 10))
# The phase falls by 100° at each step, so by 400° in all.
CELL = [(1, 170), (2, 70), (3, -30), (4, -130), (5, 130)]
PORT = "S(FloquetPort1:1,FloquetPort1:1)"
SPAN = {"kind": "cell table", "points": 5, "phase_span_deg": 400}
PEAK = {"peak_db": 20, "peak_theta_deg": 10, "peak_phi_deg": 270}
FILES = {
    "cut": (CUT, {"kind": "pattern", "points": 3, "polarization": "x"} | PEAK),
    "near": (
        "++++\n1\n1 3 3 3\n0 0\n-1 0 1 0\n2 1 0\n1 0 0 0 1 0\n0 0 0 10 1 0\n",
        {"kind": "near field", "points": 2, "peak_db": 20, "peak_x": 1},
    ),
    "cell": (
        "Freq [GHz];Size [mm];Phase [deg]\n"
        + "".join(f"{f};{s};{p}\n" for f in (10, 11) for s, p in CELL[::2] + CELL[1::2]),
        SPAN,
    ),
    "hfss": (
        f'"Theta [deg]","Phi [deg]",d [mm],"ang_deg({PORT}) [deg]"\n'
        + "".join(f"0,0,{s},{p}\n" for s, p in CELL),
        SPAN,
    ),
    "cst": (
        "".join(
            f'#Parameters = {{a=1; d={s}}}\n#"Frequency / GHz"\t"S1,1 [Phase]"\n9\t{p}\n10\t0\n'
            for s, p in [*CELL[::-1], CELL[0]]
        ),
        SPAN,
    ),
    "trace": (
        '#Parameters = {a=1}\n#"Frequency / THz"\t"S1,1 [Magnitude]"\n#---\n1\t-3\n2\t-40\n',
        {"kind": "trace", "points": 2, "least_db": -40},
    ),
    "pna": (
        "!CSV A.01.01\nBEGIN CH1_DATA\nFreq(Hz),S43(DB),S43(DEG)\n1e9,-3,0\n2e9,-5,0\nEND\n",
        {"kind": "analyser save", "points": 2},
    ),
    "mask": ("theta_deg,phi_deg,min_db,max_db\n0,0,-1,\n9,5,,-20\n", {"kind": "mask", "points": 2}),
    "elements": ("x (m),y (m)\n0,0\n.1,.1\n", {"kind": "element table", "points": 2}),
    "phases": ("element,phase_deg\n1,10\n2,20\n", {"kind": "phases", "points": 2}),
    "grid": ("10 20 30\n40 50 60\n", {"kind": "phases", "points": 6}),
    "plan": ("state,element,phase_deg\n1,1,0\n1,2,90\n", {"kind": "calibration plan"}),
    "readings": ("state,theta_deg,phi_deg,re,im\n1,0,0,1,0\n", {"kind": "readings", "points": 1}),
    "outline": ("Longitude,Latitude\n0,0\n5,0\n5,5\n", {"kind": "coverage", "format": "table"}),
    "geojson": (
        '{"type": "Polygon", "coordinates": [[[0, 0], [5, 0], [5, 5], [0, 0]]]}',
        {"kind": "coverage", "format": "GeoJSON"},
    ),
    "calibration": (
        '{"kind": "reflectra calibration", "format": 1, "report": {}, "source": [0, 1]}',
        {"kind": "calibration", "elements": 2},
    ),
}


@pytest.fixture
def report(tmp_path, capsys):
    def report(text, **options):
        (tmp_path / "file").write_text(text, encoding="utf-8")
        inspect(tmp_path / "file", as_json=True, **options)
        return json.loads(capsys.readouterr().out)

    return report


@pytest.mark.parametrize("name", FILES)
def test_each_kind(report, name):
    text, expected = FILES[name]
    found = report(text)
    assert {key: found[key] for key in expected} == pytest.approx(expected)


def test_a_save_gives_each_parameter_its_peak_and_least(report):
    found = report("# GHz S MA R 50\n1 1 0 .1 0 .5 0 1 0\n2 1 0 .01 0 .5 0 1 0\n")
    assert found["parameters"]["S21"] == pytest.approx(
        {"peak_db": -20, "peak_ghz": 1, "least_db": -40, "least_ghz": 2}
    )


def test_a_log_has_points_for_each_frequency(report):
    log = "".join(f"{turn};0;1;{f};-40\r" for f in (3e9, 4e9) for turn in (0, 5, 10))
    found = report(log, columns="azimuth_deg,elevation_deg,state,hz,dbm")
    assert (found["points"], found["ranges"]["frequency_ghz"]) == (3, pytest.approx([3, 4]))


def test_a_bench(report):
    assert report(bench_path("demo").read_text(encoding="utf-8"))["kind"] == "bench file"


def test_a_plot_shows_the_cut(report, tmp_path):
    from reflectra_synthesis.inspection.plots import draw
    from reflectra_synthesis.inspection.recognise import inspect_file

    report("text\n-2 1 5 30 3 1 2\n" + "1 0 0 0\n" * 4 + "10 0 0 0\n", plot=tmp_path / "cut.png")
    assert (tmp_path / "cut.png").read_bytes().startswith(b"\x89PNG")
    (line,) = draw("$", inspect_file(tmp_path / "file")).axes[1].lines
    assert line.get_xydata() == pytest.approx(np.array([[-2, -1, 0, 1, 2], [0, 0, 0, 0, 20]]).T)


@pytest.mark.parametrize("text", ["", "Dear all,\nhello\n", "a,b\n1,2\n", "\0\1\2\0\3", '{"a": 1}'])
def test_other_files_are_refused(report, text):
    with pytest.raises(InputError, match=r"not a kind of file|not a GeoJSON"):
        report(text)


def test_a_warning_is_one_plain_line(tmp_path):
    (path := tmp_path / "short.cut").write_text(CUT[:-4])
    command = [sys.executable, "-m", "reflectra_controller", "inspect", path, "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    message = f"{path}, line 10: the last row is cut short, and was left out"
    assert done.stderr == f"warning: {message}\n"
    assert json.loads(done.stdout)["warnings"] == [message]
