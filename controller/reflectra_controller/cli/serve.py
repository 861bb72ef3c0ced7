"""The `serve` command."""

import errno
import gc
import logging
import os
import shlex
import socket
import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from reflectra_controller.cli.logs import Level, start_logging
from reflectra_controller.cli.options import data_folder
from reflectra_controller.cli.output import columns
from reflectra_controller.cli.signals import end_on_signals
from reflectra_controller.cli.tokens import TokenFile
from reflectra_controller.client import DEFAULT_URL
from reflectra_controller.errors import BenchError
from reflectra_controller.service.access.policy import Access
from reflectra_controller.service.access.sites import Sites
from reflectra_controller.service.access.tls import broker_context, server_context
from reflectra_controller.service.access.token_file import default_path
from reflectra_controller.service.access.tokens import Tokens
from reflectra_controller.service.mqtt.broker_address import BrokerAddress
from reflectra_controller.service.ports import (
    HTTP_PORT,
    LOOPBACK,
    MQTT_PORT,
    MQTT_TLS_PORT,
    is_loopback,
    listen,
    listen_error,
    port_of,
    resolve,
)
from reflectra_synthesis.errors import InputError

_SWITCH_INTERVAL_S = 0.0005
_PASSWORD = "REFLECTRA_BROKER_PASSWORD"

_log = logging.getLogger(__name__)


def _pem(help: str) -> Any:
    return typer.Option(metavar="PEM", help=help)


def serve(
    bench: Annotated[
        str, typer.Argument(help="A bench file, or the name of a packaged example.")
    ] = "demo",
    emulate: Annotated[
        bool,
        typer.Option(
            "--emulate",
            help="Emulate the boards and instruments. A bench with no boards is always emulated.",
        ),
    ] = False,
    host: Annotated[
        str,
        typer.Option(
            metavar="ADDRESS",
            help="The address to listen on. Any address but loopback needs a token, from "
            "`reflectra token add NAME`.",
        ),
    ] = LOOPBACK,
    port: Annotated[
        int,
        typer.Option(
            min=0,
            max=65535,
            metavar="N",
            help="The port for REST and the console. 0 picks a free port.",
        ),
    ] = HTTP_PORT,
    mqtt_port: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=65535,
            metavar="N",
            help=f"The embedded broker's port. 0 picks a free port. By default {MQTT_PORT} "
            f"({MQTT_TLS_PORT} with TLS), or a free port if that one is taken.",
        ),
    ] = None,
    broker: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            help="Use an outside broker in place of the embedded one: "
            "mqtt://[user:password@]host[:port], or mqtts:// for TLS. In a password, write "
            "/ ? # % as %2F %3F %23 %25, or set REFLECTRA_BROKER_PASSWORD.",
        ),
    ] = None,
    data: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="The folder for beams, runs, calibrations and the log. By default "
            "reflectra/BENCH_NAME in your user data folder, which on Linux is "
            "~/.local/share.",
        ),
    ] = None,
    tokens: TokenFile = None,
    allow_host: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Another host name to answer to, such as a proxy's, as NAME or NAME:PORT. It "
            "needs a token. May be repeated.",
        ),
    ] = None,
    tls_cert: Annotated[
        Path | None, _pem("Serve HTTP and MQTT over TLS, with this certificate chain.")
    ] = None,
    tls_key: Annotated[
        Path | None, _pem("The private key for --tls-cert, unless that file holds it.")
    ] = None,
    broker_ca: Annotated[
        Path | None,
        _pem(
            "The certificate authority to trust for an mqtts:// broker. By default, the system's."
        ),
    ] = None,
    broker_cert: Annotated[
        Path | None, _pem("A client certificate to present to an mqtts:// broker.")
    ] = None,
    broker_key: Annotated[
        Path | None, _pem("The private key for --broker-cert, unless that file holds it.")
    ] = None,
    log_level: Annotated[
        Level,
        typer.Option(
            case_sensitive=False, help="The least severe kind of message to log on standard error."
        ),
    ] = Level.INFO,
) -> None:
    """Run the bench's service: the browser console, REST and MQTT.

    It prints the addresses that it serves. Starting moves nothing. Ctrl-C or SIGTERM stops it
    cleanly.
    """
    from importlib.metadata import version

    from reflectra_controller.bench.bench import open_bench
    from reflectra_controller.bench.hardware.bench_file import load_bench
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


def favour_latency() -> None:
    """Keep a busy thread or the garbage collector from holding up a switch for milliseconds."""
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    gc.freeze()


def _listen_on(address: str, port: int, flag: str) -> socket.socket:
    try:
        return listen(port, address)
    except OSError as error:
        if error.errno in (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT):
            raise InputError(f"--host {address} is not an address of this machine") from None
        raise BenchError(f"{listen_error(port, error)}: choose another with {flag}") from None


def _listen_for_mqtt(address: str, port: int | None, *, tls: bool = False) -> socket.socket:
    if port is not None:
        return _listen_on(address, port, "--mqtt-port")
    usual = MQTT_TLS_PORT if tls else MQTT_PORT
    try:
        return listen(usual, address)
    except OSError as error:
        listener = listen(0, address)
        _log.warning("%s, so MQTT is on port %d", listen_error(usual, error), port_of(listener))
        return listener


def _first_command(beams: list[str], url: str) -> str:
    beam = "left" if "left" in beams else next(iter(beams), None)
    command = f"reflectra apply {beam}" if beam else "reflectra status"
    return command if url == DEFAULT_URL else f"{command} --url {url}"


def access_for(
    host: str,
    address: str,
    allowed: list[str],
    token_file: Path | None,
    cert: Path | None,
    key: Path | None,
) -> Access:
    """`address` is what `host` resolves to."""
    local = is_loopback(address)
    machine = [] if local else [socket.gethostname(), f"{socket.gethostname()}.local"]
    sites = Sites([host, *machine], allowed)
    tokens = Tokens(token_file or default_path(), os.environ)
    if not tokens.required and (token_file or allowed or not local):
        if not local:
            cause = f"--host {host} is open to the network, so it needs a token"
        elif allowed:
            cause = "--allow-host lets others in through a proxy, so it needs a token"
        else:
            cause = f"--tokens {token_file} holds no token"
        where = f" --tokens {shlex.quote(str(token_file))}" if token_file else ""
        raise InputError(f"{cause}: run `reflectra token add NAME{where}`, then start again")
    return Access(tokens, sites, server_context(cert, key))


def outside_broker(
    url: str | None, ca: Path | None, cert: Path | None, key: Path | None
) -> BrokerAddress | None:
    broker = None if url is None else BrokerAddress.from_url(url)
    if ca or cert or key:
        if not (broker and broker.tls):
            raise InputError("--broker-ca, --broker-cert and --broker-key need --broker mqtts://…")
        broker = replace(broker, tls=broker_context(ca, cert, key))
    if broker and broker.password is None and (password := os.environ.get(_PASSWORD)):
        if not broker.user:
            raise InputError(f"{_PASSWORD} needs a user's name, as in --broker mqtt://user@host")
        broker = replace(broker, password=password)
    return broker
