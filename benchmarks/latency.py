"""From a request to the last serial byte of its switch, and the command line's start-up."""

import json
import shutil
import socket
import subprocess
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from http.client import HTTPResponse
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from paho.mqtt.client import Client as Paho
from paho.mqtt.enums import CallbackAPIVersion

from benchmarks.bare_service import send_at_once
from benchmarks.board_end import BEAMS, SERVOS, SHIFTERS, BoardEnd, answer_boards, running, served
from reflectra_controller import Client
from reflectra_controller.futures import in_thread
from reflectra_controller.service.ports import LOOPBACK, listen, port_of

_QUIET_S = 0.004  # of quiet before each request
_FAST_MOTION = "{ speed_deg_per_s = 9000, settle_s = 0.01, current_budget_a = 30 }"
_LONG_SEARCH = {
    "gaussian": {"sigma_u": 0.25, "sigma_v": 0.12},
    "solver": {"name": "swarm", "iterations": 30_000},
}


class RestCaller:
    def __init__(self, port: int) -> None:
        self.connection = socket.create_connection((LOOPBACK, port))
        self.connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def close(self) -> None:
        self.connection.close()

    def apply(self, beam: str, boards: list[BoardEnd]) -> float:
        """Returns when the request was sent, once it has been answered."""
        request = f"POST /api/v1/beams/{beam}/apply HTTP/1.1\r\nHost: localhost\r\n\r\n".encode()
        sent_s = time.perf_counter()
        self.connection.sendall(request)
        answer_boards(boards, lambda: False, self.connection)
        with closing(HTTPResponse(self.connection)) as answer:
            answer.begin()
            assert json.load(answer)["beam"] == beam
        return sent_s


class MqttCaller:
    def __init__(self, port: int, bench: str) -> None:
        self._prefix = f"reflectra/{bench}/"
        self._received: list[Any] = []
        self._paho = paho = Paho(callback_api_version=CallbackAPIVersion.VERSION2)
        paho.on_socket_open = send_at_once
        paho.on_subscribe = lambda *_: self._received.append(None)
        paho.on_message = lambda _, __, message: self._received.append(json.loads(message.payload))
        paho.connect(LOOPBACK, port, keepalive=600)
        paho.subscribe(self._prefix + "reply/#", qos=0)
        self._receive([])

    def close(self) -> None:
        self._paho.disconnect()

    def apply(self, beam: str, boards: list[BoardEnd]) -> float:
        command = json.dumps({"id": uuid.uuid4().hex, "action": "apply", "beam": beam})
        sent_s = time.perf_counter()
        self._paho.publish(self._prefix + "command", command, qos=1)
        assert self._receive(boards)["ok"]
        return sent_s

    def _receive(self, boards: list[BoardEnd]) -> Any:
        while not self._received:
            answer_boards(boards, lambda: False, self._paho.socket())
            self._paho.loop_read()
            self._paho.loop_write()
        return self._received.pop()


