"""Detects another service that uses this bench's name on the broker."""

import json
import secrets
from contextlib import suppress
from typing import Literal


class NameClashDetector:
    """Two services of one name share a client id, so the broker drops each as the other connects.

    On connecting, each reads the retained claim and then leaves its own. A service that
    reconnects and finds a new claim was displaced, and names the other service in its own claim.
    The service that is named leaves the broker.
    """

    def __init__(self) -> None:
        self._own = secrets.token_hex(8)
        self._established = False  # once a claim of ours has been on the broker
        self._earlier: set[str] = set()  # claims from before that, such as a dead predecessor's
        self._displaced_by: str | None = None

    def claim(self) -> str:
        return json.dumps({"instance": self._own, "displaced_by": self._displaced_by})

    def read_claim(self, payload: bytes) -> Literal["displaced", "must leave"] | None:
        """What a claim says about this service, or None if it says nothing new."""
        with suppress(ValueError, KeyError, TypeError, RecursionError):
            claim = json.loads(payload)
            other, named = str(claim["instance"]), claim["displaced_by"]
            if other == self._own:
                self._established = True
            elif named == self._own:  # If each has named the other, only one of them leaves.
                return "must leave" if self._displaced_by != other or self._own > other else None
            elif not self._established:
                self._earlier.add(other)
            elif other not in self._earlier and other != self._displaced_by:
                self._displaced_by = other
                return "displaced"
        return None
