"""The pyserial driver, on a pseudo-terminal."""

import sys
from contextlib import closing

import pytest

from controller.tests.boards.rig import GO, Rig, angles
from reflectra_controller.emulator.links import PseudoTerminal
from reflectra_controller.errors import DeviceError
from reflectra_controller.links.serial_port import SerialPort

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")


@pytest.fixture
def served():
    rig = Rig(200)
    with closing(PseudoTerminal(rig.device)) as terminal:
        rig.panel = rig.panel_on([SerialPort(terminal.path, 500_000)])
        with closing(rig.panel):
            yield rig, terminal


def test_the_handshake_outlasts_the_bootloader(served):
    rig, _ = served
    rig.device.boot_s = 0.6
    assert rig.move(angles(200)) == pytest.approx(angles(200), abs=0.44)
    assert rig.panel.boards()[0].firmware == "reflectra emulator"


def test_opening_the_port_again_resets_the_board(served):
    rig, _ = served
    rig.move(angles(200))
    rig.panel.close()
    assert rig.pulses_us().all()
    rig.panel.connect(GO)
    assert not rig.pulses_us().any()


def test_a_second_program_is_kept_out(served):
    rig, terminal = served
    rig.move(angles(200))
    with pytest.raises(DeviceError, match="another program"):
        SerialPort(terminal.path, 500_000).open()
    rig.panel.poll()


def test_unplugging_is_a_device_error(served):
    rig, terminal = served
    rig.move(angles(200))
    terminal.close()
    with pytest.raises(DeviceError, match="check its cable"):
        rig.panel.poll()
    assert rig.panel.settings is None


def test_what_is_not_a_port_is_explained(tmp_path):
    with pytest.raises(DeviceError, match="no such port"):
        SerialPort(str(tmp_path / "tty"), 9600).open()
    (tmp_path / "file").touch()
    with pytest.raises(DeviceError, match="cannot open"):
        SerialPort(str(tmp_path / "file"), 9600).open()
