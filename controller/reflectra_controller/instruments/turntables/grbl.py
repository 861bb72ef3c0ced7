"""`driver = "grbl"`: stepper motors on GRBL 1.1. X is azimuth and Y is elevation."""

import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
from pydantic import Field

from reflectra_controller.clock import Clock
from reflectra_controller.errors import DeviceError, Halted
from reflectra_controller.instruments.addresses import PortName
from reflectra_controller.instruments.interface import Turntable
from reflectra_controller.instruments.motor import MotorTurntable
from reflectra_controller.instruments.mount import Position
from reflectra_controller.instruments.prompts import Prompts
from reflectra_controller.instruments.spec import (
    MotorSpec,
)
from reflectra_controller.instruments.text_link import BadReply, NoReply, TextLink, retry_once
from reflectra_controller.links.serial_port import SerialPort
from reflectra_controller.links.transport import Transport
from reflectra_synthesis.arrays import Reals

_POLL_S = 0.2  # the fastest that GRBL's manual advises
_STALL_S = 10.0
_HOMING_S = 300.0
_REPLY_S = 0.5  # before asking again, and so that a dead table does not hold up a stop
_BANNER_S = 0.3  # grblHAL greets 0.2 s after its USB port opens
_MAX_REPORTS = 31  # a work offset comes with one report in 30 at least
_STATUS, _CANCEL_JOG, _RESET = b"?", b"\x85", b"\x18"

_CAUSES = {
    "error:3": "it needs GRBL 1.1 or later",
    "error:5": "homing is off; set $22=1, or leave out turntable.home",
    "error:8": "it is busy or locked; reset it",
    "error:15": "the angle is beyond its soft limits; set the axes' zero_deg and limits_deg",
    "ALARM:1": "a limit switch tripped; move the table off the switch, and reset the board",
    "ALARM:2": "a move was beyond its soft limits; reset the board",
    "ALARM:3": "it was reset while it turned",
    "ALARM:6": "it was reset while it homed",
    "ALARM:8": "it did not clear its home switch; raise $27",
    "ALARM:9": "it found no home switch; GRBL homes Z, X and Y unless built for fewer axes",
}
_UNKNOWN_CODE = "see GRBL's list of codes"
_ABRUPT_STOPS = ("ALARM:1", "ALARM:3")  # after which the count may be wrong
# The banner, the reply to $G and the status report of versions before 1.1
_TOO_OLD = re.compile(r"Grbl (0\.\w+|1\.0\w*)|^\[G\d.*|^<\w+,.*")


