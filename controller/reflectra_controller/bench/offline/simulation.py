"""Readings of a plan's states from a user's solver, with a journal from which to resume."""

import hashlib
import json
import os
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

from reflectra_controller.bench.store.identity import digest
from reflectra_controller.errors import DeviceError
from reflectra_controller.instruments.solver import COLUMNS, Fields, prepare
from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.calibration.states import read_settings
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.writing import csv_text, write_whole
from reflectra_synthesis.workers.pool import run_jobs
from reflectra_synthesis.workers.work import Work

FORMAT = 1  # of the journal; it is a part of every line's key
MAX_READINGS = 2_000_000


@dataclass
class SimulationCounts:
    """A solution is one state at one frequency. States that are alike share theirs."""

    states: int = 0
    directions: int = 0
    solutions: int = 0
    solved: int = 0
    kept: int = 0


class Simulation:
    def __init__(
        self, antenna: Antenna, states: Path, directions: list[list[float]], out: Path
    ) -> None:
        numbers, settings = read_settings(antenna, states)
        frequencies = antenna.scalar.frequencies_hz.tolist()
        if (count := len(numbers) * len(frequencies) * len(directions)) > MAX_READINGS:
            raise InputError(f"the limit is {MAX_READINGS:,} readings, not {count:,}")
        plain = [antenna.cell.plain(np.round(row, 9)) for row in settings]
        self._cases = list(product(zip(numbers.tolist(), plain, strict=True), frequencies))
        self._setting, self._directions, self._out = antenna.cell.setting, directions, out
        self.journal = out.with_name(f"{out.name}.partial")
        self.tally = SimulationCounts(len(numbers), len(directions))

    def run(
        self, solver: str | list[str], timeout_s: float, progress: Callable[[float], None]
    ) -> None:
        """The first failure ends it, since each solution may take long."""
        basis = digest(FORMAT, solver, _files_of(solver), self._setting, self._directions)
        keys = [digest(basis, settings, hertz) for (_, settings), hertz in self._cases]
        cases, found, tally = dict(zip(keys, self._cases, strict=True)), self._read(), self.tally
        missing = [key for key in cases if key not in found]
        tally.solutions, tally.kept = len(cases), len(cases) - len(missing)
        context = {"solver": solver, "folder": str(Path.cwd()), "timeout_s": timeout_s}
        work = Work(prepare, context | {"setting": self._setting, "directions": self._directions})
        jobs = [(cases[key][0][1], cases[key][1]) for key in missing]
        with closing(run_jobs(work, jobs)) as batches:
            for batch in batches:
                solved = {missing[job]: fields for job, fields, error in batch if error is None}
                self._note(solved)
                found |= solved
                tally.solved += len(solved)
                for job, _, error in batch:
                    if error is not None:
                        raise DeviceError(f"state {cases[missing[job]][0][0]}: {error}")
                progress((tally.kept + tally.solved) / tally.solutions)
        write_whole(self._out, self._csv([found[key] for key in keys]))
        self.journal.unlink(missing_ok=True)

    def _read(self) -> dict[str, Fields]:
        found = {}
        with suppress(FileNotFoundError), self.journal.open("rb") as lines:
            for line in lines:
                with suppress(ValueError, TypeError):  # a line that a kill cut short
                    key, fields = json.loads(line)
                    found[key] = fields
        return found

    def _note(self, solved: dict[str, Fields]) -> None:
        if solved:
            with self.journal.open("a", encoding="ascii") as file:
                # The line end comes first, to close any line that was cut short.
                file.writelines(f"\n{json.dumps(pair)}" for pair in solved.items())
                file.flush()
                os.fsync(file.fileno())

    def _csv(self, solutions: list[Fields]) -> Iterator[str]:
        widths = {len(fields[0]) for fields in solutions}
        if len(widths) > 1:
            raise DeviceError("the solver gave cross-polar fields for only some of the states")
        header = ["state", "theta_deg", "phi_deg", "frequency_ghz", *COLUMNS[: widths.pop()]]
        yield csv_text(header, [])
        for ((state, _), hertz), fields in zip(self._cases, solutions, strict=True):
            pairs = zip(self._directions, fields, strict=True)
            yield csv_text(None, ((state, *where, hertz / 1e9, *row) for where, row in pairs))


def _files_of(solver: str | list[str]) -> list[str]:
    """Digests of the files that the solver's words name, so that an edit outdates the journal."""
    if isinstance(solver, str):
        solver = [solver.rpartition(":")[0].removesuffix(".py") + ".py"]
    digests = []
    for word in solver:
        with suppress(OSError, ValueError):
            if Path(word).is_file():
                with Path(word).open("rb") as file:
                    digests.append(hashlib.file_digest(file, "sha256").hexdigest())
    return digests
