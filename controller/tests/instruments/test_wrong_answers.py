"""Another instrument, a stale trace and a number that is no reading are each named as such."""

import pkgutil
import threading

import numpy as np
import pytest

from reflectra_controller.clock import Clock
from reflectra_controller.emulator.links import InProcessLink
from reflectra_controller.errors import DeviceError
from reflectra_controller.instruments.drivers import RECEIVERS, TURNTABLES
from reflectra_controller.instruments.power_meter import PowerMeter
from reflectra_controller.instruments.prompts import Prompts
from reflectra_controller.instruments.receivers._user import UserReceiver
from reflectra_controller.instruments.validity import check_reading

GO = threading.Event()
HERTZ = np.array([1e9])
OVERFLOW = 2147483647.147483647


class Device:
    """Greets, and answers each write by a function."""

    def __init__(self, answer, greeting=b""):
        self._answer, self._greeting = answer, greeting

    def opened(self):
        self._reply = self._greeting

    def receive(self, data):
        self._reply += self._answer(data)

    def transmit(self):
        reply, self._reply = self._reply, b""
        return reply


def shell(version, rows=b""):
    def answer(line):
        body = version + b"\r\n" if line == b"version\r" else rows * line.startswith(b"scan")
        return line + b"\n" + body + b"ch> "

    return Device(answer)


def scpi(name):
    return Device(lambda line: name + b"\n" if line == b"*IDN?\n" else b"")


def receiver_of(driver, device):
    spec = RECEIVERS[driver](driver=driver, address="127.0.0.1", timeout_s=0.05)
    return spec.receiver(InProcessLink(device, "test"))


@pytest.mark.parametrize(
    ("driver", "device", "said"),
    [
        ("nanovna", Device(lambda data: b"2" * data.count(b"\r")), "NanoVNA V2 or a LiteVNA"),
        ("nanovna", shell(b"tinySA4_v1.4-143", b"1000000000 -100 0 \r\n" * 2), "is a tinySA"),
        ("nanovna", shell(b"0.4.5"), r"NanoVNA 0\.4\.5.*firmware 0\.7\.1"),
        ("nanovna", shell(b"version?"), r"with 'version\?'"),
        ("nanovna", Device(lambda _: b"error:20\r\n"), "sent 'error:20"),
        ("pna", Device(lambda _: b"RPRT -4\n"), "sent 'RPRT -4'"),
        ("znb", scpi(b"Rigol Technologies,DSA815,1,2"), "suits Rigol Technologies,DSA815"),
        ("librevna", scpi(b"Keysight Technologies,N5222B,1,2"), "is Keysight Technologies,N5222B"),
    ],
)
def test_a_receiver_names_what_answered(driver, device, said):
    with pytest.raises(DeviceError, match=said) as error:
        receiver_of(driver, device).read(HERTZ, GO)
    assert "cable" not in str(error.value)


MODES_09 = b"[G0 G54 G17 G21 G90 G94 M0 M5 M9 T0 F0. S0.]\r\nok\r\n"


@pytest.mark.parametrize(
    ("driver", "device", "said"),
    [
        ("grbl", Device(lambda _: MODES_09, b"\r\nGrbl 0.9j ['$' for help]\r\n"), "0.9j.*older"),
        ("grbl", Device(lambda _: MODES_09), r"G0 G54.*older than 1\.1"),
        ("grbl", Device(lambda _: b'echo:Unknown command: "$G"\nok\n'), "echo:Unknown command"),
        ("grbl", Device(lambda _: b"", b"Open Source RIS\n"), "sent 'Open Source RIS'"),
        ("rotctld", Device(lambda _: b"ch> "), "sent 'ch>'"),
    ],
)
def test_a_turntable_names_what_answered(driver, device, said):
    spec = TURNTABLES[driver](driver=driver, address="127.0.0.1", timeout_s=0.05)
    with pytest.raises(DeviceError, match=said) as error:
        spec.turntable(Clock(), Prompts(), InProcessLink(device, "test")).connect()
    assert "cable" not in str(error.value)


