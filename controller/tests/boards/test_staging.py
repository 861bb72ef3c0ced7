"""A driver from another package is given each set of outputs to stage before it latches them."""

import numpy as np
import pytest

from controller.tests.boards.rig import Rig, angles
from reflectra_controller.boards.drivers.reflectra import SPEC


class Buffered:
    """Loads a buffer in `stage`, and its `latch` only drives what the buffer holds."""

    def __init__(self, inner):
        self.inner, self.buffer, self.latches = inner, None, 0
        self.connect, self.close = inner.connect, inner.close
        self.stop, self.poll = inner.stop, inner.poll

    def stage(self, outputs, halt):
        self.buffer = outputs.copy()

    def latch(self, outputs, halt):
        staged, self.buffer = self.buffer, None
        assert np.array_equal(staged, outputs)
        self.inner.latch(staged, halt)
        self.latches += 1


@pytest.fixture
def drivers(monkeypatch):
    made, build = [], SPEC.board

    def board(spec, link, wiring):
        made.append(Buffered(build(spec, link, wiring)))
        return made[-1]

    monkeypatch.setattr(SPEC, "board", board)
    return made


@pytest.mark.parametrize("boards", [[{}], [{"elements": 2}, {}]])
def test_words_are_staged(drivers, boards):
    assert Rig(4, boards, bits=2).move([3, 0, 2, 1]).tolist() == [3, 0, 2, 1]
    assert [driver.latches for driver in drivers] == [1] * len(boards)


@pytest.mark.parametrize("boards", [[{}], [{"elements": 2}, {}]])
def test_every_step_of_a_servo_move_is_staged(drivers, boards):
    one_at_a_time = {"current_budget_a": 0.3, "release_when_settled": True}
    reached = Rig(4, boards, motion=one_at_a_time).move(angles(4))
    assert reached == pytest.approx(angles(4), abs=0.44)
    assert drivers[0].latches == 5  # four servos, and the release
