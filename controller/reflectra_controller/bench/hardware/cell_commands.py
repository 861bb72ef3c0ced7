"""Commands that set the cells, take one reading, or stop the hardware."""

import logging
import threading
from concurrent.futures import Future
from contextlib import suppress

import numpy as np

from reflectra_controller.bench.hardware.assembly import Hardware
from reflectra_controller.bench.hardware.deadlines import start_moving
from reflectra_controller.bench.hardware.dispatch import Dispatcher
from reflectra_controller.bench.hardware.reading import Range
from reflectra_controller.bench.hardware.state import BenchState
from reflectra_controller.bench.hardware.switching import Switcher
from reflectra_controller.bench.hardware.wiggle import Wiggle
from reflectra_controller.bench.hardware.worker import Job
from reflectra_controller.bench.messages.plan import CellState
from reflectra_controller.bench.messages.records import ReadingRecord, StateRecord
from reflectra_controller.bench.messages.requests import MeasureRequest, SettingsRequest
from reflectra_controller.bench.messages.views import WiggleRecord
from reflectra_controller.bench.store.journal import Journal, JournalEntry
from reflectra_controller.errors import DeviceError, Refused, unconfirmed
from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.errors import InputError

logger = logging.getLogger(__name__)


class CellCommands:
    """Any thread may call these, except where a method says otherwise."""

    def __init__(
        self,
        hardware: Hardware,
        state: BenchState,
        dispatcher: Dispatcher,
        switcher: Switcher,
        range_: Range,
        wiggle: Wiggle,
        journal: Journal,
    ) -> None:
        self._hardware = hardware
        self._state = state
        self._dispatcher = dispatcher
        self._switcher = switcher
        self._range = range_
        self._wiggle = wiggle
        self._journal = journal

    def set(
        self, request: SettingsRequest, who: str, lease: str | None = None
    ) -> Future[StateRecord]:
        """Give each cell a setting. The answer is the state once the cells have settled.

        Args:
            request: One value per element: a phase or rotation in degrees, a word, or volts.
            who: The sender, for the log.
            lease: The token of the sender's lease, if it holds one.
        """
        self._hardware.check_switchable("take settings")
        cell_state = CellState(self._settings(request))
        self._hardware.panel.check(cell_state.settings)
        with self._dispatcher.vacant(lease):
            return self._dispatcher.submit(
                Job(lambda halt: self._switch(cell_state, halt)), who, "set"
            )

    def wiggle(self, element: int, who: str, lease: str | None = None) -> Future[WiggleRecord]:
        """Swing one cell and put it back. If the settings are unknown, all go to rest first.

        Args:
            element: The cell's number, from 1.
            who: The sender, for the log.
            lease: The token of the sender's lease, if it holds one.
        """

        def swing(halt: threading.Event) -> WiggleRecord:
            before = self._state.facts.settled
            home = before or CellState(wiggle.rest)
            poses = [CellState(pose) for pose in wiggle.poses(wire, home.settings)]
            for pose in poses if before else (home, *poses):
                self._switcher.move(pose, halt)
                wiggle.dwell(halt)
            self._switcher.move(home, halt)
            return WiggleRecord(**vars(wire), restored=before is not None)

        self._hardware.check_switchable("wiggle a cell")
        wiggle = self._wiggle
        (wire,) = wiggle.wires([element])
        wiggle.check()
        with self._dispatcher.vacant(lease):
            return self._dispatcher.submit(Job(swing), who, "wiggle", str(element))

    def measure(
        self, request: MeasureRequest, who: str, lease: str | None = None
    ) -> Future[ReadingRecord]:
        """Take one fresh reading, with the cells as they are.

        Args:
            request: The direction, as θ and φ in degrees.
            who: The sender, for the log.
            lease: The token of the sender's lease, if it holds one.
        """

        def read(halt: threading.Event) -> ReadingRecord:
            self._switcher.connect(halt)
            start_moving()
            self._state.update(stopped=False)
            reading = self._range.read(theta_deg, phi_deg, halt)
            return reading.record(self._state.record().beam)

        theta_deg, phi_deg = request.angles_deg(self._hardware.antenna.probe)
        self._range.check([(theta_deg, phi_deg)])
        with self._dispatcher.vacant(lease):
            return self._dispatcher.submit(Job(read), who, "measure")

    def confirm(self, prompt: str | None, who: str) -> StateRecord:
        """Say that what the bench asked someone to do by hand is done.

        Args:
            prompt: If given, the call is refused unless the bench still shows this prompt.
            who: The sender, for the log.
        """
        if prompt is not None and prompt != self._hardware.prompts.current:
            raise Refused("the bench is not waiting for that: look at its prompt again")
        self._hardware.prompts.confirm()
        self._journal.log(JournalEntry(who, "confirm"))
        return self._state.record()

    def _switch(self, cell_state: CellState, halt: threading.Event) -> StateRecord:
        self._switcher.switch(cell_state, halt)
        return self._state.record()

    def stop_hardware(self, entry: JournalEntry) -> None:
        """On the worker's thread: stop the boards, and then the turntable.

        Raises:
            DeviceError: It names each device that did not confirm.
        """
        turntable = None
        try:
            missing = self._switcher.confirm_stop()
        finally:
            self._state.update(stopped=True)
            self._journal.begin(entry)  # only now, since no write may delay the boards' stop
            try:
                self._range.stop()
            except DeviceError as error:
                turntable = f"the turntable: {error}"
            self._state.update(unconfirmed=turntable and unconfirmed([turntable]))
        _raise_if_unconfirmed([*missing, turntable] if turntable else missing)

    def stop_before_closing(self, _halt: threading.Event) -> None:
        """On the worker's thread: hold or release the cells. It raises as `stop_hardware` does."""
        with suppress(DeviceError):  # It is in that board's status.
            self._switcher.stop()
        if not self._state.facts.starting:
            _raise_if_unconfirmed(self._hardware.panel.absences())

    def _settings(self, request: SettingsRequest) -> Reals:
        antenna = self._hardware.antenna
        key, values = request.chosen()
        if key not in ("phase_deg", antenna.cell.setting):
            raise InputError(f"these cells take {antenna.cell.setting} or phase_deg, not {key}")
        if len(values) != antenna.count:
            raise InputError(f"{key} has {len(values)} values for {antenna.count} elements")
        if key == "phase_deg":
            return antenna.cell.nearest(np.radians(np.mod(values, 360)))
        return antenna.cell.accept(np.array(values))


def _raise_if_unconfirmed(devices: list[str]) -> None:
    if devices:
        logger.error("%s", unconfirmed(devices))
        raise DeviceError(unconfirmed(devices))
