"""A service on a thread of this process, with emulated hardware and ports of its own."""

import time
from collections.abc import Iterator
from concurrent.futures import wait
from contextlib import ExitStack, contextmanager
from pathlib import Path

from reflectra_controller.bench.bench import open_bench
from reflectra_controller.bench.hardware.bench_file import load_bench
from reflectra_controller.client import Client
from reflectra_controller.errors import BenchError
from reflectra_controller.examples import bench_path
from reflectra_controller.futures import in_thread
from reflectra_controller.service.ports import listen
from reflectra_controller.service.server import Service
from reflectra_synthesis.description.schema import parse

_TIMEOUT_S = 60.0


@contextmanager
def emulated_service(bench: str, data: Path, speed: float) -> Iterator[Client]:
    """It yields once the boards have answered. Beams may still be in synthesis."""
    spec = load_bench(bench_path(bench))
    truth = parse(type(spec.emulator), spec.emulator.table() | {"speed": speed})
    with ExitStack() as stack:
        http, mqtt = stack.enter_context(listen(0)), stack.enter_context(listen(0))
        opened = open_bench(spec.model_copy(update={"emulator": truth}), data, emulate=True)
        service = Service(opened, http, mqtt)
        running = in_thread(lambda: service.run(lambda: None))
        stack.callback(running.result, _TIMEOUT_S)
        stack.callback(service.end)
        deadline_s = time.monotonic() + _TIMEOUT_S
        while opened.state().status == "starting":
            if wait([running], 0.01).done or time.monotonic() > deadline_s:
                raise BenchError(f"the emulated bench {spec.name} did not start")
        client = stack.enter_context(Client(service.url, token=""))
        client.state()  # It is answered once the service is up.
        yield client
