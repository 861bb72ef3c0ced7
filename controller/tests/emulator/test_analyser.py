"""The emulated analyser must punish what a real one punishes."""

from types import SimpleNamespace

import numpy as np

from reflectra_controller.emulator.instruments.scpi import EmulatedScpi
from reflectra_controller.instruments.receivers.pna import PnaSpec

ONE_POINT = b"CALC1:PAR:EXT 'm','S21'\nCALC1:PAR:SEL 'm'\nSENS1:SWE:POIN 1\n"


def analyser():
    clock = SimpleNamespace(now_s=lambda: 0.0)
    spec = PnaSpec(driver="pna", address="emulated")
    return EmulatedScpi(spec, lambda hertz: np.full((2, len(hertz)), 3 + 4j), clock), clock


def test_the_trace_is_stale_and_completion_is_withheld_until_the_sweep_ends():
    device, clock = analyser()
    device.receive(ONE_POINT + b"SENS1:SWE:MODE SING\nCALC1:DATA? SDATA\n")
    assert {float(part) for part in device.transmit().split(b",")} == {0}
    device.receive(b"*OPC?\nCALC1:DATA? SDATA\n")
    assert device.transmit() == b""
    clock.now_s = lambda: 1.0
    assert device.transmit() == b"+1\n+3.00000000000E+00,+4.00000000000E+00\n"


def test_a_bad_command_gets_no_reply_and_is_queued_as_an_error():
    device, _ = analyser()
    for byte in b"SENS1:NONSENSE 1\nSYST:ERR?\nSYST:ERR?\n":
        device.receive(bytes([byte]))
    assert device.transmit() == b'-100,"Command error"\n+0,"No error"\n'


def test_a_pna_sweeps_again_after_an_abort_unless_it_is_held():
    for commands, reply in (
        (b"ABOR\nSENS1:SWE:MODE HOLD", b""),
        (b"SENS1:SWE:MODE HOLD\nABOR", b"+1\n"),
    ):
        device, _ = analyser()
        device.receive(commands + b"\n*OPC?\n")
        assert device.transmit() == reply


def test_a_late_reply_reaches_the_next_connection():
    device, _ = analyser()
    device.faults.late = 1
    device.receive(b"*OPC?\n")
    assert device.transmit() == b""
    device.opened()
    device.receive(b"SYST:ERR?\n")
    assert device.transmit() == b'+1\n+0,"No error"\n'
