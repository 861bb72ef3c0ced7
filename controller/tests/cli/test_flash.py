"""`reflectra flash`, with the real avrdude against a mock bootloader."""

import json
import subprocess
import termios
from contextlib import closing
from importlib.resources import files

import pytest

from controller.tests.cli.bootloader import ERASED, Arduino
from reflectra_controller.firmware import image
from reflectra_controller.links.serial_port import SerialPort

PACKAGED = files("reflectra_controller.firmware") / "reflectra.hex"


@pytest.fixture
def arduino(require_tool):
    require_tool("avrdude")
    with closing(Arduino()) as board:
        yield board


@pytest.fixture
def packaged(require_tool, tmp_path):
    """The whole flash memory, as binutils reads the packaged file."""
    convert = [require_tool("avr-objcopy"), "-I", "ihex", "-O", "binary"]
    subprocess.run([*convert, PACKAGED, tmp_path / "image"], check=True)
    return (tmp_path / "image").read_bytes().ljust(len(ERASED), b"\xff")


def test_an_uno_gets_the_packaged_bytes(reflectra, arduino, packaged, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my uno; $HOME").symlink_to(arduino.port)
    run = reflectra("flash", "my uno; $HOME", "--json")
    assert run.status == 0, run.err
    assert json.loads(run.out)["bootloader"] == "optiboot"
    assert arduino.flash == packaged


def test_an_old_nano_gets_a_slower_rate(reflectra, arduino, packaged):
    arduino.speed = termios.B57600
    run = reflectra("flash", arduino.port, "--baud", 115200)
    assert run.status == 0, run.err
    assert "`baud = 115200`" in run.out
    assert arduino.flash == packaged.replace(b"UBRR=\x03", b"UBRR=\x10")


@pytest.mark.parametrize(
    ("fault", "value", "message", "written"),
    [
        ("speed", termios.B300, "no bootloader answered", False),
        ("signature", b"\x1e\x94\x06", "not an ATmega328P", False),
        ("worn_byte", 0, "flash it again", True),
        ("runs_firmware", False, "does not answer at 500000 baud", True),
    ],
)
def test_a_faulty_board_is_explained(reflectra, arduino, fault, value, message, written):
    setattr(arduino, fault, value)
    run = reflectra("flash", arduino.port)
    assert (run.status, run.out) == (1, "")
    assert message in run.err
    assert (arduino.flash != ERASED) == written


def test_a_board_in_use_is_left_alone(reflectra, arduino):
    with closing(SerialPort(arduino.port, 115200)) as service:
        service.open()
        run = reflectra("flash", arduino.port)
    assert run.status == 1
    assert "another program is using it" in run.err
    assert arduino.flash == ERASED


def test_a_missing_port_is_explained(reflectra, require_tool, tmp_path):
    require_tool("avrdude")
    run = reflectra("flash", tmp_path / "ttyACM9")
    assert run.status == 1
    assert "no such port" in run.err


def test_a_missing_avrdude_is_explained(reflectra, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    run = reflectra("flash", tmp_path / "ttyACM9")
    assert run.status == 1
    assert "needs avrdude" in run.err
    assert "install avrdude" in run.err


@pytest.mark.parametrize("baud", [0, -9600, 460800])
def test_an_impossible_rate_is_bad_input(reflectra, tmp_path, baud):
    run = reflectra("flash", tmp_path / "ttyACM9", "--baud", baud)
    assert run.status == 2
    assert "115200" in run.err


@pytest.mark.parametrize(
    "spoil",
    [
        lambda lines: lines[:-1],
        lambda lines: lines[:5] + lines[6:],
        lambda lines: [lines[0].replace("0C94", "0C95", 1), *lines[1:]],
    ],
)
def test_a_damaged_image_is_never_written(reflectra, tmp_path, monkeypatch, spoil):
    (tmp_path / "reflectra.hex").write_text("\n".join(spoil(PACKAGED.read_text().split())))
    monkeypatch.setattr(image, "files", lambda package: tmp_path)
    run = reflectra("flash", tmp_path / "ttyACM9")
    assert run.status == 1
    assert "install Reflectra again" in run.err
