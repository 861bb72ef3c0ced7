"""The memory that downloads from a bench of 2,025 cells take, and a stop's answer meanwhile."""

import re
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil  # type: ignore[import-untyped, unused-ignore]

from benchmarks.board_end import running
from reflectra_controller import Client
from reflectra_controller.futures import in_thread

_BENCH = """
[antenna]
frequency_ghz = 7.0
lattice = { kind = "rectangular", pitch_mm = 20, columns = 45, rows = 45 }
feed = { position_mm = [0, 0, 900], q = 6 }
[cell]
kind = "shifter"
bits = 4
[emulator]
speed = 1000
"""
_REFLECTRA = sys.executable, "-m", "reflectra_controller"
_DOWNLOADS = {
    "A calibration's states": "export 1 --states states.csv",
    "A scan as CSV": "export 2 points.csv",
    "As NetCDF": "export 2 points.nc",
    "As Touchstone": "export 2 points.s2p.zip",
    "A backup": "backup backup.sqlite",
}


def _fill(client: Client) -> None:
    """Run 1 is a calibration, which fixes its states as it begins. Run 2 is a wide scan."""
    run = client.calibrate()
    while not (run := client.run(run))["points_done"]:
        assert run["status"] in ("queued", "running"), run["error"]
        time.sleep(0.1)
    client.stop()
    client.define("first", steer={"theta_deg": 0})
    theta_deg, frequency_ghz = np.linspace(-60, 60, 1000), np.linspace(6.9, 7.1, 501)
    run = client.wait(client.scan(theta_deg, beam="first", frequency_ghz=frequency_ghz))
    assert run["status"] == "done", run["error"]


def _mib(*processes: psutil.Process) -> float:
    """What the largest of them has resident."""
    sizes = [0]
    for process in processes:
        with suppress(psutil.Error):  # It has just ended.
            sizes.append(process.memory_info().rss)
    return float(max(sizes) / 2**20)


def _watched(client: Client, service: psutil.Process, child: "subprocess.Popen[bytes]") -> str:
    """The memory and the stops' times until `child` ends."""

    def peaks() -> list[float]:
        command, most = psutil.Process(child.pid), np.zeros(3)
        while child.poll() is None:
            most = np.maximum(most, [_mib(service), _mib(*service.children()), _mib(command)])
            time.sleep(0.02)
        return list(most)

    before, memory, taken = _mib(service), in_thread(peaks), []
    while not memory.done():
        began = time.perf_counter()
        client.stop()
        taken.append(1e3 * (time.perf_counter() - began))
        time.sleep(0.02)
    assert child.returncode == 0
    own, worker, command = memory.result()
    stops = " | ".join(f"{value:.1f}" for value in np.percentile(taken, [50, 99, 100]))
    return f"{max(own - before, 0):.0f} | {worker:.0f} | {command:.0f} | {stops}"


def run() -> str:
    rows = [
        "| Download | MiB | Seconds | Service grows by, MiB | Largest worker, MiB | Command, MiB "
        "| Stop: median, ms | 99% | Worst |",
        "|---|---|---|---|---|---|---|---|---|",
    ]
    with TemporaryDirectory() as folder:
        bench = Path(folder, "bench.toml")
        bench.write_text(_BENCH)
        options = "--port", 0, "--mqtt-port", 0, "--data", Path(folder, "data")
        with running(*_REFLECTRA, "serve", bench, *options) as served:
            assert served.stdout
            found = (re.search(r"REST +(http://[\d.]+:\d+)", line) for line in served.stdout)
            url, service = next(match[1] for match in found if match), psutil.Process(served.pid)
            with Client(url) as client:
                _fill(client)
                with subprocess.Popen([sys.executable, "-c", "import time; time.sleep(5)"]) as idle:
                    rows.append(f"| None | | | {_watched(client, service, idle)} |")
                for name, words in _DOWNLOADS.items():
                    command, began = [*_REFLECTRA, *words.split(), "--url", url], time.monotonic()
                    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as child:
                        figures = _watched(client, service, child)
                    size = Path(folder, words.split()[-1]).stat().st_size / 2**20
                    rows.append(
                        f"| {name} | {size:.0f} | {time.monotonic() - began:.1f} | {figures} |"
                    )
    return "\n".join(rows)
