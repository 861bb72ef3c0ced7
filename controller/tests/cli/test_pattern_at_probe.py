"""`pattern` writes what a near probe reads, or the far field when asked."""

import csv
import json
import subprocess
import sys

import numpy as np
import pytest

BENCH = """[antenna]
frequency_ghz = 28
lattice = { kind = "rectangular", pitch_mm = 5, columns = 40, rows = 40 }
[probe]
distance_mm = 1000
"""


def run_pattern(folder, bench, *flags):
    (folder / "bench.toml").write_text(bench)
    (folder / "flat.csv").write_text("phase_deg\n" + "0\n" * 1600)
    command = ["pattern", "bench.toml", "flat.csv", "--samples", "7", "--json", *flags]
    done = subprocess.run(
        [sys.executable, "-m", "reflectra_controller", *command],
        cwd=folder,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("far", [False, True])
def test_the_file_has_the_probes_level_and_the_report_the_far_fields(tmp_path, far):
    report = run_pattern(tmp_path, BENCH, "--csv", "out.csv", *["--far-field"] * far)
    rows = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    x, y = np.meshgrid(*[5 * (np.arange(40) - 19.5)] * 2)
    r = np.sqrt(x**2 + y**2 + 1000**2)
    waves = np.ones(1600) if far else np.exp(-2j * np.pi * r * 28 / 299.792458) * 1000 / r
    expected_db = 20 * np.log10(abs(waves.sum()) / 40)
    assert max(float(row["db"]) for row in rows) == pytest.approx(expected_db, abs=0.01)
    assert report["gain_dbi"] == pytest.approx(10 * np.log10(1600))
    assert ("1000 mm away" in str(report.get("warnings"))) != far


def test_cuts_under_a_fixed_feed_stop_before_the_feed_goes_behind(tmp_path):
    feed = 'feed = { distance_mm = 900, theta_deg = -40, q = 4, fixed_in = "room" }\n[probe]'
    report = run_pattern(tmp_path, BENCH.replace("[probe]", feed), "--out", "out.cut")
    first_deg, step_deg, count = (tmp_path / "out.cut").read_text().splitlines()[1].split()[:3]
    assert (float(first_deg), float(step_deg), int(count)) == pytest.approx((-30, 30, 3))
    assert "fixed feed" in report["warnings"][0]
