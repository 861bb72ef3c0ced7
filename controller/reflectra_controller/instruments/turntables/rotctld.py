"""`driver = "rotctld"`: any rotator that Hamlib's rotctld can turn."""

import threading
from dataclasses import dataclass
from typing import Self

from reflectra_controller.clock import Clock
from reflectra_controller.errors import DeviceError
from reflectra_controller.instruments.addresses import Host
from reflectra_controller.instruments.interface import Turntable
from reflectra_controller.instruments.motor import MotorTurntable, Shaft
from reflectra_controller.instruments.mount import Position
from reflectra_controller.instruments.prompts import Prompts
from reflectra_controller.instruments.spec import (
    MotorSpec,
)
from reflectra_controller.instruments.text_link import BadReply, TextLink, retry_once
from reflectra_controller.links.tcp import TcpLink
from reflectra_controller.links.transport import Transport

PORT = 4533

_POLL_S = 0.05
_STALL_S = 10.0  # standing still this long, short of the target, is a jam
_LONGEST_MOVE_S = 600.0  # ends a move that hunts about its target for ever
_BUSY_S = 2.5  # a SPID at 600 baud takes up to 1.6 s to stop, behind another command
_RETRY_STOP_S = 0.5  # a dead table must not hold up the rest of a stop
_MAX_STATE_LINES = 40

_CAUSES = {
    "-1": "the angle is outside its range; set the axes' zero_deg and limits_deg",
    "-5": "the rotator does not answer rotctld; check its cable and supply",
    "-6": "rotctld lost the rotator's port; check its cable",
    "-8": "rotctld cannot understand the rotator; check its model number",
    "-9": "the rotator rejected it",
    "-21": "the angle is outside its range; set the axes' zero_deg and limits_deg",
}
_UNSUPPORTED = ("-4", "-11")
_UNSUPPORTED_CAUSES = {
    "p": "this Hamlib model reports no position, so it cannot be used with this driver",
    "P": "this Hamlib model cannot turn to an angle, so it cannot be used with this driver",
    "S": "this Hamlib model cannot stop; cut its supply if it must not finish its move",
}

_GS232 = range(600, 700)
_GS232_LEAST_DEG, _GS232_SPAN_DEG = -180, 630
# These add 360° to a negative azimuth, although they declare -180° as their least. Model 2 passes
# commands on to another rotctld, whose model is hidden.
_WRAPPING = frozenset({2, *_GS232, 801})


@dataclass(frozen=True)
class HamlibBackend:
    """What Hamlib does to an azimuth on its way from rotctld to the rotator.

    The defaults are the cautious guess, for a server that does not name its model.
    """

    wraps: bool = True
    south_zero: bool = False
    offset_deg: float = 0.0

    @classmethod
    def from_state(cls, lines: list[str]) -> Self:
        """Read rotctld's description of itself.

        Args:
            lines: The reply to `dump_state`, in the extended protocol.

        Raises:
            KeyError: A field is missing.
            ValueError: A field is not a number.
        """
        state = {key: text.strip() for key, _, text in (line.partition(":") for line in lines)}
        model = int(state["Rotor Model"])
        least, greatest = (
            float(state[f"{end} Azimuth"].replace(",", ".")) for end in ("Minimum", "Maximum")
        )
        # The offset of `rotctld -o` shows only as a shift of the model's whole range.
        shifted = model in _GS232 and abs(greatest - least - _GS232_SPAN_DEG) < 0.01
        offset_deg = least - _GS232_LEAST_DEG if shifted else 0.0
        return cls(model in _WRAPPING, state.get("South Zero") == "1", offset_deg)

    def shaft_deg(self, azimuth_deg: float) -> float:
        """The azimuth, with any full turn that Hamlib adds or takes away.

        Args:
            azimuth_deg: An azimuth as rotctld takes or reports it.
        """
        sent, turns = azimuth_deg + self.offset_deg, 0
        if self.south_zero:
            sent, turns = (sent - 180, -1) if sent >= 180 else (sent + 180, 0)
        return azimuth_deg + 360 * (turns + (self.wraps and sent < 0))


