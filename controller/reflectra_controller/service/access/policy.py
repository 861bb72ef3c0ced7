"""The rules of access that REST and the embedded broker share."""

import logging
import ssl
from dataclasses import dataclass, field

from reflectra_controller.service.access.rates import FAILED_LOGINS, REQUESTS, RateLimiter
from reflectra_controller.service.access.sites import Sites
from reflectra_controller.service.access.tokens import Tokens

READ_ONLY = "this token is read-only: use an operator's"

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Access:
    """By default there are no tokens and no TLS, which is for loopback alone."""

    tokens: Tokens = field(default_factory=Tokens)
    sites: Sites = field(default_factory=Sites)
    tls: ssl.SSLContext | None = None
    rate: tuple[float, int] = REQUESTS


class FailedLogins:
    """Only failures are counted and slowed, so they cannot lock a valid token out."""

    def __init__(self, protocol: str) -> None:
        self._protocol = protocol
        self._rate = RateLimiter(*FAILED_LOGINS)
        self._log_rate = RateLimiter(1 / 60, 10)

    def count(self, address: str) -> float:
        """How long the address should wait, or 0 if it is within the limit."""
        if not self._log_rate.wait_s(None):
            _log.warning("%s from %s: refused an unknown token", self._protocol, address)
        return self._rate.wait_s(address)
