"""Listening sockets, and their addresses."""

import errno
import ipaddress
import os
import socket

from reflectra_synthesis.errors import InputError

LOOPBACK = "127.0.0.1"
HTTP_PORT = 8000
MQTT_PORT = 1883
MQTT_TLS_PORT = 8883


def resolve(host: str) -> str:
    """The one address that `--host` stands for: of a name's, the first in IPv4 if there is any."""
    try:
        found = socket.getaddrinfo(host.strip("[]"), 0, type=socket.SOCK_STREAM)
    except (OSError, ValueError):
        raise InputError(
            f"--host {host!r} is neither an address nor a known name: give one of this "
            "machine's with no port, or 0.0.0.0 for them all"
        ) from None
    first = min(found, key=lambda each: each[0] != socket.AF_INET)
    return socket.getnameinfo(first[4], socket.NI_NUMERICHOST)[0]


def is_loopback(address: str) -> bool:
    return ipaddress.ip_address(address).is_loopback


def listen(port: int, address: str = LOOPBACK) -> socket.socket:
    """Listen on a port, or on any free one if it is 0."""
    family, *_, place = socket.getaddrinfo(address, port, flags=socket.AI_NUMERICHOST)[0]
    # asyncio turns off Nagle's 40 ms delay only on sockets that name their protocol.
    listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    try:
        if os.name == "posix":  # On Windows this option would share a port that is in use.
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        if address == "::":
            listener.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
        listener.bind(place)
        listener.listen(socket.SOMAXCONN)
    except OSError:
        listener.close()
        raise
    return listener


def listen_error(port: int, error: OSError) -> str:
    """Say why `listen` failed."""
    if error.errno == errno.EADDRINUSE:
        return f"port {port} is already in use"
    return f"port {port} cannot be opened ({error.strerror})"


def port_of(listener: socket.socket) -> int:
    return int(listener.getsockname()[1])


def host_of(listener: socket.socket) -> str:
    """Where to reach it: its address, or this machine's name if it listens on them all."""
    address = str(listener.getsockname()[0])
    return socket.gethostname() if address in ("0.0.0.0", "::") else address


def authority(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
