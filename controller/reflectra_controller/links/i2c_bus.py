"""I2C transfers over a byte link, so that one driver serves a real bus and an emulated bus.

A request is HEADER and the bytes to write. Its reply is an `I2cStatus`, then any bytes read.
"""

import struct
from enum import IntEnum

from reflectra_controller.errors import DeviceError
from reflectra_controller.links.transport import Transport

HEADER = struct.Struct("BBB")  # address, how many bytes to write, how many to read
_REPLY_S = 1.0


class I2cStatus(IntEnum):
    DONE = 0
    NO_ACKNOWLEDGE = 1
    STUCK = 2


class I2cTarget:
    """One address on a bus."""

    def __init__(self, link: Transport, address: int) -> None:
        self._link = link
        self._address = address

    def transfer(self, data: bytes, count: int = 0) -> bytes:
        """Write `data`, then read `count` bytes, with no STOP between."""
        self._link.write(HEADER.pack(self._address, len(data), count) + data)
        reply = self._receive()
        if reply[0] == I2cStatus.NO_ACKNOWLEDGE:
            raise self.fault("did not acknowledge: check its address, its supply, SDA and SCL")
        if reply[0] != I2cStatus.DONE:
            raise self.fault(
                "cannot be reached, because the bus is stuck: check SDA, SCL and their pull-ups, "
                "then switch the chips off and on"
            )
        while len(reply) <= count:
            reply += self._receive()
        return reply[1:]

    def fault(self, what: str) -> DeviceError:
        return DeviceError(f"chip 0x{self._address:02X} {what}")

    def _receive(self) -> bytes:
        if data := self._link.read(_REPLY_S):
            return data
        raise self.fault("cannot be reached, because the I2C adapter is silent: check its cable")
