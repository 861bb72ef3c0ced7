"""A calibration's directions as the user wrote them, so that predictions line up with readings."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from reflectra_synthesis.arrays import Complexes, Integers, Reals
from reflectra_synthesis.calibration.readings import Readings, distinct_directions
from reflectra_synthesis.directions import angles_deg


@dataclass(frozen=True)
class DirectionColumns:
    """K distinct rows of the readings' direction columns. Several may mean one direction.

    Attributes:
        columns: (K,) values by heading. There are none for a probe that never moved.
        measured: (K,) each row's place among the calibration's directions.
    """

    columns: dict[str, Reals]
    measured: Integers

    @classmethod
    def of(cls, readings: Readings, directions: Complexes) -> "DirectionColumns | None":
        """Those of the `readings` in the `directions` (M,) that a fit kept, if they are known."""
        if (written := readings.direction_columns) is None:
            return None
        place = distinct_directions(np.concatenate([directions, readings.directions]))[1]
        place = place[len(directions) :]
        first = np.unique(np.column_stack([place, *written.values()]), axis=0, return_index=True)[1]
        rows = np.sort(first[place[first] < len(directions)])
        return cls({name: values[rows] for name, values in written.items()}, place[rows])

    @classmethod
    def plain(cls, directions: Complexes) -> "DirectionColumns":
        """Angles and direction cosines, for `directions` (M,) whose columns were not recorded."""
        theta, phi = angles_deg(directions.real, directions.imag)
        columns = {"theta_deg": theta, "phi_deg": phi, "u": directions.real, "v": directions.imag}
        return cls(
            {name: np.round(values, 9) for name, values in columns.items()},
            np.arange(len(directions)),
        )

    def to_json(self) -> dict[str, Any]:
        """As the calibration file keeps it."""
        columns = {name: values.tolist() for name, values in self.columns.items()}
        return {"columns": columns, "measured": self.measured.tolist()}

    @classmethod
    def from_json(cls, stored: Any, count: int) -> "DirectionColumns | None":
        """From what a file `stored` for its `count` directions, which an old file lacks.

        Raises:
            ValueError: It does not fit those directions.
        """
        if stored is None:
            return None
        measured = np.array(stored["measured"], dtype=int)
        columns = {name: np.array(each, float) for name, each in dict(stored["columns"]).items()}
        fits = all(
            each.shape == measured.shape and np.isfinite(each).all() for each in columns.values()
        )
        if not (fits and measured.ndim == 1 and 0 <= measured.min() <= measured.max() < count):
            raise ValueError("its direction columns do not fit its directions")
        return cls(columns, measured)
