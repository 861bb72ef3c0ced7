"""Where an MQTT broker is, and how to log in to it."""

import ssl
from contextlib import suppress
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from reflectra_controller.service.ports import MQTT_PORT, MQTT_TLS_PORT, authority
from reflectra_synthesis.errors import InputError

_PORTS = {"mqtt": MQTT_PORT, "mqtts": MQTT_TLS_PORT}


@dataclass(frozen=True)
class BrokerAddress:
    """As text it never shows the login."""

    host: str
    port: int
    user: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    @classmethod
    def from_url(cls, url: str) -> "BrokerAddress":
        with suppress(ValueError):
            parts = urlsplit(url if "://" in url else f"mqtt://{url}")
            extra = parts.path.strip("/") or parts.query or parts.fragment
            if parts.scheme in _PORTS and parts.hostname and parts.port != 0 and not extra:
                parts.hostname.encode("idna")
                user, password = (s and unquote(s) for s in (parts.username, parts.password))
                tls = ssl.create_default_context() if parts.scheme == "mqtts" else None
                return cls(parts.hostname, parts.port or _PORTS[parts.scheme], user, password, tls)
        raise InputError(
            "--broker must look like mqtt://[user:password@]host[:port], or mqtts:// for TLS; "
            "in a password, write / ? # as %2F %3F %23"
        )

    def __str__(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{authority(self.host, self.port)}"