class Grbl(MotorTurntable):
    """Moves are jogs in machine coordinates, since a jog can be cancelled without losing steps.

    Opening the port restarts most boards, which then count from zero wherever they stand. So the
    port stays open through a bad reply, and the count is carried over a restart at rest.
    A soft reset and grblHAL's greeting send the same banner as a restart, but keep the count.
    """

    def __init__(self, spec: MotorSpec, transport: Transport, clock: Clock, *, home: bool) -> None:
        super().__init__(spec, clock)
        self._home = home
        self._link = TextLink(transport, "turntable")
        self._lock = threading.RLock()  # lets another thread's stop in between two polls
        self._synchronised = self._restarted = self._moving = False
        self._jog_accepted = False  # GRBL acknowledged the latest jog before any banner
        self._lost = ""  # why the count cannot be trusted
        self._alarm = ""  # the latest alarm, until GRBL reports its state again
        self._machine: Reals = np.zeros(spec.axes)  # as last reported
        self._origin: Reals = np.zeros(spec.axes)  # our angles at the machine's zero
        self._work_offset: Reals | None = None

    def connect(self) -> None:
        self._status(threading.Event())
        self.identity = self.identity or "GRBL"

    def close(self) -> None:
        super().close()
        with self._lock:
            self._synchronised = False
            self._link.close()

    def stop(self) -> None:
        deadline = time.monotonic() + self._spec.timeout_s
        never = threading.Event()
        while self._moving:
            late = time.monotonic() > deadline
            with self._lock:
                if self._link.is_open:
                    self._link.write(_CANCEL_JOG)  # ignored before a jog starts, so repeated
            if (
                retry_once(lambda: self._status(never, min(_REPLY_S, self._spec.timeout_s)))
                != "Jog"
            ):
                self._moving = False
            elif late:
                raise DeviceError(f"{self._link.title} does not stop: cut its motors' supply")
            else:
                self._clock.wait(_POLL_S, never)

    def _locate(self, halt: threading.Event) -> Position | None:
        if retry_once(lambda: self._status(halt)) == "Alarm" or self._lost:
            return None
        angles = self._machine + self._origin
        return float(angles[0]), float(angles[-1])

    def _is_at(self, target: Position, halt: threading.Event) -> bool:
        idle = retry_once(lambda: self._status(halt)) == "Idle"
        return idle and not self._lost and self._is_near(target)

    def _move(self, target: Position, halt: threading.Event) -> None:
        self._make_ready(halt)
        goal = np.array(target[: self._spec.axes]) - self._origin
        words = " ".join(f"{axis}{angle:.3f}" for axis, angle in zip("XY", goal, strict=False))
        jog = f"$J=G21 G90 G53 {words} F{60 * self._spec.speed_deg_per_s:.1f}"
        self._moving, self._jog_accepted = True, False
        retry_once(lambda: self._command(jog, self._spec.timeout_s, halt))
        self._jog_accepted = True
        moved_s = self._clock.now_s()
        while True:
            self._clock.wait(_POLL_S, halt)
            before, asked_s = self._machine, self._clock.now_s()
            if (state := retry_once(lambda: self._status(halt))) != "Jog":
                break
            if (self._machine != before).any():
                moved_s = self._clock.now_s()
            elif asked_s - moved_s > _STALL_S:
                break
        self._require_position()
        if state != "Idle" or not self._is_near(target):
            raise DeviceError(
                f"{self._link.title} stands still in state {state}, short of azimuth "
                f"{target[0]:g}°, elevation {target[1]:g}°: check its limit switches, and $13=0"
            )
        self._moving = False
        self._clock.wait(self._spec.settle_s, halt)

    def _make_ready(self, halt: threading.Event) -> None:
        state = retry_once(lambda: self._status(halt))
        if self._home and (state == "Alarm" or self._lost):
            try:
                self._command("$H", _HOMING_S, halt)
            except (BadReply, Halted):
                self._link.write(_RESET)  # nothing else ends a homing cycle
                raise
            state = self._status(halt)
            self._origin, self._lost = np.zeros(self._spec.axes), ""
        self._require_position()
        if state != "Idle":
            raise DeviceError(
                f"{self._link.title} is in state {state}: clear its cause and reset it. "
                "If it waits to be homed, set turntable.home = true"
            )

    def _require_position(self) -> None:
        if self._lost:
            raise DeviceError(
                f"{self._link.title} {self._lost}, and has lost its position: "
                "turn it back to zero, and start the board and the service again"
            )

    def _is_near(self, target: Position) -> bool:
        gap = self._machine + self._origin - target[: self._spec.axes]
        return bool(np.abs(gap).max() <= self._spec.tolerance_deg)

    def _status(self, halt: threading.Event, timeout_s: float | None = None) -> str:
        """The state, such as Idle or Jog. The position is recorded."""
        timeout_s = timeout_s or self._spec.timeout_s
        with self._transaction(timeout_s, halt):
            for _ in range(_MAX_REPORTS):
                self._link.write(_STATUS)
                report = self._reply(timeout_s, halt, ("[MSG:", "[GC:", "ok"))  # of a repeated $G
                if not re.fullmatch(r"<\w+(:\d)?\|.*[MW]Pos:.*>", report):
                    break
                state, *fields = report[1:-1].split("|")
                if (machine := self._machine_position(fields)) is not None:
                    self._record_position(state, machine)
                    return state
            raise self._link.bad_reply(report)

    def _machine_position(self, fields: list[str]) -> Reals | None:
        found = {
            key: np.array(self._link.numbers(",".join(text.split(",")[:2]), 2)[: self._spec.axes])
            for key, _, text in (field.partition(":") for field in fields)
            if key in ("MPos", "WPos", "WCO")
        }
        self._work_offset = found.get("WCO", self._work_offset)
        if "WPos" in found and self._work_offset is not None:
            return np.asarray(found["WPos"] + self._work_offset)
        return found.get("MPos")

    def _record_position(self, state: str, machine: Reals) -> None:
        zeroed = state != "Jog" and not machine.any()
        if not self._moving:
            if zeroed:  # the only sign of a restart: its banner may be missed, or mean less
                self._origin = self._origin + self._machine
        elif self._restarted and (zeroed or state == "Alarm" or not self._jog_accepted):
            self._lost = self._lost or "restarted while it turned"
        self._machine, self._restarted, self._alarm = machine, False, ""

    def _command(self, line: str, timeout_s: float, halt: threading.Event) -> None:
        with self._transaction(self._spec.timeout_s, halt):
            if self._restarted:  # the line was worked out for the count before
                raise BadReply(f"{self._link.title} restarted: check its supply")
            self._link.send(line)
            reply = self._reply(timeout_s, halt)
            if reply.startswith("error:"):
                cause = _CAUSES.get(reply, _UNKNOWN_CODE)
                raise BadReply(f"{self._link.title} refused {line} ({reply[:20]}): {cause}")
            if reply != "ok":
                raise self._link.bad_reply(reply)

    def _reply(
        self, timeout_s: float, halt: threading.Event, skipped: tuple[str, ...] = ("[MSG:",)
    ) -> str:
        """The next line that is not an unsolicited message."""
        deadline = time.monotonic() + timeout_s
        while True:
            line = self._link.receive(timeout_s, halt)
            if old := _TOO_OLD.search(line):
                raise DeviceError(
                    f"{self._link.title} answered {old[0][:60]!r}, so its GRBL is older than "
                    "1.1: flash GRBL 1.1 or later"
                )
            if line.startswith("ALARM:"):
                raise self._record_alarm(line[:20])
            if banner := re.search(r"Grbl\w* [\w.]+", line):
                self.identity, self._restarted, self._work_offset = banner[0], True, None
                raise BadReply(f"{self._link.title} restarted: check its supply")
            if not line.startswith(skipped) or time.monotonic() > deadline:
                return line

    def _record_alarm(self, code: str) -> BadReply:
        cause = _CAUSES.get(code, _UNKNOWN_CODE)
        if self._moving or code in _ABRUPT_STOPS:
            self._lost = f"reported {code} ({cause})"
        self._moving = False  # every alarm ends all motion
        self._alarm = f"{self._link.title} reports {code}: {cause}"
        return BadReply(self._alarm)

    @contextmanager
    def _transaction(self, timeout_s: float, halt: threading.Event) -> Iterator[None]:
        with self._lock:
            try:
                greeting = None
                if not self._link.is_open:
                    self._link.open()
                    timeout_s = self._spec.timeout_s
                    greeting = self._await_banner(halt)
                elif self._alarm:
                    timeout_s = min(_REPLY_S, timeout_s)
                if not self._synchronised:
                    self._synchronise(timeout_s, halt, greeting)
                self._synchronised = False
                yield
                self._synchronised = True
            except BadReply:
                raise
            except DeviceError:
                self.close()
                raise

    def _await_banner(self, halt: threading.Event) -> BadReply | None:
        """Keep a late banner out of the first move. Returns the error to use if $G fails."""
        with suppress(BadReply):
            self._reply(_BANNER_S, halt)
        if not (received := self._link.received.decode("ascii", "replace").strip()):
            return None
        return BadReply(
            f"{self._link.title} sent {received!r}, but does not answer $G: "
            "check that it runs GRBL, and turntable.baud"
        )

    def _synchronise(
        self, timeout_s: float, halt: threading.Event, answer: BadReply | None
    ) -> None:
        """Skip to the reply to `$G`, which works in every state. A bootloader may discard it."""
        deadline = time.monotonic() + timeout_s
        while True:
            try:
                self._link.send("$G")
                before = line = ""
                while not (before.startswith("[GC:") and line == "ok"):
                    if line and time.monotonic() > deadline + timeout_s:
                        raise self._link.bad_reply(line)
                    before, line = line, self._reply(min(_REPLY_S, timeout_s), halt)
                return
            except BadReply as error:
                if not isinstance(error, NoReply):
                    answer = error  # a wrong reply explains more than a later timeout
                if time.monotonic() > deadline:
                    # After a limit's alarm, GRBL answers nothing until it is reset.
                    raise BadReply(self._alarm) if self._alarm else answer or error from None


class GrblSpec(MotorSpec):
    emulator = "reflectra_controller.emulator.instruments.grbl:EmulatedGrbl"

    address: PortName
    baud: int = Field(default=115_200, ge=1200, le=2_000_000)
    home: bool = False

    def link(self) -> Transport:
        return SerialPort(self.address, self.baud)

    def turntable(self, clock: Clock, prompts: Prompts, link: Transport | None = None) -> Turntable:
        return Grbl(self, link or self.link(), clock, home=self.home)


SPEC = GrblSpec