def run(count: int = 300) -> str:
    rows = [
        "| Request to last byte | Synthesis | Median | Bare | Ratio | 99th percentile | Bare "
        "| Ratio |",
        "|---|---|---|---|---|---|---|---|",
    ]
    with TemporaryDirectory() as name:
        folder = Path(name)
        rows += _bench_rows(folder / "a", "shifters", SHIFTERS, "{}", count)
        rows += _bench_rows(folder / "b", "servos", SERVOS, _FAST_MOTION, count // 2)
        if shutil.which("mosquitto"):
            with _mosquitto(folder) as port:
                rows += _bench_rows(folder / "c", "shifters", SHIFTERS, "{}", count, port)
        rows += ["", *_early_switch_rows(folder / "e", count)]
        return "\n".join([*rows, "", *_start_up_rows(folder / "d")])


def _bench_rows(
    folder: Path, cells: str, cell: str, motion: str, count: int, broker: int = 0
) -> Iterator[str]:
    with ExitStack() as stack:
        ours = stack.enter_context(closing(BoardEnd(folder, cell, motion)))
        bare = stack.enter_context(closing(BoardEnd(folder / "bare", cell, motion)))
        options = ("--broker", f"mqtt://{LOOPBACK}:{broker}") if broker else ()
        http, mqtt = stack.enter_context(served(ours, *options))
        client = stack.enter_context(Client(f"{LOOPBACK}:{http}"))
        frames = {}
        for beam in BEAMS:
            _call_while_answering([ours], client.apply, beam)
            frames[beam] = ours.latches[-1][1].hex()
        peer = sys.executable, "-m", "benchmarks.bare_service", bare.port, json.dumps(frames)
        child = stack.enter_context(running(*peer, broker))
        assert child.stdout
        bare_http, bare_mqtt = map(
            int, _call_while_answering([ours], child.stdout.readline).split()
        )
        protocols: dict[str, Callable[[], tuple[Any, ...]]] = {
            "REST": lambda: (RestCaller(http), RestCaller(bare_http)),
            "MQTT, Mosquitto" if broker else "MQTT, embedded": lambda: (
                MqttCaller(mqtt, "timed"),
                MqttCaller(bare_mqtt, "bare"),
            ),
        }
        for busy in (False, True):
            if busy:
                search = in_thread(lambda: client.define("slow", _LONG_SEARCH))
                while not (search.done() or any(beam["progress"] for beam in client.beams())):
                    _call_while_answering([ours], time.sleep, 0.1)
            for protocol, connect in list(protocols.items())[bool(broker) :]:
                ms = np.percentile(
                    _interleaved_ms(connect(), [ours, bare], count), [50, 99], axis=0
                )
                figures = [f"{t[0]:.2f} ms | {t[1]:.2f} ms | {t[0] / t[1]:.2f}×" for t in ms]
                load = "running" if busy else "none"
                yield f"| {cells}, {protocol} | {load} | {' | '.join(figures)} |"
        if search.done():
            raise RuntimeError(f"the synthesis ended early: {search.exception()}")


def _early_switch_rows(folder: Path, count: int) -> list[str]:
    """The service against a copy that leaves each switch to its FastAPI route."""
    folder.mkdir()
    with ExitStack() as stack:
        boards: list[BoardEnd] = []
        ports = []
        for program in ("reflectra_controller", "benchmarks.routed_service"):
            boards.append(stack.enter_context(closing(BoardEnd(folder / program, SHIFTERS, "{}"))))
            service = served(boards[-1], program=program)
            ports.append(_call_while_answering(boards, stack.enter_context, service)[0])
            with Client(f"{LOOPBACK}:{ports[-1]}") as client:
                for beam in BEAMS:
                    _call_while_answering(boards, client.apply, beam)
        ms = np.percentile(
            _interleaved_ms(tuple(map(RestCaller, ports)), boards, count), [10, 50], axis=0
        )
    figures = [f"{early:.2f} ms | {routed:.2f} ms | {early / routed:.2f}×" for early, routed in ms]
    return [
        "| Request to last byte | 10th percentile | Through the route | Ratio | Median "
        "| Through the route | Ratio |",
        "|---|---|---|---|---|---|---|",
        f"| shifters, REST, started before routing | {' | '.join(figures)} |",
    ]


def _interleaved_ms(
    callers: tuple[Any, ...], boards: list[BoardEnd], count: int
) -> list[list[float]]:
    """They take turns. Beams come in random order, each different from the last."""
    times_ms = []
    for step in np.random.default_rng(0).integers(1, len(BEAMS), count + 1).cumsum():
        pair = []
        for caller, board in zip(callers, [*boards, boards[-1]], strict=False):
            due_s = time.perf_counter() + _QUIET_S
            answer_boards(boards, lambda: time.perf_counter() > due_s)  # noqa: B023
            board.latches.clear()
            sent_s = caller.apply(BEAMS[step % len(BEAMS)], boards)
            pair.append(1e3 * (board.latches[-1][0] - sent_s) if board.latches else np.nan)
        times_ms.append(pair)
    for caller in callers:
        caller.close()
    return times_ms[1:]  # The first beam may be the current one, and then servos get no bytes.


def _call_while_answering(
    boards: list[BoardEnd], call: Callable[..., Any], *arguments: object
) -> Any:
    outcome = in_thread(lambda: call(*arguments))
    answer_boards(boards, outcome.done)
    return outcome.result()


@contextmanager
def _mosquitto(folder: Path) -> Iterator[int]:
    with listen(0) as listener:
        port = port_of(listener)
    config = folder / "mosquitto.conf"
    config.write_text(
        f"listener {port} {LOOPBACK}\nallow_anonymous true\nset_tcp_nodelay true\nlog_dest none\n"
    )
    with running("mosquitto", "-c", config):
        yield port


def _start_up_rows(folder: Path) -> list[str]:
    def time_s(*command: object) -> float:
        began_s = time.perf_counter()
        subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - began_s

    program = Path(sys.executable).with_name("reflectra")
    with closing(BoardEnd(folder, SHIFTERS, "{}")) as board, served(board) as (http, _):
        with Client(f"{LOOPBACK}:{http}") as client:
            for beam in BEAMS:
                _call_while_answering([board], client.apply, beam)
        commands = [
            (sys.executable, "-c", "import httpx, typer"),
            (program, "status", "--url", client.url),
            (program, "--help"),
        ]
        rounds = _call_while_answering(
            [board], lambda: [[time_s(*c) for c in commands] for _ in range(7)]
        )
    peer_ms, *own_ms = 1e3 * np.median(rounds, axis=0)
    return [
        '| Command | Time | `python -c "import httpx, typer"` | Ratio |',
        "|---|---|---|---|",
        *(
            f"| `reflectra {name}` | {ms:.0f} ms | {peer_ms:.0f} ms | {ms / peer_ms:.2f}× |"
            for name, ms in zip(("status", "--help"), own_ms, strict=True)
        ),
    ]
