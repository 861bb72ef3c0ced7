"""What emulated text instruments share: lines in, lines out, and faults on demand."""

from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass


@dataclass
class ReplyFaults:
    """Set these at any time. A count is of replies, and runs down."""

    silent: bool = False  # hears nothing and says nothing, as when switched off
    lost: int = 0
    garbled: int = 0
    late: int = 0  # held back until the next reply, even across a new connection


class TextDevice(ABC):
    """A `Device` that carries out one command after another."""

    _command_end = _reply_end = b"\n"

    def __init__(self) -> None:
        self.faults = ReplyFaults()
        self._unfinished = b""
        self._commands: deque[str] = deque()
        self._held = b""
        self._outgoing = b""

    def opened(self) -> None:
        self._unfinished = self._outgoing = b""
        self._commands.clear()

    def receive(self, data: bytes) -> None:
        if self.faults.silent:
            return
        *lines, self._unfinished = (self._unfinished + data).split(self._command_end)
        commands = (line.decode("ascii", "replace").strip() for line in lines)
        self._commands.extend(filter(None, commands))
        self._work()

    def transmit(self) -> bytes:
        self._work()
        outgoing, self._outgoing = self._outgoing, b""
        return outgoing

    def _must_wait(self, command: str) -> bool:
        """Whether this command, and so every later one, cannot be carried out yet."""
        return False

    @abstractmethod
    def _execute(self, command: str) -> str | None:
        """Carry out a command, and give its reply if it has one."""

    def _work(self) -> None:
        while self._commands and not self._must_wait(self._commands[0]):
            reply = self._execute(self._commands.popleft())
            if reply is not None:
                self._send(reply.encode("ascii") + self._reply_end)

    def _send(self, reply: bytes) -> None:
        if self.faults.lost:
            self.faults.lost -= 1
        elif self.faults.late:
            self.faults.late -= 1
            self._held += reply
        else:
            if self.faults.garbled:
                self.faults.garbled -= 1
                reply = b"\xff" + reply[1:]
            self._outgoing += self._held + reply
            self._held = b""
