"""The tutorial's script, as it stands on its page, against the demo with only its speed raised."""

import math
import os
import re
import subprocess
import sys
from pathlib import Path
from statistics import fmean

import pytest

from hil_tests.served import Served, answer
from reflectra_controller.examples import bench_path

PAGE = Path(__file__).parent.parent / "docs/tutorials/calibration.md"


def trough_db(cut):
    """The mean power from 35° on, against the peak."""
    power = {float(point["theta_deg"]): 10 ** (float(point["db"]) / 10) for point in cut}
    return 10 * math.log10(fmean(p for at, p in power.items() if at >= 35) / max(power.values()))


@pytest.mark.timeout(600)
def test_the_tutorial_deepens_the_trough_and_plots_it(tmp_path):
    (script,) = re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    assert len(script.splitlines()) < 20
    bench_file = tmp_path / "demo.toml"
    bench_file.write_text(bench_path("demo").read_text() + "\n[emulator]\nspeed = 1000\n")
    service = Served(bench_file, tmp_path)
    try:
        service.start()
        url = str(service.http.base_url)
        environment = os.environ | {"REFLECTRA_URL": url, "MPLBACKEND": "Agg"}
        subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
        runs = answer(service.http.get("/runs"))[::-1]
        assert {run["status"] for run in runs} == {"done"}
        cuts = [service.points(run["id"]) for run in runs if run["kind"] == "scan"]
    finally:
        service.close()
    before_db, calibrated_db, refined_db = map(trough_db, cuts)
    assert max(calibrated_db, refined_db) < min(before_db - 6, -44), (before_db, refined_db)
    assert (tmp_path / "quiet.png").read_bytes().startswith(b"\x89PNG")
