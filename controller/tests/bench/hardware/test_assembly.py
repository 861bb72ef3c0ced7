import socket
import threading
from contextlib import closing

import numpy as np
import pytest

from reflectra_controller.bench.hardware.assembly import assemble
from reflectra_controller.bench.hardware.bench_file import load_bench
from reflectra_controller.errors import DeviceError
from reflectra_synthesis.errors import InputError

GO = threading.Event()
ANTENNA = """[antenna]
frequency_ghz = 10
lattice = { kind = "rectangular", pitch_mm = 15, columns = 2, rows = 1 }
"""
SERVOS = '[cell]\nkind = "rotation"\n'
BOARD = '[[boards]]\nport = "no-such-port"\n'


@pytest.fixture
def load(tmp_path):
    def write_and_load(*tables):
        (tmp_path / "lab.toml").write_text("".join((ANTENNA, *tables)))
        return load_bench(tmp_path / "lab.toml")

    return write_and_load


@pytest.fixture
def unheard():
    """Instrument tables whose address refuses every connection."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f'address = "127.0.0.1:{held.getsockname()[1]}"\n'
        yield f'[receiver]\ndriver = "pna"\n{address}[turntable]\ndriver = "rotctld"\n{address}'


def test_real_boards_get_no_emulated_instruments_and_no_faster_time(load):
    hardware = assemble(load(SERVOS, BOARD, "[emulator]\nspeed = 100\n"))
    assert not hardware.emulated
    assert (hardware.receiver, hardware.turntable, hardware.clock.speed) == (None, None, 1)
    assert [board.port for board in hardware.panel.boards()] == ["no-such-port"]


def test_real_instruments_are_reached_only_on_connecting(load, unheard):
    hardware = assemble(load(SERVOS, BOARD, unheard))
    for instrument in (hardware.receiver, hardware.turntable):
        with pytest.raises(DeviceError, match=r"cannot reach 127\.0\.0\.1"):
            instrument.connect()


@pytest.mark.parametrize(("boards", "emulate"), [("", False), (BOARD, True)])
def test_instruments_are_emulated_with_the_boards_and_keep_their_reach(
    load, unheard, boards, emulate
):
    with closing(assemble(load(SERVOS, boards, unheard, "axes = 1\n"), emulate=emulate)) as bench:
        assert bench.emulated
        for instrument in (bench.receiver, bench.turntable):
            instrument.connect()
            assert "Emulated" in instrument.identity
        with pytest.raises(InputError, match="one axis"):
            bench.turntable.check(10, 90)


@pytest.mark.parametrize("link", ["in-process", "pty"])
def test_emulation_keeps_the_wiring_and_trims(load, tmp_path, link):
    (tmp_path / "w.csv").write_text("element,channel,direction,max_deg\n1,9,,90\n2,3,-1,\n")
    emulator = f'[emulator]\nspeed = 100\nlink = "{link}"\n'
    spec = load(SERVOS, BOARD, 'wiring = "w.csv"\n', emulator)
    with closing(assemble(spec, emulate=True)) as bench:
        assert bench.panel.boards()[0].port.startswith("/dev/") == (link == "pty")
        bench.panel.connect(GO)
        bench.panel.move(np.array([30.0, 70.0]), GO)
        assert bench.emulation.array.cells.settings() % 180 == pytest.approx([30, 70], abs=1)
        with pytest.raises(InputError, match="element 1 cannot turn to 120"):
            bench.panel.check(np.array([120.0, 0.0]))


def test_ideal_cells_are_driven_as_twelve_bit_shifters(load):
    hardware = assemble(load())
    assert hardware.design.cell.bits == 12
    assert list(hardware.antenna.cell.nearest(np.array([np.pi, np.pi / 2]))) == [2048, 1024]
    assert set(hardware.design.table()) == {"format", "name", "antenna", "cell", "probe", "beams"}


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ("[emulator]\nsped = 2\n", "line 5: emulator.sped: unknown key; did you mean speed"),
        ("[emulator]\nnoise_db = 50\n", "line 5: emulator.noise_db: must be less than"),
        ('[reciever]\ndriver = "pna"\n', "line 4: reciever: unknown key; did you mean receiver"),
        ('[receiver]\ndriver = "pna"\naddress = "a:b"\n', "line 6: receiver.address"),
        (BOARD + "elements = 1\n", "line 4: boards: no board drives 1 of the 2 elements"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_line(load, table, said):
    with pytest.raises(InputError, match=f"lab.toml, {said}"):
        load(table)
