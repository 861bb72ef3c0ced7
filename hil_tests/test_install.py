"""The package works away from the checkout, installed from a wheel or from a git URL."""

import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import httpx
import pytest

from hil_tests.served import Served

ROOT = Path(__file__).parent.parent
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


def check_console(url):
    """Every file of the pages is served as it is in the checkout, and so are their libraries."""
    source = ROOT / "controller/reflectra_controller/service"
    files = [path for path in source.glob("*/**/*") if path.suffix in (".html", ".css", ".js")]
    assert len(files) > 10
    with httpx.Client(base_url=url, trust_env=False, timeout=60) as http:
        assert http.get("/").content == (source / "console/index.html").read_bytes()
        for path in files:
            assert http.get(path.relative_to(source).as_posix()).content == path.read_bytes()
        assert "plotly.js" in http.get("/console/plotly.min.js").text[:100]
        assert "SwaggerUIBundle" in http.get("/reference/swagger-ui-bundle.js").text
        assert http.get("/api/v1/pattern").json()["figures"]["theta_deg"] == pytest.approx(
            25, abs=1
        )


@pytest.fixture
def wheel(tmp_path):
    run(*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, ROOT)
    return next(tmp_path.glob("*.whl"))


@pytest.fixture
def git_url(tmp_path, require_tool):
    git, copy = require_tool("git"), tmp_path / "copy"
    shutil.copytree(
        ROOT, copy, ignore=shutil.ignore_patterns(".venv", "node_modules", ".git", ".*cache")
    )
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for words in (["init"], ["add", "."], [*identity, "commit", "--message=copy"]):
        run(git, *words, cwd=copy)
    return f"git+{copy.as_uri()}"


@pytest.mark.skipif(sys.platform == "win32", reason="it assumes a POSIX environment's layout")
@pytest.mark.parametrize("source", ["wheel", "git_url"])
def test_an_installed_copy_serves_the_demo(source, request, tmp_path):
    """The new environment borrows this one's libraries, so that the test needs no network."""
    python = tmp_path / "env/bin/python"
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "env")
    packages = Path(run(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))"))
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    origin = request.getfixturevalue(source)
    run(python, *PIP[1:], "install", *OFFLINE, "--ignore-installed", origin, cwd=tmp_path)
    found = run(python, "-c", "import reflectra_controller as r; print(r.__file__)", cwd=tmp_path)
    assert Path(found).is_relative_to(packages)
    run(python.with_name("reflectra"), "examples", cwd=tmp_path)
    assert (tmp_path / "examples/south-america.geojson").stat().st_size

    service = Served("demo", tmp_path, [python.with_name("reflectra")])
    try:
        service.start()
        assert service.command(action="apply", beam="left")["ok"]
        assert service.measure(-25)["db"] > service.measure(25)["db"] + 10
        check_console(service.http.base_url.copy_with(path="/"))
    finally:
        service.close()
