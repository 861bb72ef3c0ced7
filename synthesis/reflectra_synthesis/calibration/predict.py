"""What a calibration predicts that the receiver reads, as a table like that of its readings."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.calibration.calibrated import CalibratedAntenna
from reflectra_synthesis.calibration.direction_columns import DirectionColumns
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.writing import csv_text
from reflectra_synthesis.threads import one_thread

MAX_PREDICTED_ROWS = 10_000_000
_BLOCK_VALUES = 2**21
_BLOCK_ROWS = 2**16

Columns = dict[str, NDArray[Any]]


def checked_settings(antenna: Antenna, states: Sequence[Sequence[float]]) -> Reals:
    """Check a user's states, and give them as settings (S, N).

    Args:
        antenna: The nominal antenna.
        states: For each state, a value for each element in the unit of the cell's `setting`.

    Raises:
        InputError: The cells cannot take a state. The message names it, counting from 1.
    """
    rows = []
    for number, values in enumerate(states, 1):
        try:
            if len(values) != antenna.count:
                raise InputError(f"it has {len(values)} settings, for {antenna.count} elements")
            rows.append(antenna.cell.accept(values))
            if antenna.groups:
                antenna.groups.require_shared(rows[-1])
        except InputError as error:
            raise InputError(f"state {number}: {error}") from None
    return np.array(rows)


def predicted_readings(
    antenna: CalibratedAntenna,
    settings: Reals,
    labels: NDArray[Any] | None = None,
    most_rows: int = MAX_PREDICTED_ROWS,
) -> Columns:
    """Predict the co-polar readings of states, in the directions that were measured.

    Args:
        antenna: The calibrated antenna.
        settings: (S, N) settings that the cells can take, in the unit of the cell's `setting`.
        labels: (S,) what to call the states. By default, 1 to S.
        most_rows: The limit on states × directions × frequencies.

    Returns:
        Columns with a row for each state, direction and frequency: `state`, the direction columns
        that the readings had, `frequency_ghz` if there are several, `db` in the readings' own
        scale, and `phase_deg` if the readings had a phase.

    Raises:
        InputError: There would be more than `most_rows` rows.
    """
    found, frequencies = antenna.calibration, antenna.frequencies_ghz
    written = found.direction_columns or DirectionColumns.plain(found.directions)
    shape = len(settings), len(written.measured), len(frequencies)
    if (rows := shape[0] * shape[1] * shape[2]) > most_rows:
        raise InputError(
            f"{shape[0]:,} states in {shape[1]:,} directions give {rows:,} rows, and the limit is "
            f"{most_rows:,}: predict fewer states at a time"
        )
    points = antenna.probe_points(found.directions)
    count = min(shape[0], 1 + (settings.size * shape[2] + rows) // _BLOCK_VALUES)
    with one_thread():
        blocks = [antenna.predict(block, points) for block in np.array_split(settings, count)]
    values = np.concatenate(blocks)[..., written.measured].swapaxes(1, 2).ravel()
    state, direction, frequency = np.indices(shape).reshape(3, -1)
    columns: Columns = {"state": state + 1 if labels is None else labels[state]}
    columns |= {name: each[direction] for name, each in written.columns.items()}
    if len(frequencies) > 1:
        columns["frequency_ghz"] = np.array(frequencies)[frequency]
    columns["db"] = np.round(20 * np.log10(np.maximum(np.abs(values), 1e-30)), 4)
    if found.report.get("method") != "power":
        columns["phase_deg"] = np.round(np.angle(values, deg=True), 3)
    return columns


def csv_pieces(columns: Columns) -> Iterator[str]:
    """The `columns` of `predicted_readings` as CSV, in pieces of whole lines."""
    yield csv_text(list(columns), [])
    for start in range(0, len(columns["db"]), _BLOCK_ROWS):
        block = (each[start : start + _BLOCK_ROWS].tolist() for each in columns.values())
        yield csv_text(None, zip(*block, strict=True))
