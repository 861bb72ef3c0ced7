"""Tells the service's own pages from another site's, by headers that a page cannot forge."""

import ipaddress
import re
from collections.abc import Iterable
from functools import lru_cache

from reflectra_synthesis.errors import InputError

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_-]+(?:\.[a-z0-9_-]+)*)\.?)(?::\d{1,5})?")


class Sites:
    """`own` are this machine's names. `allowed` are proxies and aliases, as NAME[:PORT]."""

    def __init__(self, own: Iterable[str] = (), allowed: Iterable[str] = ()) -> None:
        proxies = [_checked(name) for name in allowed]
        self._names = {"localhost", *(_name_in(host) for host in [*map(str.lower, own), *proxies])}
        self._proxy_origins = {
            f"https://{proxy.removesuffix(':443')}".encode() for proxy in proxies
        }
        self._is_known = lru_cache(256)(self._check_host)

    def refusal(self, headers: dict[bytes, bytes], scheme: str, *, page: bool) -> str | None:
        """Why a request is refused, if it is. A link from anywhere may lead to a `page`."""
        host = headers.get(b"host", b"localhost").lower()  # Every browser sends one.
        if not self._is_known(host):
            name = host[:100].decode("latin-1")
            return (
                f"this service does not answer to the name {name!r}: "
                "use its address, or give that name to `reflectra serve --allow-host`"
            )
        origin, site = headers.get(b"origin"), headers.get(b"sec-fetch-site", b"none")
        followed = page and headers.get(b"sec-fetch-dest") == b"document"
        if (site in (b"none", b"same-origin") or followed) and (
            origin is None
            or origin in self._proxy_origins
            or origin.lower() in (b"https://" + host, scheme.encode() + b"://" + host)
        ):
            return None
        return "a page from another site may not use this service: open its own console"

    def _check_host(self, host: bytes) -> bool:
        # Another site can point a name of its own at us, but it cannot do that with an address.
        if (name := _name_in(host.decode("latin-1"))) is None:
            return False
        try:
            ipaddress.ip_address(name)
        except ValueError:
            return name in self._names
        return True


def _name_in(host: str) -> str | None:
    found = _HOST.fullmatch(host)
    return found[1] or found[2] if found else None


def _checked(given: str) -> str:
    if _name_in(given.lower()) is None:
        raise InputError(
            "--allow-host takes a name such as bench.example.org or bench.example.org:8443, "
            "with no scheme, path or wildcard"
        )
    return given.lower()
