"""The `serve` command."""

import errno
import gc
import logging
import os
import socket
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from reflectra_controller.cli.logs import Level, start_logging
from reflectra_controller.cli.output import columns
from reflectra_controller.cli.signals import end_on_signals
from reflectra_controller.cli.tokens import TokenFile
from reflectra_controller.client import DEFAULT_URL
from reflectra_controller.errors import BenchError
from reflectra_controller.service.ports import (
    HTTP_PORT,
    LOOPBACK,
    MQTT_PORT,
    MQTT_TLS_PORT,
    is_loopback,
    listen,
    port_of,
    resolve,
    why_not,
)
from reflectra_synthesis.errors import InputError

_TURN_S = 0.0005

_log = logging.getLogger(__name__)


def _pem(help: str) -> Any:
    return typer.Option(metavar="PEM", help=help)


def serve(
    bench: Annotated[str, typer.Argument(help="A bench file, or a packaged example.")] = "demo",
    emulate: Annotated[
        bool, typer.Option("--emulate", help="Emulate the boards and instruments.")
    ] = False,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where to listen. Beyond loopback needs a token.")
    ] = LOOPBACK,
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="For REST; 0 picks a free one.")
    ] = HTTP_PORT,
    mqtt_port: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=65535,
            metavar="N",
            help=f"For the embedded broker: {MQTT_PORT} ({MQTT_TLS_PORT} with TLS), or a free one.",
        ),
    ] = None,
    broker: Annotated[
        str | None,
        typer.Option(metavar="URL", help="An outside broker: mqtt[s]://[user@]host[:port]."),
    ] = None,
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where beams, runs and the log are kept.")
    ] = None,
    tokens: TokenFile = None,
    allow_host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Another name to answer to, such as a proxy's."),
    ] = None,
    tls_cert: Annotated[Path | None, _pem("Serve HTTP and MQTT over TLS, with this chain.")] = None,
    tls_key: Annotated[Path | None, _pem("Its private key.")] = None,
    broker_ca: Annotated[Path | None, _pem("The authority to trust for mqtts://.")] = None,
    broker_cert: Annotated[Path | None, _pem("A client certificate for that broker.")] = None,
    broker_key: Annotated[Path | None, _pem("Its private key.")] = None,
    log_level: Annotated[
        Level, typer.Option(case_sensitive=False, help="What to log on standard error.")
    ] = Level.INFO,
) -> None:
    """Run the bench's service: the console, REST and MQTT."""
    from importlib.metadata import version

    from reflectra_controller.bench.bench import open_bench
    from reflectra_controller.bench.hardware.bench_file import load_bench
    from reflectra_controller.cli.serve_access import access_for, outside_broker
    from reflectra_controller.examples import bench_path
    from reflectra_controller.memory import release_on_free
    from reflectra_controller.service.server import Service

    if broker is not None and mqtt_port is not None:
        raise InputError("--mqtt-port is for the embedded broker: leave it out with --broker")
    outside = outside_broker(broker, broker_ca, broker_cert, broker_key)
    address = resolve(host)
    access = access_for(host, address, allow_host or [], tokens, tls_cert, tls_key)
    spec = load_bench(bench_path(bench))
    data = data_folder(data, spec.name)

    release_on_free()
    start_logging(log_level)
    if not (access.tls or is_loopback(address)):
        _log.warning("with no --tls-cert, anyone on the network can read tokens as they pass")
    http = _listen_on(address, port, "--port")
    mqtt = outside or _listen_for_mqtt(address, mqtt_port, tls=bool(access.tls))
    opened = open_bench(spec, data, emulate=emulate)
    service = Service(opened, http, mqtt, access=access)

    kind = "emulated: no hardware is used" if opened.emulated else "on real hardware"
    origin = "outside" if outside else "embedded"
    login = "REFLECTRA_TOKEN=YOURS " if access.tokens.required else ""
    rows = [
        ("  Console", service.url),
        ("  REST", f"{service.url}/api/v1, described at {service.url}/docs"),
        ("  MQTT", f"{service.link.address} ({origin} broker), under {service.link.prefix}"),
        ("  Tokens", ", ".join(access.tokens.names()) or "none: this machine alone can connect"),
        ("  Data", data.resolve()),
        ("  Try", login + _first_command(list(spec.beams), service.url)),
    ]
    banner = f"Reflectra is serving {opened.name}, {kind}.\n{columns(rows)}\nCtrl-C stops it."
    _log.info(
        "Reflectra %s starts %s (%s) at %s, as process %d, with its data in %s",
        *(version("reflectra"), opened.name, kind, service.url, os.getpid(), data.resolve()),
    )
    end_on_signals(service.end)
    favour_latency()
    service.run(on_ready=lambda: print(banner, flush=True))
    _log.info("Reflectra has stopped")


def data_folder(given: Path | None, bench_name: str) -> Path:
    from platformdirs import user_data_path

    data = given or user_data_path("reflectra", appauthor=False) / bench_name
    if data.exists() and not data.is_dir():
        raise InputError(f"--data {data} is a file: name a folder")
    return data


def favour_latency() -> None:
    """Keep a busy thread or the garbage collector from holding up a switch for milliseconds."""
    sys.setswitchinterval(_TURN_S)
    gc.freeze()


def _listen_on(address: str, port: int, flag: str) -> socket.socket:
    try:
        return listen(port, address)
    except OSError as error:
        if error.errno in (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT):
            raise InputError(f"--host {address} is not an address of this machine") from None
        raise BenchError(f"{why_not(port, error)}: choose another with {flag}") from None


def _listen_for_mqtt(address: str, port: int | None, *, tls: bool = False) -> socket.socket:
    if port is not None:
        return _listen_on(address, port, "--mqtt-port")
    usual = MQTT_TLS_PORT if tls else MQTT_PORT
    try:
        return listen(usual, address)
    except OSError as error:
        listener = listen(0, address)
        _log.warning("%s, so MQTT is on port %d", why_not(usual, error), port_of(listener))
        return listener


def _first_command(beams: list[str], url: str) -> str:
    beam = "left" if "left" in beams else next(iter(beams), None)
    command = f"reflectra apply {beam}" if beam else "reflectra status"
    return command if url == DEFAULT_URL else f"{command} --url {url}"
