"""The emulated cells, as they really are: pulses, words or volts go in, and responses come out."""

import threading
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from reflectra_controller.boards.servos import Servos, join_servos
from reflectra_controller.boards.spec import Wiring
from reflectra_controller.clock import Clock
from reflectra_synthesis.arrays import Complexes, Flags, Integers, Reals
from reflectra_synthesis.cells.cell import Cell
from reflectra_synthesis.description.schema import Fault, Schema

SERVO_OFFSET_RMS_DEG = 10.0

Element = Annotated[int, Field(ge=1)]


class WordErrorSpec(Schema):
    """How one word's true response differs from its description, in every cell."""

    word: int = Field(ge=0)
    phase_deg: float = Field(default=0.0, ge=-360, le=360)
    magnitude_db: float = Field(default=0.0, ge=-300, le=40)


class ArrayTruthSpec(Schema):
    """The keys of `[emulator]` that say how the cells differ from their description."""

    seed: int = Field(default=0, ge=0)
    offset_rms_deg: float | None = Field(default=None, ge=0, le=180)  # of phase, not of shaft
    servo_speed_deg_per_s: float = Field(default=500.0, gt=0)
    dead_band_us: float = Field(default=5.0, ge=0, le=100)
    dead: list[Element] = Field(default_factory=list)
    stuck: list[Element] = Field(default_factory=list)
    reversed: list[Element] = Field(default_factory=list)
    swapped: list[Annotated[list[Element], Field(min_length=2, max_length=2)]] = Field(
        default_factory=list
    )
    word_errors: list[WordErrorSpec] | None = None


class Shafts:
    """Servos that turn at a steady speed. Where they are is worked out only when asked."""

    def __init__(self, servos: Servos, truth: ArrayTruthSpec, clock: Clock) -> None:
        self._servos = servos
        self._clock = clock
        self._speed = truth.servo_speed_deg_per_s
        self._deg_per_us = servos.travel_deg / (servos.max_us - servos.min_us)
        self._slack_deg = self._deg_per_us * truth.dead_band_us / 2
        self._from_deg = servos.travel_deg / 2
        self._to_deg = servos.travel_deg / 2
        self._since_s = np.full(len(servos.travel_deg), clock.now_s())

    def drive(self, which: Integers, pulse_us: Reals) -> None:
        """A servo stops at the near edge of its dead band, or at once when its pulses end."""
        now_s = self._clock.now_s()
        here, slack = self._shaft_deg(which, now_s), self._slack_deg[which]
        asked = (pulse_us - self._servos.min_us[which]) * self._deg_per_us[which]
        goal = here.clip(asked - slack, asked + slack).clip(0, self._servos.travel_deg[which])
        self._to_deg[which] = np.where(pulse_us > 0, goal, here)
        self._from_deg[which], self._since_s[which] = here, now_s

    def rotation_deg(self) -> Reals:
        return self._servos.rotation_at(self._shaft_deg(slice(None), self._clock.now_s()))

    def _shaft_deg(self, which: Integers | slice, now_s: float) -> Reals:
        reach = self._speed * (now_s - self._since_s[which])
        start = self._from_deg[which]
        return np.asarray(start + (self._to_deg[which] - start).clip(-reach, reach), float)


class EmulatedCells:
    """Any emulated board can drive these, from any thread."""

    def __init__(
        self, wirings: Sequence[Wiring], cell: Cell, truth: ArrayTruthSpec, clock: Clock
    ) -> None:
        count = sum(len(wiring.elements) for wiring in wirings)
        self._cell = cell
        self._lock = threading.Lock()
        self._held = np.zeros(count)
        servos = _in_element_order(wirings)
        self._shafts = Shafts(servos, truth, clock) if servos else None
        self._words = 1 << (wirings[0].bits or 0)
        self._bias_v = wirings[0].bias_v

        self._dead = _element_mask("dead", truth.dead, count)
        self._stuck = _element_mask("stuck", truth.stuck, count)
        self._reversed = _element_mask("reversed", truth.reversed, count)
        self._wire_ends = np.arange(count)
        for pair in truth.swapped:
            ends = np.flatnonzero(_element_mask("swapped", pair, count))
            self._wire_ends[ends] = self._wire_ends[ends[::-1]]

        self._word_factors = _word_factors(truth.word_errors or [], cell, self._words)
        rms_deg = truth.offset_rms_deg
        if rms_deg is None:
            rms_deg = SERVO_OFFSET_RMS_DEG if servos else 0.0
        random = np.random.default_rng(truth.seed)
        self.offsets_deg: Reals = rms_deg * random.standard_normal(count)  # of reflection phase
        self._stuck_at = cell.nearest(random.uniform(0, 2 * np.pi, count))

    def drive(self, elements: Integers, inputs: Reals) -> None:
        """Put pulses in microseconds (0 for none), words or volts on these elements' wires."""
        with self._lock:
            if self._shafts:
                self._shafts.drive(self._wire_ends[elements], inputs)
            else:
                self._held[self._wire_ends[elements]] = inputs

    def settings(self) -> Reals:
        """(N,) rotations, words or volts as they are now, offsets aside."""
        with self._lock:
            if self._shafts:
                forward = self._shafts.rotation_deg()
                backward = -forward
            else:
                forward = self._held.copy()
                backward = sum(self._bias_v) - forward if self._bias_v else -forward % self._words
        return np.where(self._stuck, self._stuck_at, np.where(self._reversed, backward, forward))

    def responses(self, cell: Cell | None = None) -> Complexes:
        """(1 or F, N), now. `cell` is the same cell at other frequencies, if those are wanted."""
        return self.responses_to(self.settings(), cell)

    def responses_to(self, settings: Reals, cell: Cell | None = None) -> Complexes:
        """(1 or F, N): the true responses if the cells stood at `settings` (N,). Nothing moves."""
        errors = np.where(self._dead, 0, np.exp(1j * np.radians(self.offsets_deg)))
        if self._word_factors is not None:
            errors = errors * self._word_factors[settings.astype(int)]
        if self._bias_v:  # before its first write, a DAC may rest outside the measured range
            settings = settings.clip(*self._bias_v)
        return np.asarray((cell or self._cell).response(settings) * errors, complex)


def _in_element_order(wirings: Sequence[Wiring]) -> Servos | None:
    parts = [wiring.servos for wiring in wirings if wiring.servos is not None]
    return join_servos(parts, [wiring.elements for wiring in wirings]) if parts else None


def _word_factors(errors: list[WordErrorSpec], cell: Cell, words: int) -> Complexes | None:
    """(words,): each word's true response over its described one, if any has an error."""
    if not errors:
        return None
    if cell.setting != "word":
        raise Fault(("emulator", "word_errors"), f"these cells take {cell.setting}, and no words")
    factors = np.ones(words, dtype=complex)
    for place, error in enumerate(errors):
        key = ("emulator", "word_errors", place, "word")
        if error.word >= words:
            raise Fault(key, f"there is no word {error.word}, only 0 to {words - 1}")
        if error.word in (earlier.word for earlier in errors[:place]):
            raise Fault(key, f"word {error.word} is listed twice")
        magnitude = 10 ** (error.magnitude_db / 20)
        factors[error.word] = magnitude * np.exp(1j * np.radians(error.phase_deg))
    return factors


def _element_mask(key: str, elements: list[int], count: int) -> Flags:
    if max(elements, default=0) > count:
        raise Fault(("emulator", key), f"there is no element {max(elements)}, only {count}")
    return np.isin(np.arange(1, count + 1), elements)
