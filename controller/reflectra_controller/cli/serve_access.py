"""The options of `serve` that say who may reach it, and how it reaches an outside broker."""

import os
import shlex
import socket
from dataclasses import replace
from pathlib import Path

from reflectra_controller.service.access.policy import Access
from reflectra_controller.service.access.sites import Sites
from reflectra_controller.service.access.tls import broker_context, server_context
from reflectra_controller.service.access.token_file import default_path
from reflectra_controller.service.access.tokens import Tokens
from reflectra_controller.service.mqtt.broker_address import BrokerAddress
from reflectra_controller.service.ports import is_loopback
from reflectra_synthesis.errors import InputError

_PASSWORD = "REFLECTRA_BROKER_PASSWORD"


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
