"""Wiggling cells that do not turn."""

from controller.tests.boards.rig import GO, Rig
from reflectra_controller.bench.hardware.wiggle import Wiggle, Wire


def test_every_bit_of_one_word_is_raised_at_a_time():
    rig = Rig(3, boards=({"elements": 2}, {"name": "far"}), bits=6)
    seen, announced = [], []
    rig.clock.midway = lambda: seen.append(tuple(rig.array.cells.settings()))
    rig.panel.connect(GO)
    wiggle = Wiggle(rig.panel, rig.wirings, rig.clock)
    wiggle.run(wiggle.wires([3, 1]), GO, announced.append)
    assert announced == [Wire(3, "far", 0), Wire(1, "1", 0)]
    assert list(dict.fromkeys(seen)) == [(0, 0, 0), (0, 0, 63), (63, 0, 0)]
    assert seen[-1] == (0, 0, 0)