def after_one_reading(driver):
    """An emulated analyser that has read 3, and whose next sweeps find 1."""
    levels = iter([3])
    spec = RECEIVERS[driver](driver=driver, address="127.0.0.1")

    def signal(hertz):
        return np.full((2, len(hertz)), next(levels, 1) + 0j)

    device = pkgutil.resolve_name(spec.emulator)(spec, signal, Clock())
    receiver = spec.receiver(InProcessLink(device, "test"))
    assert receiver.read(HERTZ, GO) == 3
    return receiver, device


@pytest.mark.parametrize(
    ("key", "value", "said"),
    [
        ("paused", True, "S21 .* is paused"),
        ("kind", "MaxHold", "S21 .* is on MaxHold"),
        ("kind", "MinHold", "S21 .* is on MinHold"),
        ("parameter", "S11", "S21 .* measures S11"),
    ],
)
def test_a_librevna_trace_that_is_not_live_is_refused_until_it_is(key, value, said):
    receiver, device = after_one_reading("librevna")
    before = getattr(trace := device.traces["S21"], key)
    setattr(trace, key, value)
    with pytest.raises(DeviceError, match=said):
        receiver.read(HERTZ, GO)
    setattr(trace, key, before)
    assert receiver.read(HERTZ, GO) == 1


def test_a_librevna_trace_that_was_deleted_is_named():
    receiver, device = after_one_reading("librevna")
    del device.traces["S21"]
    with pytest.raises(DeviceError, match="no trace named S21, only 'S11,S12,S22'"):
        receiver.read(HERTZ, GO)


@pytest.mark.parametrize(
    ("driver", "change"),
    [
        ("pna", b"SENS1:AVER ON\n"),
        ("znb", b"SENS1:AVER ON\n"),
        ("pna", b"CALC1:PAR:DEL 'reflectra'\nCALC1:PAR:EXT 'reflectra','S11'\n"),
        ("znb", b"CALC1:PAR:SDEF 'reflectra','S11'\n"),
    ],
)
def test_a_change_at_the_front_panel_does_not_reach_a_reading(driver, change):
    receiver, device = after_one_reading(driver)
    device.receive(change)
    assert receiver.read(HERTZ, GO) == 1


def test_a_nanovnas_overflow_is_no_reading():
    rows = b"1000000000 2147483647.147483647 2147483647.147483647 \r\n" * 2
    with pytest.raises(DeviceError, match=r"2147483647.*overflow"):
        PowerMeter(receiver_of("nanovna", shell(b"1.2", rows))).read(HERTZ, GO)


@pytest.mark.parametrize(
    "given",
    [
        *(9.91e37, 9.9e37, -9.9e37, np.nan, np.inf, -np.inf, OVERFLOW, -OVERFLOW),  # as dB
        *(9.91e37 + 0j, 1 - 9.9e37j, complex(1, np.nan), complex(OVERFLOW, 0.5)),
        *("-9.9E37", "0.1, 9.91e37", "-inf", f"{OVERFLOW} {OVERFLOW}"),  # as a command prints
        *(10 * np.log10(9.91e37), 20 * np.log10(abs(complex(OVERFLOW, OVERFLOW)))),
    ],
)
def test_the_users_own_receiver_cannot_pass_on_a_code(given):
    def call(arguments, halt):
        return given

    call.name = "function own.py:read"
    with pytest.raises(DeviceError, match=r"own\.py:read gave .* overflow or a missing value"):
        UserReceiver(call, 1).read(HERTZ, GO)


def test_raw_counts_and_faint_signals_are_readings():
    values = np.array([0, 1e-30j, -400, 2e9, 2147483000, 3e12 - 5e11j])
    check_reading(values, "it")
    with pytest.raises(DeviceError, match=r"it gave 4294967295,"):
        check_reading([*values, 2**32 - 1], "it")
