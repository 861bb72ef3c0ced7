"""Telling USB devices apart when their serial numbers do not."""

import pytest
from serial.tools import list_ports

from controller.tests.bench.usb import UNO, listed
from reflectra_controller.errors import DeviceError
from reflectra_controller.links.usb_ports import Port, UsbIdentity, locate, present_ports


def port(path, location, serial_number="0001"):
    return Port(path, 0x10C4, 0xEA60, serial_number, location, None, None)


def test_twins_are_told_apart_by_their_sockets():
    twins = [port("a", "1-1"), port("b", "1-2")]
    identity = UsbIdentity.of("a", twins)
    assert identity.find([port("a", "1-2")]) is None
    assert identity.find([port("a", "1-2"), port("c", "1-1")]).path == "c"
    assert "the same socket, 1-1" in identity.missing_message()
    with pytest.raises(DeviceError, match="a and b share that serial number"):
        locate("usb:0001", twins)


def test_a_twin_that_comes_later_is_not_guessed_at():
    identity = UsbIdentity.of("a", [port("a", "1-1")])
    assert identity.find([port("a", "1-2"), port("b", "1-3")]) is None


def test_each_port_of_one_device_keeps_its_place():
    identity = UsbIdentity.of("b", [port("a", "1-1:1.0"), port("b", "1-1:1.2")])
    moved = [port("c", "2-1:1.2"), port("d", "2-1:1.0")]
    assert identity.find(moved).path == "c"
    assert locate("usb:0001", moved) == "d"


def test_with_nothing_to_go_by_only_the_old_name_will_do():
    identity = UsbIdentity.of("a", [port("a", None, None)])
    assert identity.find([port("b", None, None)]) is None
    assert identity.find([port("a", None, None)]).path == "a"


def test_a_device_that_vanishes_while_being_listed(monkeypatch):
    vendors = iter([None, "2341"])
    monkeypatch.setattr(
        list_ports, "comports", lambda: [listed("a", **UNO | {"vid": int(next(vendors), 16)})]
    )
    assert [each.vid for each in present_ports()] == [0x2341]
