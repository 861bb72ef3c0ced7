"""The client's methods for stored calibrations."""

import warnings
from typing import Any

from reflectra_controller.client.arguments import (
    Json,
    calibration_path,
    run_path,
)
from reflectra_controller.client.connection import Connection


class CalibrationMethods:
    """The part of `Client` that fits, reads and chooses calibrations."""

    _connection: Connection

    def fit(self, run: int | Json, *, gate: Json | None = None) -> Json:
        """Fit a calibration run's stored readings again.

        Args:
            run: The run's id, or a record of it from an earlier call.
            gate: A time gate in place of the run's own: a dict of `span_ns` and, optionally,
                `centre_ns`.

        Returns:
            The new calibration's record.

        Raises:
            ServiceError: There is no such run (404), it cannot be fitted (409), or its readings
                cannot be gated so (422).
        """
        body = None if gate is None else {"gate": gate}
        return self._connection.record("POST", f"{run_path(run)}/fit", body, no_timeout=True)

    def calibrations(self, limit: int | None = None, *, after: int = 0) -> list[Json]:
        """List the calibrations, newest first.

        Args:
            limit: The greatest number to return. By default, all.
            after: How many to skip first.

        Returns:
            A record for each, with `id`, `run`, `method`, `active` and `held_out_error_db`.

        Raises:
            ServiceError: `limit` or `after` is out of range (422).
        """
        return self._connection.page("/calibrations", limit, after)

    def calibration(self, calibration: int | Json) -> Json:
        """Read one calibration.

        Args:
            calibration: The calibration's id, its record, or the record of the run that made it.

        Returns:
            Its record, as in `calibrations`, with the fit's `report` added.

        Raises:
            ServiceError: There is no such calibration (404), or the run has not made one (422).
        """
        return self._connection.record("GET", calibration_path(calibration))

    def calibration_file(self, calibration: int | Json) -> str:
        """Download a calibration as a file's text.

        Args:
            calibration: The calibration's id, its record, or the record of the run that made it.

        Returns:
            The text of the file that `reflectra synthesize --calibration` takes.

        Raises:
            ServiceError: There is no such calibration (404), or the run has not made one (422).
        """
        return self._connection.request("GET", f"{calibration_path(calibration)}/file").text

    def predict(self, calibration: int | Json, settings: Any) -> list[Json]:
        """Predict what the receiver reads for some states, in a calibration's directions.

        Args:
            calibration: The calibration's id, its record, or the record of the run that made it.
            settings: A list or an array of shape (states, elements), in the unit of the cell's
                setting: a word, degrees of rotation, or volts.

        Returns:
            A row for each state, direction and frequency. It has `state`, counted from 1;
            `theta_deg`, `phi_deg`, `u` and `v`; `frequency_ghz`, if there are several; `db`, in the
            scale of the calibration's readings; and `phase_deg`, if they had a phase.

        Raises:
            ServiceError: There is no such calibration (404), it is not of this bench (409), or the
                cells cannot take the settings (422).
        """
        path, body = f"{calibration_path(calibration)}/predict", {"settings": settings}
        answer = self._connection.record("POST", path, body, no_timeout=True)
        for warning in answer["warnings"]:
            warnings.warn(warning, stacklevel=2)
        columns = answer["columns"]
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def activate(self, calibration: int | Json) -> Json:
        """Make beams from a calibration. Nothing moves.

        Args:
            calibration: The calibration's id, its record, or the record of the run that made it.

        Returns:
            The state, as from `state`.

        Raises:
            ServiceError: There is no such calibration (404); or it does not fit this bench, or a
                run or another client's lease holds the bench (409).
        """
        return self._connection.record("POST", f"{calibration_path(calibration)}/activate")

    def deactivate(self) -> Json:
        """Make beams from the nominal model again. Nothing moves.

        Returns:
            The state, as from `state`.

        Raises:
            ServiceError: A run or another client's lease holds the bench (409).
        """
        return self._connection.record("POST", "/calibrations/deactivate")

    def rollback(self) -> Json:
        """Go back to the calibration that was active before. Nothing moves.

        Returns:
            The state, as from `state`.

        Raises:
            ServiceError: There is nothing to undo, or a run or another client's lease holds the
                bench (409).
        """
        return self._connection.record("POST", "/calibrations/rollback")
