"""Chips of one kind on an I2C bus, as one board: their bench-file keys and their driver."""

import threading
from collections.abc import Callable, Sequence
from typing import Protocol

from pydantic import field_validator

from reflectra_controller.boards.board import SelfStaging
from reflectra_controller.boards.spec import BoardSpec
from reflectra_controller.errors import DeviceError, Halted
from reflectra_controller.links.i2c_bus import I2cTarget
from reflectra_controller.links.i2c_port import I2cPort
from reflectra_controller.links.transport import Transport
from reflectra_synthesis.arrays import Integers, Reals

Values = dict[int, int]  # by channel of one chip: a count, a register or a word


class Chip(Protocol):
    """One chip's registers."""

    @property
    def target(self) -> I2cTarget: ...

    def prepare(self) -> None:
        """Set the chip up. No cell moves."""

    def write(self, values: Values, changed: list[int]) -> None:
        """Send the `changed` channels, which are in order, of all its wired `values`."""

    def release(self, channels: list[int]) -> Values:
        """Put these channels in their safe state, and return what they then hold."""

    def read(self) -> Sequence[int]:
        """What each channel drives. Raises `DeviceError` if the chip has lost its set-up."""


class I2cSpec(BoardSpec):
    """`port` is the bus. Several boards may share one, at different addresses."""

    @field_validator("port", mode="before")
    @classmethod
    def _bus_number(cls, port: object) -> object:
        return f"/dev/i2c-{port}" if str(port).isdecimal() else port

    def addresses(self) -> list[int]:
        raise NotImplementedError

    def link(self) -> Transport:
        return I2cPort(self.port)

    def occupies(self) -> set[str]:
        return {f"address 0x{address:02X} on {self.port}" for address in self.addresses()}


def check_addresses(addresses: list[int], possible: range) -> list[int]:
    for address in addresses:
        if address not in possible:
            raise ValueError(
                f"this chip's address is from 0x{possible[0]:02X} to 0x{possible[-1]:02X}, "
                f"not {address:#x}"
            )
        if addresses.count(address) > 1:
            raise ValueError(f"two chips have the address 0x{address:02X}")
    return addresses


class I2cBoard(SelfStaging):
    """Channel numbers continue from one chip to the next. A chip with no element is ignored."""

    def __init__(
        self,
        link: Transport,
        name: str,
        chips: Sequence[Chip],
        per_chip: int,
        channels: Integers,
        values: Callable[[Reals], Integers],
    ) -> None:
        self._link = link
        self._name = name
        self._values = values
        self._places: dict[Chip, dict[int, int]] = {}  # each channel's index into the outputs
        for index in channels.argsort().tolist():
            number, channel = divmod(int(channels[index]), per_chip)
            self._places.setdefault(chips[number], {})[channel] = index
        self._held: dict[Chip, Values] = {}  # what is known to be acknowledged

    def connect(self, halt: threading.Event) -> str:
        self.close()
        self._link.open()
        for chip in self._places:
            chip.prepare()
        return self._name

    def close(self) -> None:
        self._held.clear()
        self._link.close()

    def stage(self, outputs: Reals, halt: threading.Event) -> None:
        """These chips have no staging registers, so this only checks them."""
        self.poll()

    def latch(self, outputs: Reals, halt: threading.Event) -> None:
        if halt.is_set():
            raise Halted("stopped before the outputs were sent")
        values = self._values(outputs).tolist()
        for chip, places in self._places.items():
            goal = {channel: values[index] for channel, index in places.items()}
            held = self._held.pop(chip, {})
            if changed := [channel for channel in goal if goal[channel] != held.get(channel)]:
                chip.write(goal, changed)
            self._held[chip] = goal

    def stop(self, *, release: bool) -> None:
        if not release:
            return
        self._held.clear()
        faults = []
        for chip, places in self._places.items():
            try:
                self._held[chip] = chip.release(list(places))
            except DeviceError as error:  # the other chips must still be released
                faults.append(error)
        if faults:
            raise faults[0]

    def poll(self) -> None:
        """I2C has no checksum, so reading back is also what finds a damaged byte."""
        for chip in self._places:
            found = chip.read()
            if any(found[channel] != value for channel, value in self._held.get(chip, {}).items()):
                raise chip.target.fault(
                    "no longer holds what was sent: it has reset, the bus is noisy, or another "
                    "program uses it. Check its supply and cable"
                )
