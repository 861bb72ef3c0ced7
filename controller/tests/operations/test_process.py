"""`reflectra serve` as a process, with a board on a pseudo-terminal: signals, kills, restarts."""

import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, closing, suppress

import numpy as np
import psutil
import pytest

from controller.tests.operations.kept import BENCH, kept_store, rows
from controller.tests.service.peers import PATIENCE_S, Peer, eventually, free_port
from reflectra_controller import Client
from reflectra_controller.bench.hardware.assembly import assemble
from reflectra_controller.bench.hardware.bench_file import load_bench
from reflectra_controller.bench.store.database import Database
from reflectra_controller.errors import Refused
from reflectra_controller.futures import in_thread
from reflectra_synthesis.workers.child import ChildProcess

# It never answers, ignores SIGTERM, and has a child of its own.
RECEIVER = """
[receiver]
driver = "command"
command = ["sh", "-c", "trap '' TERM; sleep 600 & touch reading; wait"]
"""
BEAM = "[beams.left]\nsteer = { theta_deg = 20 }\n"


class Rig:
    """Every start has the same ports and data folder."""

    def __init__(self, folder, stack):
        self.folder, self.stack = folder, stack
        self.store = folder / "data/reflectra.sqlite"
        self.port, self.mqtt_port = free_port(), free_port()
        self.client = stack.enter_context(Client(f"http://127.0.0.1:{self.port}"))
        text = BENCH.read_text().partition("[emulator]")[0]
        (folder / "board.toml").write_text(f'{text}[emulator]\nlink = "pty"')
        board = assemble(load_bench(folder / "board.toml"), emulate=True)
        emulation = stack.enter_context(closing(board)).emulation
        self._text = text.replace("/dev/reflectra-1", emulation.terminals[0].path)
        self.pulses_us, drive = np.zeros(9), emulation.array.cells.drive

        def watched(elements, inputs):
            self.pulses_us[elements] = inputs
            drive(elements, inputs)

        emulation.array.cells.drive = watched

    def launch(self, more="", *flags):
        """`more` goes on from the file's [motion] table."""
        (self.folder / "lab.toml").write_text(self._text + more)
        command = [sys.executable, "-m", "reflectra_controller", "serve", "lab.toml", *flags]
        command += ["--port", str(self.port), "--mqtt-port", str(self.mqtt_port), "--data", "data"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        self.process = subprocess.Popen(command, cwd=self.folder, process_group=0, **pipes)
        self.stack.enter_context(self.process)
        self.stack.callback(self.process.kill)

    def start(self, *arguments):
        self.launch(*arguments)
        assert self.process.stdout.readline(), self.process.stderr.read()
        eventually(lambda: self.client.health() == {"failing": []})

    def stuck_run(self):
        run = self.client.start("scan", theta_deg=0)
        eventually((self.folder / "reading").exists)
        return run

    def children(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def stop(self, number):
        """As a terminal or systemd does. Gives the log."""
        children = self.children()
        os.killpg(self.process.pid, number)
        log = self.process.communicate(timeout=PATIENCE_S)[1]
        assert self.process.returncode == 0 and "Traceback" not in log, log
        eventually(lambda: not any(map(lives, children)))
        return log


def lives(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.fixture
def rig(tmp_path):
    with ExitStack() as stack:
        yield Rig(tmp_path, stack)


def test_ctrl_c_in_a_run_and_a_synthesis_holds_the_servos_and_says_so(rig):
    rig.start(RECEIVER + BEAM)
    assert rig.client.beam("left")["status"] == "synthesizing"
    freeze(rig, "compute.child")
    rig.client.set(rotation_deg=[90] * 9)
    held = rig.pulses_us.copy()
    rig.stuck_run()
    with Peer(rig.mqtt_port, "kept") as peer:
        peer.await_online()
        log = rig.stop(signal.SIGINT)
        peer.await_online(False)
    assert held.all() and (rig.pulses_us == held).all()
    assert rows(rig.store, "SELECT status FROM runs") == [("interrupted",)]
    lines = [re.fullmatch(r"\d{4}-\S+ INFO (.*)", line)[1] for line in log.splitlines()]
    assert re.match(rf"Reflectra \d\S+ starts kept .* data in {rig.store.parent}$", lines[0])
    assert lines[1:] == [
        "run 1 (scan, by rest 127.0.0.1) starts at point 1 of 1",
        "run 1 is interrupted, with 0 of 1 points",
        "Reflectra has stopped",
    ]


def freeze(rig, module):
    """A process that is stopped runs none of its code, like one that is stuck."""
    (worker,) = eventually(lambda: [c for c in rig.children() if module in " ".join(c.cmdline())])
    worker.suspend()


def test_a_kill_leaves_no_child_and_no_lock_and_sigterm_releases_as_configured(rig):
    rig.start(RECEIVER + BEAM)
    freeze(rig, "compute.child")
    run = rig.stuck_run()
    with pytest.raises(Refused, match="another service"):
        Database(rig.store.parent)
    children = rig.children()
    assert "sleep" in [child.name() for child in children]
    with Peer(rig.mqtt_port, "kept"):  # Open connections must not keep the ports.
        rig.process.kill()
        rig.process.wait()
        rig.start("release_on_stop = true", "--log-level", "warning")
    eventually(lambda: not any(map(lives, children)))
    assert rig.client.run(run)["status"] == "interrupted"

    rig.client.set(rotation_deg=[90] * 9)
    assert rig.pulses_us.all()
    (warning,) = rig.stop(signal.SIGTERM).splitlines()
    assert warning.endswith("WARNING run 1 by rest 127.0.0.1 was cut off")
    assert not rig.pulses_us.any()


def test_sigterm_ends_a_move_a_restore_and_transfers_that_have_stalled(rig):
    kept_store(rig.store, change="INSERT INTO bench_files VALUES ('', hex(zeroblob(8e6)));")
    rig.start("settle_s = 30")
    upload, download = (
        rig.stack.enter_context(socket.create_connection(("127.0.0.1", rig.port))) for _ in "12"
    )
    upload.sendall(b"POST /api/v1/restore HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n")
    download.sendall(b"GET /api/v1/backup HTTP/1.1\r\nHost: localhost\r\n\r\n")
    assert download.recv(12) == b"HTTP/1.1 200"
    restoring = in_thread(lambda: rig.client.restore(kept_store(rig.folder / "backup")))
    freeze(rig, "backup_check")
    moving = in_thread(lambda: rig.client.set(rotation_deg=[90] * 9))
    eventually(rig.pulses_us.any)
    os.kill(rig.process.pid, signal.SIGTERM)  # `timeout` sends one so, and one to the group.
    rig.stop(signal.SIGTERM)
    assert moving.exception(PATIENCE_S).code == restoring.exception(PATIENCE_S).code == 409
    assert not rig.pulses_us.any() and not list(rig.store.parent.glob(".*"))


@pytest.mark.parametrize(
    ("number", "moment"),
    [(signal.SIGINT, "numpy"), (signal.SIGTERM, "pydantic_core"), (signal.SIGINT, None)],
)
def test_a_signal_during_start_up_is_a_clean_stop_too(rig, number, moment):
    rig.launch(BEAM)
    process = psutil.Process(rig.process.pid)
    if moment:
        eventually(lambda: any(moment in part.path for part in process.memory_maps()))
    else:
        eventually(rig.store.exists)
    rig.stop(number)
    assert not rig.pulses_us.any()
    Database(rig.store.parent).close()


def test_a_child_that_has_been_reaped_leaves_nothing_behind():
    own = psutil.Process()
    before = own.children(), own.num_fds()
    with ChildProcess(["true"], process_group=0) as child:
        assert child.wait() == 0
    with pytest.raises(FileNotFoundError):
        ChildProcess(["no-such-program"], process_group=0)
    after = own.children(), own.num_fds()
    assert set(after[0]) <= set(before[0]) and after[1] <= before[1]


def test_a_codebooks_worker_stuck_in_native_code_dies_with_a_killed_command(tmp_path, monkeypatch):
    """This pattern backtracks for ever, and `re` holds the interpreter's lock meanwhile."""
    (tmp_path / "stuck.py").write_text(
        "import os, re\n"
        "def begin():\n"
        "    return lambda job: (os.mkdir('begun'), re.match('(a*)*b', 'a' * 99))\n"
    )
    script = (
        "import stuck\n"
        "from reflectra_synthesis.workers.pool import run_jobs\n"
        "from reflectra_synthesis.workers.work import Work\n"
        "list(run_jobs(Work(stuck.begin, {}), [1, 2]))"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path) as command:
        try:
            eventually((tmp_path / "begun").exists)
            time.sleep(0.05)
            children = psutil.Process(command.pid).children(recursive=True)
        finally:
            command.kill()
    assert children
    eventually(lambda: not any(map(lives, children)))


def test_a_switch_that_a_kill_cut_off_is_the_last_in_the_log(rig):
    slow = f"speed_deg_per_s = 2\n{BEAM}"
    rig.start(slow)
    switch = in_thread(lambda: rig.client.apply("left"))
    eventually(rig.pulses_us.any)
    rig.process.kill()
    rig.process.wait()
    assert switch.exception(PATIENCE_S)
    rig.start(slow)
    last = rig.client.log(1)[0]
    assert (last["who"], last["action"], last["subject"]) == ("rest 127.0.0.1", "apply", "left")
    assert "the service went down" in last["error"]
