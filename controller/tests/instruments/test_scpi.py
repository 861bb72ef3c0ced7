import threading

import numpy as np
import pytest

from controller.tests.instruments.script import LineScript
from reflectra_controller.errors import DeviceError
from reflectra_controller.instruments.analyser import Span, even_spans
from reflectra_controller.instruments.receivers.pna import PnaSpec
from reflectra_controller.instruments.receivers.znb import ZnbSpec
from reflectra_controller.instruments.scpi import ScpiAnalyser

GO = threading.Event()
SPEC = PnaSpec(driver="pna", address="127.0.0.1", timeout_s=0.1)
NO_ERROR = ("SYST:ERR?", b'+0,"No error"\n')
SINGLE = [("SENS1:SWE:TYPE LIN", b""), ("SENS1:AVER OFF", b""), ("TRIG:SOUR IMM", b"")]
PNA_SINGLE = [*SINGLE, ("SENS1:SWE:MODE HOLD", b""), ("ABOR", b"")]
ZNB_SINGLE = [*SINGLE, ("INIT1:CONT OFF", b""), ("SENS1:SWE:COUN 1", b"")]
PNA_LIST = ("CALC1:PAR:CAT:EXT?", b'"CH1_S11_1,S11,reflectra,S21"\n')
ZNB_LIST = ("CALC1:PAR:CAT?", b"'TRC1,S21,REFLECTRA,S21,REFLECTRA_CROSS,S31'\n")
CONNECT = [
    ("*IDN?", b"Keysight Technologies,N5222B,MY0,A.13\r\n"),
    ("CALC1:PAR:DEL 'reflectra'", b""),
    ("*CLS", b""),
    ("CALC1:PAR:EXT 'reflectra','S21'", b""),
    ("SENS1:BAND 1000", b""),
    *PNA_SINGLE,
    ("FORM ASC", b""),
    NO_ERROR,
]


def sweep(data, trigger="SENS1:SWE:MODE SING", single=PNA_SINGLE, listed=PNA_LIST):
    return [
        *single,
        ("SENS1:SWE:POIN 2", b""),
        ("SENS1:FREQ:STAR 7000000000", b""),
        ("SENS1:FREQ:STOP 7500000000", b""),
        ("SENS1:FREQ:STAR?", b"+7.00000000000E+009\n"),
        ("SENS1:FREQ:STOP?", b"+7.50000000000E+009\n"),
        ("SENS1:SWE:POIN?", b"+2\n"),
        ("SENS1:SWE:TIME?", b"+2.0E-003\n"),
        (trigger, b""),
        ("*OPC?", b"+1\n"),
        listed,
        ("CALC1:PAR:SEL 'reflectra'", b""),
        ("CALC1:DATA? SDATA", data),
    ]


def test_the_exact_dialogue():
    script = LineScript(*CONNECT, *sweep(b"+1.0E-001,-2.0E-001,+3.0E-001,+4.0E-001\n"), NO_ERROR)
    analyser = ScpiAnalyser(SPEC, script)
    analyser.connect()
    assert analyser.identity == "Keysight Technologies,N5222B,MY0,A.13"
    assert list(analyser.read(np.array([7e9, 7.5e9]), GO)[0]) == [0.1 - 0.2j, 0.3 + 0.4j]
    assert script.finished


@pytest.mark.parametrize("data", [b"1,2\n", b"1,2,nan,4\n", b"1,2,9.91E37,4\n", b"#18ab\n"])
def test_an_unsound_trace_is_never_a_reading(data):
    script = LineScript(*CONNECT, *sweep(data), *CONNECT, *sweep(data))
    with pytest.raises(DeviceError, match=r"answered CALC1:DATA\? SDATA with"):
        ScpiAnalyser(SPEC, script).read(np.array([7e9, 7.5e9]), GO)
    assert script.finished


def test_even_frequencies_share_a_sweep():
    assert even_spans(np.linspace(11.7e9, 12.2e9, 7)) == [Span(11.7e9, 12.2e9, 7)]
    assert even_spans(np.array([1e9, 2e9, 3e9, 7e9])) == [Span(1e9, 3e9, 3), Span(7e9, 7e9, 1)]


def test_the_analysers_own_error_is_passed_on():
    script = LineScript(*CONNECT[:-1], ("SYST:ERR?", b'-224,"Illegal parameter value"\n'))
    with pytest.raises(DeviceError, match=r"N5222B.*Illegal parameter value"):
        ScpiAnalyser(SPEC, script).connect()


def test_the_exact_dialogue_of_a_znb_with_two_polarisations():
    script = LineScript(
        ("*IDN?", b"Rohde-Schwarz,ZNB20-4Port,1311601062,3.45\n"),
        ("CALC1:PAR:DEL 'reflectra'", b""),
        ("CALC1:PAR:DEL 'reflectra_cross'", b""),
        ("*CLS", b""),
        ("CALC1:PAR:SDEF 'reflectra','S21'", b""),
        ("CALC1:PAR:SDEF 'reflectra_cross','S31'", b""),
        ("SENS1:BAND 1000", b""),
        *ZNB_SINGLE,
        *CONNECT[-2:],
        *sweep(b"1,2,3,4\n", "INIT1:IMM", ZNB_SINGLE, ZNB_LIST),
        ("CALC1:PAR:SEL 'reflectra_cross'", b""),
        ("CALC1:DATA? SDATA", b"5,6,7,8\n"),
        NO_ERROR,
    )
    spec = ZnbSpec(driver="znb", address="127.0.0.1", cross_parameter="S31")
    readings = spec.receiver(script).read(np.array([7e9, 7.5e9]), GO)
    assert readings.tolist() == [[1 + 2j, 3 + 4j], [5 + 6j, 7 + 8j]]
    assert script.finished
