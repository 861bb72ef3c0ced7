"""Options and fixtures that every suite shares."""

import os
import shutil
import subprocess

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("quick")

# Browsers, whole services, outside solvers and full-size designs. Single tests carry the marker.
SLOW = """
    controller/tests/console
    controller/tests/bench/hardware/test_real_cells.py
    controller/tests/bench/runs/test_calibration_demo.py
    controller/tests/bench/runs/test_calibration_warnings.py
    controller/tests/cli/test_cluster.py
    controller/tests/cli/test_codebook.py
    controller/tests/cli/test_flash.py
    controller/tests/emulator/test_spectrum.py
    controller/tests/operations/test_process.py
    controller/tests/service/test_openapi.py
    controller/tests/test_paper_examples.py
    hil_tests
    synthesis/tests/calibration/test_gain.py
    synthesis/tests/calibration/test_nec.py
    synthesis/tests/cells/test_cell_solver.py
    synthesis/tests/cells/test_solved_tables.py
    synthesis/tests/pipeline/test_printed.py
    synthesis/tests/search/test_search.py
    synthesis/tests/solvers/test_cell_geometry.py
"""


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    slow = [(config.rootpath / name).resolve(strict=True) for name in SLOW.split()]
    for item in items:
        if any(item.path.resolve().is_relative_to(path) for path in slow):
            item.add_marker(pytest.mark.slow)


def pytest_addoption(parser):
    parser.addoption(
        "--bench",
        help="what hil_tests runs on: emulator, simavr, or the bench file of a lab's own "
        "hardware (default: emulator, then simavr)",
    )
    parser.addoption(
        "--campaign",
        choices=("short", "long"),
        default="short",
        help="the form of the fault campaign in hil_tests/campaign (default: short)",
    )
    parser.addoption("--seed", type=int, default=0, help="of the fault campaign (default: 0)")


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """Cell tables are kept apart from the user's."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("REFLECTRA_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session", autouse=True)
def own_tokens(tmp_path_factory):
    """The user's tokens would lock the services that tests start."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CONFIG_HOME", str(tmp_path_factory.mktemp("config")))
        for name in list(os.environ):
            if name.startswith("REFLECTRA_") and "TOKEN" in name:
                patch.delenv(name)
        yield


def do_without(name):
    give_up = pytest.fail if os.environ.get("CI") else pytest.skip
    give_up(f"{name} is not installed: tools/debian-packages lists what the tests use")


@pytest.fixture(scope="session")
def require_tool():
    """Find an outside program. Without it a test skips, but in CI it fails."""

    def find(name):
        path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/usr/local/sbin")
        if path is None:
            do_without(name)
        return path

    return find


@pytest.fixture(scope="session")
def simavr(require_tool):
    """Build the harness that runs the firmware. A lack of simavr counts as a missing tool."""
    from firmware.sim.chip import harness

    require_tool("make")
    probe = [require_tool("cc"), "-E", "-include", "simavr/sim_avr.h", "-xc", os.devnull]
    if subprocess.run(probe, capture_output=True).returncode:
        do_without("libsimavr-dev")
    harness()
