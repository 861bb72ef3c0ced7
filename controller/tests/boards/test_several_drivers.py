"""One antenna on boards of different makers, and a driver from another package."""

import sys
import threading

import numpy as np
import pytest

from controller.tests.boards.case import SERVO, bench_table, shifter
from controller.tests.boards.recipe import added_driver, code_block
from controller.tests.boards.rig import GO, Rig, angles
from reflectra_controller.bench.hardware.assembly import assemble
from reflectra_controller.bench.hardware.bench_file import BenchSpec
from reflectra_controller.boards import drivers, spec
from reflectra_controller.errors import DeviceError
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.errors import InputError

SERVO_BOARDS = [{"driver": "maestro", "channels": 6}, {"elements": 20}, {"driver": "maestro"}]
ENTRY_POINTS = """[reflectra.boards]
relays = lab_relays:RelaySpec
bare = lab_relays:BareSpec
lost = lab_relays:LostSpec
absent = lab_absent:Spec
wrong = lab_relays:Relays
unfinished = lab_relays:UnfinishedSpec
maestro = lab_absent:Spec
"""
VARIANTS = """
class BareSpec(RelaySpec):
    emulator = None

class LostSpec(RelaySpec):
    emulator = "lab_relays:missing"

class UnfinishedSpec(BoardSpec):
    pass
"""


def test_servos_on_different_drivers():
    assert Rig(40, SERVO_BOARDS).move(angles(40)) == pytest.approx(angles(40), abs=0.25)


def test_boards_are_written_at_the_same_time():
    rig = Rig(300, [{"driver": "opensourceris"}, {}], bits=1)
    rig.panel.connect(GO)
    # Neither board's outputs change until the other's are changing too.
    both, drive = threading.Barrier(2, timeout=20), rig.array.cells.drive

    def together(elements, words):
        if words.any():
            both.wait()
        drive(elements, words)

    rig.array.cells.drive = together
    words = angles(300) % 2
    assert (rig.move(words) == words).all()


def test_a_fault_on_one_board_keeps_the_others_still():
    rig = Rig(40, SERVO_BOARDS)
    before = rig.move(angles(40))
    rig.array.devices[2].reset()
    with pytest.raises(DeviceError, match=r"board 3 .*restarted"):
        rig.move(angles(40, seed=1))
    rig.clock.time_s += 1
    assert rig.array.cells.settings() == pytest.approx(before)


@pytest.fixture
def package(tmp_path, monkeypatch):
    """The manual's example, laid out as an installer leaves it."""
    source = code_block("add-a-board.md", "python")
    (tmp_path / "lab_relays.py").write_text(source + VARIANTS, encoding="utf-8")
    info = tmp_path / "lab_relays-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lab-relays\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(ENTRY_POINTS)
    monkeypatch.syspath_prepend(tmp_path)
    spec.board_drivers.cache_clear()
    yield
    spec.board_drivers.cache_clear()
    sys.modules.pop("lab_relays", None)


def bench(driver, cell=None):
    return parse(BenchSpec, bench_table(8, cell or shifter(1), [{"driver": driver}]))


def test_another_package_adds_a_driver(package):
    words = np.array([1.0, 0, 0, 1, 1, 1, 0, 1, 0, 1])
    assert (Rig(10, [{"driver": "relays", "baud": 19200}, {}], bits=1).move(words) == words).all()


def test_a_new_file_among_the_drivers_adds_a_driver(tmp_path):
    words = np.array([0.0, 1, 1, 0, 1])
    spec.board_drivers.cache_clear()
    try:
        with added_driver(drivers, "relays", "add-a-board.md", tmp_path):
            rig = Rig(5, [{"driver": "relays"}], bits=1)
            assert (rig.move(words) == words).all()
            assert rig.device.state == 0b10110
    finally:
        spec.board_drivers.cache_clear()


def test_another_package_cannot_replace_a_driver(package):
    assert bench("maestro", SERVO).boards[0].channels == 24


@pytest.mark.parametrize(
    ("driver", "cause"),
    [
        ("absent", "No module named 'lab_absent'"),
        ("wrong", "not a subclass of BoardSpec"),
        ("unfinished", "does not define capacity"),
    ],
)
def test_a_broken_entry_point_is_explained(package, driver, cause):
    with pytest.raises(InputError, match=rf"boards\[0\].driver: .*{cause}.*package lab-relays"):
        bench(driver)


@pytest.mark.parametrize(("driver", "cause"), [("bare", "no emulator"), ("lost", "be loaded")])
def test_a_driver_without_an_emulator_serves_only_real_boards(package, driver, cause):
    assemble(bench(driver)).close()
    with pytest.raises(InputError, match=cause):
        assemble(bench(driver), emulate=True)
