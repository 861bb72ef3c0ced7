"""A user's own field solver, as a function or a command that gives one state's pattern."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from reflectra_controller.errors import BenchError, DeviceError
from reflectra_controller.instruments.user_calls import FunctionCall, ProgramCall
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.tables.table import read_table
from reflectra_synthesis.formats.writing import csv_text
from reflectra_synthesis.workers.channel import parent_gone

COLUMNS = ("re", "im", "cross_re", "cross_im")
Fields = list[list[float]]  # a row for each direction, of the first two columns or all four


class UserSolver:
    """`solver` is `file.py:function`, or a command's words. Directions are in degrees."""

    def __init__(
        self,
        solver: str | list[str],
        folder: str,
        timeout_s: float,
        setting: str,
        directions: list[list[float]],
    ) -> None:
        self._solver, self._folder, self._timeout_s = solver, Path(folder), timeout_s
        self._setting, self._directions = setting, directions
        self._function = None
        if isinstance(solver, str):
            self._function = FunctionCall(solver, self._folder, timeout_s)
        (self._function or ProgramCall(list(solver), self._folder, timeout_s)).find()

    def solve(self, settings: list[float], frequency_hz: float) -> Fields:
        if self._function is None:
            return self._by_command(settings, frequency_hz)
        theta, phi = np.array(self._directions).T
        arguments = {"settings": np.array(settings), "theta_deg": theta, "phi_deg": phi}
        given = np.asarray(self._function(arguments | {"frequency_hz": frequency_hz}, parent_gone))
        count = len(theta)
        fits = given.shape in ((count,), (1, count), (2, count)) and given.dtype.kind == "c"
        if not (fits and np.isfinite(given).all()):
            raise DeviceError(
                f"{self._function.name} gave {given.dtype} of shape {given.shape}: it must give "
                f"finite complex fields of shape ({count},), or (2, {count}) with cross-polar ones"
            )
        fields: Fields = np.atleast_2d(given).T.astype(complex, order="C").view(float).tolist()
        return fields

    def _by_command(self, settings: list[float], frequency_hz: float) -> Fields:
        with tempfile.TemporaryDirectory(prefix="reflectra-") as scratch:
            files = {name: Path(scratch, f"{name}.csv") for name in ("state", "directions", "out")}
            files["state"].write_text(csv_text(["element", self._setting], enumerate(settings, 1)))
            files["directions"].write_text(csv_text(["theta_deg", "phi_deg"], self._directions))
            words = list(self._solver)
            for name, path in files.items():
                words = [word.replace(f"{{{name}}}", str(path)) for word in words]
            command = ProgramCall(words, self._folder, self._timeout_s)
            command.name = f"command {words[0]}"
            command({"frequency_hz": frequency_hz}, parent_gone)
            try:
                table = read_table(files["out"], COLUMNS, COLUMNS[:2])
                names = COLUMNS if len(table.columns) > 2 else COLUMNS[:2]
                fields: Fields = np.column_stack([table.filled(name) for name in names]).tolist()
            except InputError as error:
                raise DeviceError(str(error).replace(str(files["out"]), "{out}")) from None
        if len(fields) != len(self._directions):
            raise DeviceError(
                f"{command.name} wrote {len(fields)} rows for {len(self._directions)} directions"
            )
        return fields


def prepare(**keys: Any) -> Callable[[tuple[list[float], float]], Fields]:
    """Make the solver in a worker process. A job is a state's settings and a frequency."""
    with _as_input_error():
        solver = UserSolver(**keys)
    return _as_input_error()(lambda job: solver.solve(*job))


@contextmanager
def _as_input_error() -> Iterator[None]:
    """Report a failure of the user's solver as bad input, with the same message."""
    try:
        yield
    except BenchError as error:
        raise InputError(str(error)) from error
