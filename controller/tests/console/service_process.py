"""A real `reflectra serve` for the browser to talk to."""

import re
import subprocess
import sys

import httpx

from reflectra_controller import Client
from reflectra_controller.examples import bench_path

FAST = "\n[emulator]\nspeed = 50\n"


def demo(tables=FAST):
    """The text of the demo's bench file, with more tables."""
    return bench_path("demo").read_text(encoding="utf-8") + tables


class Service:
    """It keeps its port and data across `stop` and `start`. `http` is rooted at /api/v1."""

    def __init__(self, folder, text, *options):
        self.folder = folder
        self.file = folder / "bench.toml"
        self.file.write_text(text, encoding="utf-8")
        self.options = options
        self.port = 0
        self.start()
        self.client = Client(self.url)
        self.http = httpx.Client(base_url=f"{self.url}/api/v1", timeout=60, trust_env=False)

    def start(self):
        command = [sys.executable, "-m", "reflectra_controller", "serve", self.file, *self.options]
        command += ["--port", str(self.port), "--mqtt-port", "0", "--data", self.folder / "data"]
        log = self.folder / "service.log"
        with log.open("a") as errors:
            self.process = subprocess.Popen(
                command, stdout=subprocess.PIPE, stderr=errors, text=True
            )
        for line in self.process.stdout:
            if found := re.search(r"(http://[\w.]+:(\d+))/api/v1", line):
                self.url, self.port = found[1], int(found[2])
                return
        raise AssertionError(f"the service did not start:\n{log.read_text()}")

    def stop(self):
        self.process.terminate()
        try:
            self.process.wait(20)
        finally:
            self.process.kill()
            self.process.stdout.close()

    def close(self):
        self.http.close()
        self.stop()