class Rotctld(MotorTurntable):
    """rotctld answers a move when it starts, so arrival is found by polling."""

    def __init__(self, spec: MotorSpec, transport: Transport, clock: Clock) -> None:
        super().__init__(spec, clock)
        self._backend: HamlibBackend | None = None  # known for as long as the link stays open
        self._link = TextLink(transport, "turntable")
        self._lock = threading.Lock()  # lets another thread's stop in between two polls

    def connect(self) -> None:
        self.close()
        never = threading.Event()
        self._position(never)
        name = self._ask("_", self._spec.timeout_s, never)[0]
        self.identity = "rotctld" if name.startswith("RPRT") else f"rotctld: {name}"

    def close(self) -> None:
        super().close()
        with self._lock:
            self._link.close()

    def _locate(self, halt: threading.Event) -> Position:
        return retry_once(lambda: self._position(halt))

    def _shaft(self, axis: int, halt: threading.Event, *, fresh: bool = False) -> Shaft:
        return float if axis else self._known_backend(halt, fresh=fresh).shaft_deg

    def _known_backend(self, halt: threading.Event, *, fresh: bool = False) -> HamlibBackend:
        if fresh or (backend := self._backend) is None:
            try:
                backend = retry_once(lambda: self._ask_backend(halt))
            except BadReply:
                self._position(halt)  # fails, unless this is another server of the same protocol
                backend = HamlibBackend()
            self._backend = backend
        return backend

    def _ask_backend(self, halt: threading.Event) -> HamlibBackend:
        # The extended protocol ends the reply with a report, however many lines a version has.
        timeout_s = min(_BUSY_S, self._spec.timeout_s)
        reply = self._ask("+\\dump_state", timeout_s, halt, lines=_MAX_STATE_LINES)
        with self._lock, self._link.closed_on_error():
            try:
                return HamlibBackend.from_state(reply)
            except (KeyError, ValueError):
                raise self._link.bad_reply(" ".join(reply)) from None

    def _is_at(self, target: Position, halt: threading.Event) -> bool:
        return self._gap_deg(self._locate(halt), target) <= self._spec.tolerance_deg

    def _move(self, target: Position, halt: threading.Event) -> None:
        if self._known_backend(halt).wraps:  # the command would not show the turn that it makes
            self._check_turn(target, halt)
        move = f"P {target[0]:.3f} {target[1]:.3f}"
        retry_once(lambda: self._command(move, self._spec.timeout_s, halt))
        self._await_arrival(target, halt)

    def stop(self) -> None:
        try:
            self._command("S", min(_BUSY_S, 2 * self._spec.timeout_s), threading.Event())
        except DeviceError:
            self._command("S", _RETRY_STOP_S, threading.Event())

    def _await_arrival(self, target: Position, halt: threading.Event) -> None:
        """Wait until the table has stood within tolerance of `target` for `settle_s`."""
        resting = self._locate(halt)
        started_s = moved_s = self._clock.now_s()
        overdue = False
        while True:
            self._clock.wait(_POLL_S, halt)
            # Times bracket the poll, so a slow reply never counts as standing still.
            asked_s = self._clock.now_s()
            position = self._locate(halt)
            there = self._gap_deg(position, target) <= self._spec.tolerance_deg
            if self._gap_deg(position, resting) > self._spec.tolerance_deg / 5:
                if overdue:
                    raise self._position_error("never came to rest, and is", position, target)
                resting, moved_s = position, self._clock.now_s()
                overdue = asked_s - started_s > _LONGEST_MOVE_S
            elif there and asked_s - moved_s >= self._spec.settle_s:
                return
            elif not there and asked_s - moved_s > _STALL_S:
                raise self._position_error("stands still", position, target)

    def _gap_deg(self, one: Position, other: Position) -> float:
        gaps = [abs((a - b + 180) % 360 - 180) for a, b in zip(one, other, strict=True)]
        return max(gaps[: self._spec.axes])

    def _position_error(self, what: str, position: Position, target: Position) -> DeviceError:
        return DeviceError(
            f"{self._link.title} {what} at azimuth {position[0]:g}°, elevation {position[1]:g}° "
            f"instead of {target[0]:g}°, {target[1]:g}°: check that it turns freely, "
            "and turntable.axes and tolerance_deg"
        )

    def _position(self, halt: threading.Event) -> Position:
        reply = self._ask("p", self._spec.timeout_s, halt, lines=2)
        with self._lock, self._link.closed_on_error():
            if len(reply) == 1:
                raise self._report_error("p", reply[0])
            # rotctld prints numbers in its own locale, which may have a decimal comma.
            azimuth, elevation = (self._link.numbers(r.replace(",", "."), 1)[0] for r in reply)
        return azimuth, elevation

    def _command(self, command: str, timeout_s: float, halt: threading.Event) -> None:
        (reply,) = self._ask(command, timeout_s, halt)
        with self._lock, self._link.closed_on_error():
            if reply != "RPRT 0":
                raise self._report_error(command, reply)

    def _ask(
        self, command: str, timeout_s: float, halt: threading.Event, lines: int = 1
    ) -> list[str]:
        """The lines of a reply. A report, `RPRT n`, ends them or stands in their place."""
        with self._lock, self._link.closed_on_error():
            if not self._link.is_open:
                self._backend = None  # rotctld may have been started again with another model
                self._link.open()
            self._link.send(command)
            reply: list[str] = []
            while len(reply) < lines and not (reply and reply[-1].startswith("RPRT")):
                reply.append(self._link.receive(timeout_s, halt))
            return reply

    def _report_error(self, command: str, reply: str) -> DeviceError:
        if not reply.startswith("RPRT -"):
            return self._link.bad_reply(reply)
        code = reply.removeprefix("RPRT ")
        cause = (
            _UNSUPPORTED_CAUSES[command[0]]
            if code in _UNSUPPORTED
            else _CAUSES.get(code, "see rotctld's log")
        )
        return DeviceError(f"{self._link.title} refused {command} ({reply[:20]}): {cause}")


class RotctldSpec(MotorSpec):
    emulator = "reflectra_controller.emulator.instruments.rotctld:EmulatedRotator"

    address: Host

    def link(self) -> Transport:
        return TcpLink(self.address, PORT)

    def turntable(self, clock: Clock, prompts: Prompts, link: Transport | None = None) -> Turntable:
        return Rotctld(self, link or self.link(), clock)


SPEC = RotctldSpec
