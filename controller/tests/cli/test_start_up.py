"""The quick commands stay quick, because they load nothing heavy."""

import json
import subprocess
import sys

import pytest
import typer

from controller.tests.service.peers import Served
from reflectra_controller.cli.app import COMMANDS, build

HEAVY = {"numpy", "scipy", "numba", "pydantic", "rich", "pygments", "fastapi", "paho", "serial"}
PROBE = """
import atexit, json, sys
atexit.register(lambda: print(json.dumps([*filter(sys.modules.get, sys.modules)]), file=sys.stderr))
from reflectra_controller.cli import main
main()
"""


def loaded_by(*arguments):
    command = [sys.executable, "-c", PROBE, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return done.stdout, {name.split(".")[0] for name in json.loads(done.stderr)}


def test_help_lists_every_command_and_loads_none():
    out, modules = loaded_by("--help")
    assert all(f"\n  {name} " in out for name in COMMANDS)
    assert "typer" in modules
    assert not modules & (HEAVY | {"httpx"})


def test_status_loads_only_the_client(tmp_path):
    with Served(tmp_path) as served:
        out, modules = loaded_by("status", "--url", served.url)
    assert "ready" in out
    assert "httpx" in modules
    assert modules & HEAVY <= {"pydantic"}  # typer checks option values with it


@pytest.mark.parametrize("name", COMMANDS)
def test_every_listed_command_exists(reflectra, name):
    result = reflectra(name, "--help")
    assert (result.status, result.out.split()[:3]) == (0, ["Usage:", "reflectra", name])


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_argument_and_option_has_help(name):
    commands = [typer.main.get_command(build([name])).commands[name]]
    for command in commands:
        commands += getattr(command, "commands", {}).values()
        assert [each.name for each in (command, *command.params) if not each.help] == []
