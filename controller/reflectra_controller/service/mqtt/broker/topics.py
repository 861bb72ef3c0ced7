"""MQTT topics and filters: which are valid, which match, and which carry commands or status."""

from typing import NamedTuple

_COMMAND_TOPICS = ("command", "track")


class Message(NamedTuple):
    topic: str
    payload: bytes
    qos: int = 1
    retain: bool = False


def is_command(topic: str) -> bool:
    """Whether it tells a bench what to do."""
    levels = topic.split("/")
    return len(levels) == 3 and levels[0] == "reflectra" and levels[2] in _COMMAND_TOPICS


def is_status(topic: str, prefix: str) -> bool:
    """What a read-only token may receive. Commands and replies would reveal a lease's token."""
    return topic in (f"{prefix}state", f"{prefix}online") or topic.startswith(f"{prefix}runs/")


def is_topic(topic: str) -> bool:
    return bool(topic) and topic[0] != "$" and not set(topic) & set("+#\0")


def is_filter(pattern: str) -> bool:
    *levels, last = pattern.split("/")
    plain = [level for level in [*levels, "+" if last == "#" else last] if level != "+"]
    return bool(pattern) and not set("".join(plain)) & set("+#\0")


def matches(pattern: list[str], levels: list[str]) -> bool:
    """Both are split at their slashes."""
    for depth, wanted in enumerate(pattern):
        if wanted == "#":
            return True
        if depth == len(levels) or wanted not in ("+", levels[depth]):
            return False
    return len(pattern) == len(levels)
