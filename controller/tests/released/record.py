"""Records a release's surface and files: `python -m controller.tests.released.record COMMIT`.

Run it with that release installed. What it writes is never edited.
"""

import shutil
import sys
import tempfile
from pathlib import Path
from unittest import mock

import httpx

from controller.tests.operations.kept import BOARDLESS
from controller.tests.released import declared, observed
from controller.tests.service.peers import BENCH, Served
from reflectra_controller.service.access import token_file

HERE = Path(__file__).parent
TOKEN = "rfl_only-for-these-tests"


def surface(folder):
    """Every fact of the installed Reflectra."""
    with Served(folder, text=BENCH.replace("speed = 50", "speed = 2000")) as served:
        openapi = httpx.get(f"{served.url}/openapi.json", trust_env=False).json()
        return {
            *declared.python_facts(),
            *declared.command_facts(),
            *declared.route_facts(openapi),
            *declared.bench_file_facts(),
            *declared.digest_facts(),
            *declared.serial_facts(),
            *declared.variable_facts(),
            *observed.library_facts(folder),
            *observed.client_facts(served, folder),
            *observed.mqtt_facts(served),
            *observed.command_line_facts(served, folder),
        }


def save_files(folder, release):
    with Served(folder, text=BOARDLESS) as served:
        bench = served.client
        bench.wait(bench.scan([-40, -20, 0, 20, 40], beam="left", note="20° left"))
        run = bench.wait(bench.calibrate(theta_deg=0, repeats=1, activate=True))
        bench.define("up", observed.UP)
        bench.apply("up")
        (release / "calibration.json").write_text(bench.calibration_file(run))
        bench.backup(release / "backup.sqlite")
    shutil.copy(folder / "lab.toml", release / "bench.toml")
    shutil.copy(folder / "data/reflectra.sqlite", release / "store.sqlite")
    with mock.patch("secrets.token_urlsafe", return_value=TOKEN.removeprefix("rfl_")):
        token_file.add(release / "tokens.json", "script", "operator")


if __name__ == "__main__":
    release = HERE / sys.argv[1]
    release.mkdir()
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        facts = sorted(surface(Path(first)))
        (release / "surface.txt").write_text("\n".join(facts) + "\n", encoding="utf-8")
        save_files(Path(second), release)
