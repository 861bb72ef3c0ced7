"""The envelope of an MQTT command: its id, and its reply."""

import re
from contextlib import suppress
from typing import Any, NamedTuple

from reflectra_controller.bench.messages.records import Record
from reflectra_controller.errors import Halted
from reflectra_controller.service.access.tokens import log_name
from reflectra_controller.service.messages import CUT_OFF, checked_id, decode, failure
from reflectra_synthesis.errors import InputError

_HEAD_BYTES = 1024  # How much of a command the network thread may look at.
_LEADING_ID = re.compile(rb'\s*\{[^{\[]*?"id"\s*:\s*"([^"\\]+)"')


class Arrival(NamedTuple):
    """When a command arrived and, if the broker says, the name of its sender's token."""

    turn: int
    name: str | None

    def who(self, id: str) -> str:
        return log_name(self.name, f"mqtt {id}")


def reply_to(id: str | None, outcome: Record | BaseException) -> dict[str, Any]:
    if isinstance(outcome, Record):
        return {"id": id, "ok": True, "result": outcome.plain()}
    return {"id": id, "ok": False, **failure(outcome).model_dump()}


def cut_off(id: str) -> dict[str, Any]:
    return reply_to(id, Halted(CUT_OFF))


def readable_id(payload: bytes) -> str | None:
    """The id of a command that is refused unread: in a short one, or near a long one's start."""
    head = payload[:_HEAD_BYTES]
    with suppress(InputError):
        return checked_id(decode(head).get("id"))
    if found := _LEADING_ID.match(head):
        with suppress(InputError, UnicodeError):
            return checked_id(found[1].decode())
    return None


def decode_short(payload: bytes) -> dict[str, Any]:
    """Decode a command if it is short and valid. Otherwise return an empty dict."""
    with suppress(InputError):
        if len(payload) <= _HEAD_BYTES:
            return decode(payload)
    return {}
