"""The exact bytes of the LibreVNA, NanoVNA and GRBL drivers, with replies in documented form."""

import socket
import sys
import threading

import numpy as np
import pytest

from controller.tests.boards.dialogue import Script
from controller.tests.instruments.script import LineScript
from reflectra_controller.clock import Clock
from reflectra_controller.errors import DeviceError
from reflectra_controller.instruments.prompts import Prompts
from reflectra_controller.instruments.receivers.librevna import LibreVnaSpec
from reflectra_controller.instruments.receivers.nanovna import NanoVnaSpec
from reflectra_controller.instruments.turntables.grbl import GrblSpec
from reflectra_controller.links.visa import VisaLink

GO = threading.Event()
LIBRE = LibreVnaSpec(driver="librevna", address="127.0.0.1")
NANO = NanoVnaSpec(driver="nanovna", address="none")
LIBRE_HELLO = [
    ("*IDN?", b"LibreVNA,LibreVNA-GUI,2037,1.6.5\n"),
    ("*ESR?", b"32\n"),
    (":DEV:CONN?", b"Not connected\n"),
    (":DEV:CONN", b""),
]
NANO_HELLO = [(b"\r", b""), (b"version\r", b"sca\r\nsca?\r\nch> version\r\n1.2.27\r\nch> ")]


def test_librevna():
    script = LineScript(
        *LIBRE_HELLO,
        (":DEV:CONN?", b"2037\n"),
        (":DEV:MODE VNA", b""),
        (":VNA:SWEEP FREQUENCY", b""),
        (":VNA:SWEEPTYPE LIN", b""),
        (":VNA:ACQ:IFBW 1000", b""),
        (":VNA:ACQ:AVG 1", b""),
        ("*ESR?", b"\n\n0\n"),
        (":VNA:ACQ:POINTS 2", b""),
        (":VNA:FREQ:START 5333444000", b""),
        (":VNA:FREQ:STOP 5333445000", b""),
        (":VNA:ACQ:SINGLE TRUE", b""),
        (":VNA:ACQ:FIN?", b"FALSE\n"),
        (":VNA:ACQ:FIN?", b"TRUE\n"),
        (":DEV:MODE?", b"VNA\n"),
        (":VNA:TRACE:LIST?", b"S11,S12,S21,S22\n"),
        (":VNA:TRACE:PAUSED? S21", b"FALSE\n"),
        (":VNA:TRACE:PARAM? S21", b"S21\n"),
        (":VNA:TRACE:TYPE? S21", b"Overwrite\n"),
        (":VNA:TRACE:DATA? S21", b"[5333444000,0.1,-0.2],[5333445000,0.3,0.4]\n"),
        ("*ESR?", b"0\n"),
    )
    assert LIBRE.receiver(script).read(np.array([5.333444e9]), GO).tolist() == [[0.1 - 0.2j]]
    assert script.finished


def test_librevna_with_no_device():
    with pytest.raises(DeviceError, match="finds no LibreVNA"):
        LIBRE.receiver(LineScript(*LIBRE_HELLO, LIBRE_HELLO[2])).connect()


def test_nanovna():
    scan = b"scan 2400000000 2500000000 2 5\r"
    rows = b"\n2400000000 0.1 -0.2 \r\n2500000000 0.3 0.4 \r\nch> "
    receiver = NANO.receiver(script := Script(*NANO_HELLO, (scan, scan + rows)))
    assert receiver.read(np.array([2.4e9, 2.5e9]), GO).tolist() == [[0.1 - 0.2j, 0.3 + 0.4j]]
    assert (receiver.identity, script.turns) == ("NanoVNA 1.2.27", [])


def test_the_nanovnas_objection_is_passed_on():
    scan = b"scan 1000 1000 2 5\r"
    turns = [*NANO_HELLO, (scan, scan + b"\nfrequency range is invalid\r\nch> ")]
    with pytest.raises(DeviceError, match="frequency range is invalid"):
        NANO.receiver(Script(*turns, *turns)).read(np.array([1e3]), GO)


def test_grbl_that_reports_work_positions():
    script = Script(
        (b"$G\n", b"\r\nGrbl 1.1h ['$' for help]\r\n"),
        (b"$G\n", b"[GC:G0 G54 G17 G21 G90 G94 M5 M9 T0 F0 S0]\r\nok\r\n"),
        (b"?", b"<Idle|WPos:-5.000,0.000,0.000|FS:0,0>\r\n"),
        (b"?", b"<Idle|WPos:-5.000,0.000,0.000|FS:0,0|WCO:5.000,0.000,0.000>\r\n"),
        (b"$J=G21 G90 G53 X-25.000 Y0.000 F360.0\n", b"ok\r\n"),
        (b"?", b"<Jog|WPos:-29.900,0.000,0.000|FS:360,0>\r\n"),
        (b"?", b"<Idle|WPos:-30.000,0.000,0.000|FS:0,0>\r\n"),
    )
    table = GrblSpec(driver="grbl", address="none").turntable(Clock(100), Prompts(), script)
    table.point(25, 180, GO)
    assert (table.identity, script.turns) == ("Grbl 1.1h", [])


def test_grbl_that_finds_no_home_switch():
    script = Script(
        (b"$G\n", b"[GC:G0 G54 G17 G21 G90 G94 M5 M9 T0 F0 S0]\r\nok\r\n"),
        (b"?", b"<Alarm|MPos:0.000,0.000,0.000|FS:0,0>\r\n"),
        (b"$H\n", b"ALARM:9\r\nok\r\n"),
        (b"\x18", b""),
    )
    spec = GrblSpec(driver="grbl", address="none", home=True)
    with pytest.raises(DeviceError, match="no home switch; GRBL homes Z"):
        spec.turntable(Clock(100), Prompts(), script).point(25, 180, GO)


def test_visa_names_its_extra_and_an_address_that_refuses(monkeypatch):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        link = VisaLink(f"TCPIP::127.0.0.1::{deaf.getsockname()[1]}::SOCKET")
        with pytest.raises(DeviceError, match="cannot reach TCPIP"):
            LIBRE.receiver(link).connect()
        monkeypatch.setitem(sys.modules, "pyvisa", None)
        with pytest.raises(DeviceError, match=r"reflectra\[visa\]"):
            link.open()
