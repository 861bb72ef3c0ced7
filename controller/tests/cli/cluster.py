"""A real Dask scheduler and its worker processes, all on loopback."""

import json
import os
import subprocess
import sys
from pathlib import Path

from controller.tests.bench.lab import until

_DASK = (sys.executable, "-m", "dask")
_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class Cluster:
    def __init__(self, folder):
        self._folder, self._processes = folder, []
        file = folder / "scheduler.json"
        self._start("scheduler", "--port", "0", "--scheduler-file", file)
        self.address = json.loads(until(lambda: _whole(file)))["address"]

    def add_worker(self):
        return self._start("worker", self.address, "--no-nanny", "--nthreads", "1")

    def close(self):
        for process in self._processes:
            process.kill()
            process.wait()

    def _start(self, *words):
        # The workers are told of the scheduler too, as they may be on a real cluster.
        named = {"REFLECTRA_SCHEDULER": self.address} if self._processes else {}
        paths = filter(None, [str(Path(__file__).parents[3]), os.environ.get("PYTHONPATH")])
        own = {"PYTHONPATH": os.pathsep.join(paths), "DASK_TEMPORARY_DIRECTORY": "."}
        with (self._folder / f"{len(self._processes)}.log").open("w") as log:
            process = subprocess.Popen(
                [*_DASK, *map(str, words), *_LOOPBACK],
                cwd=self._folder,
                env=os.environ | own | named,
                stderr=log,
            )
        self._processes.append(process)
        return process


def _whole(file):
    text = file.read_text() if file.exists() else ""
    return text.strip().endswith("}") and text
