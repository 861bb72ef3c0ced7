"""An I2C bus of a Linux host, through smbus2."""

import errno
import sys
from contextlib import suppress
from typing import TYPE_CHECKING

from reflectra_controller.errors import DeviceError
from reflectra_controller.links.i2c_bus import HEADER, I2cStatus

if TYPE_CHECKING:
    from smbus2 import SMBus

# Adapters differ in which of these they give for a missing acknowledge, and for a held line.
_OUTCOMES = {
    "ENXIO": I2cStatus.NO_ACKNOWLEDGE,
    "EREMOTEIO": I2cStatus.NO_ACKNOWLEDGE,
    "EIO": I2cStatus.NO_ACKNOWLEDGE,
    "ETIMEDOUT": I2cStatus.STUCK,
    "EAGAIN": I2cStatus.STUCK,
    "EBUSY": I2cStatus.STUCK,
}
_ADVICE = {
    errno.ENOENT: "there is no such bus. List the buses with `i2cdetect -l`; if there are none, "
    "run `sudo modprobe i2c-dev`, or on a Raspberry Pi enable I2C in `raspi-config`",
    errno.EACCES: "permission denied. Run `sudo usermod -aG i2c $USER`, then log in again",
    errno.ENOTTY: "it is not an I2C bus. Set `port` to one such as /dev/i2c-1",
}


class I2cPort:
    """A `Transport` that carries out each request of `i2c_bus` as it is written."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._bus: SMBus | None = None
        self._reply = b""

    @property
    def name(self) -> str:
        return self._path

    def open(self) -> None:
        self.close()
        if sys.platform != "linux":
            raise DeviceError("direct I2C needs Linux: use a serial board here, or --emulate")
        try:
            from smbus2 import I2cFunc, SMBus
        except ImportError:
            raise DeviceError("direct I2C needs smbus2: pip install 'reflectra[i2c]'") from None
        self._bus = SMBus()
        try:
            self._bus.open(self._path)
            if self._bus.funcs & I2cFunc.I2C:
                return
            cause = "its adapter speaks only SMBus. Choose another bus from `i2cdetect -l`"
        except OSError as error:
            cause = _ADVICE.get(error.errno or 0, str(error.strerror))
        except ValueError as error:  # a path that no file can have
            cause = str(error)
        self.close()
        raise DeviceError(f"cannot open {self._path}: {cause}")

    def close(self) -> None:
        bus, self._bus, self._reply = self._bus, None, b""
        if bus is not None:
            with suppress(OSError):
                bus.close()

    def write(self, data: bytes) -> None:
        if self._bus is None:
            raise DeviceError(f"{self._path} is not open")
        from smbus2 import i2c_msg

        address, length, count = HEADER.unpack_from(data)
        writes = [i2c_msg.write(address, data[HEADER.size :])] if length else []
        reads = [i2c_msg.read(address, count)] if count else []
        try:
            self._bus.i2c_rdwr(*writes, *reads)
        except OSError as error:
            outcome = _OUTCOMES.get(errno.errorcode.get(error.errno or 0, ""))
            if error.errno in (errno.EOPNOTSUPP, errno.EINVAL):
                raise DeviceError(
                    f"the adapter of {self._path} cannot write {length} bytes and read {count} "
                    "in one transfer: use another adapter"
                ) from None
            if outcome is None:
                raise DeviceError(
                    f"lost {self._path} ({error.strerror}): check its adapter"
                ) from None
            self._reply = bytes([outcome])
        else:
            self._reply = bytes([I2cStatus.DONE]) + b"".join(map(bytes, reads))

    def read(self, timeout_s: float) -> bytes:
        reply, self._reply = self._reply, b""
        return reply
