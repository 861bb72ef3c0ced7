"""The link to a Linux bus, through the real smbus2. A plain file and a mock ioctl stand in."""

import ctypes
import errno
import os
import sys

import pytest

from reflectra_controller.errors import DeviceError
from reflectra_controller.links.i2c_bus import I2cTarget
from reflectra_controller.links.i2c_port import I2cPort

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="i2c-dev is part of Linux")

I2C_FUNCS, I2C_RDWR, I2C_M_RD = 0x0705, 0x0707, 1  # from linux/i2c-dev.h and linux/i2c.h


class Kernel:
    def __init__(self):
        self.functions, self.error, self.transfers = 1, None, []

    def __call__(self, descriptor, request, argument):
        if request == I2C_FUNCS:
            argument.value = self.functions
            return
        assert request == I2C_RDWR
        if self.error:
            raise OSError(self.error, os.strerror(self.error))
        messages = argument.msgs[: argument.nmsgs]
        for message in messages:
            if message.flags & I2C_M_RD:
                ctypes.memmove(message.buf, bytes(range(message.len)), message.len)
        self.transfers.append([(each.addr, each.flags, bytes(each)) for each in messages])


@pytest.fixture
def kernel(monkeypatch):
    monkeypatch.setattr("smbus2.smbus2.ioctl", kernel := Kernel())
    return kernel


@pytest.fixture
def port(tmp_path):
    (tmp_path / "i2c-1").touch()
    port = I2cPort(str(tmp_path / "i2c-1"))
    yield port
    port.close()


def test_each_transfer_is_one_ioctl(kernel, port):
    port.open()
    chip, burst = I2cTarget(port, 0x41), bytes(range(65))  # twice what SMBus allows
    assert chip.transfer(burst) == b""
    assert chip.transfer(b"\xfe", 2) == b"\0\1"
    assert chip.transfer(b"", 3) == b"\0\1\2"
    assert kernel.transfers == [
        [(0x41, 0, burst)],
        [(0x41, 0, b"\xfe"), (0x41, I2C_M_RD, b"\0\1")],
        [(0x41, I2C_M_RD, b"\0\1\2")],
    ]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("ENXIO", "0x43 did not acknowledge: check its address"),
        ("EREMOTEIO", "0x43 did not acknowledge"),
        ("ETIMEDOUT", "0x43 .* bus is stuck"),
        ("EOPNOTSUPP", "cannot write 1 bytes and read 1 in one transfer"),
        ("EINVAL", "use another adapter"),
        ("ENODEV", "lost .*i2c-1"),
    ],
)
def test_a_failed_transfer_says_what_to_check(kernel, port, name, message):
    port.open()
    kernel.error = getattr(errno, name)
    with pytest.raises(DeviceError, match=message):
        I2cTarget(port, 0x43).transfer(b"\0", 1)


def test_no_such_bus(tmp_path):
    with pytest.raises(DeviceError, match=r"i2c-9: there is no such bus.*i2cdetect -l"):
        I2cPort(str(tmp_path / "i2c-9")).open()


def test_no_permission(port, monkeypatch):
    def refuse(bus, path):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr("smbus2.SMBus.open", refuse)
    with pytest.raises(DeviceError, match="usermod -aG i2c"):
        port.open()


def test_a_file_that_is_no_bus_is_refused_and_closed(port):
    with pytest.raises(DeviceError, match="not an I2C bus"):
        port.open()
    with pytest.raises(DeviceError, match="not open"):
        I2cTarget(port, 0x40).transfer(b"\0")


def test_an_smbus_only_adapter(kernel, port):
    kernel.functions = 0x0EFF0008
    with pytest.raises(DeviceError, match="only SMBus"):
        port.open()


def test_the_missing_extra_is_named(port, monkeypatch):
    monkeypatch.setitem(sys.modules, "smbus2", None)
    with pytest.raises(DeviceError, match=r"reflectra\[i2c\]"):
        port.open()
