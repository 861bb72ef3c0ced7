"""The client's methods for beams, direct settings, sequences and tracking."""

import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from reflectra_controller.client.arguments import (
    Json,
    query,
    segment,
)
from reflectra_controller.client.connection import POLL_S, Connection
from reflectra_controller.client.tracking import send_directions


class BeamMethods:
    """The part of `Client` that defines beams and moves the cells."""

    _connection: Connection

    def beams(self, limit: int | None = None, *, after: int = 0) -> list[Json]:
        """List the beams.

        Args:
            limit: The greatest number to return. By default, all.
            after: How many to skip first.

        Returns:
            A record for each, with `name`, `status`, `progress`, `applicable` and `report`.

        Raises:
            ServiceError: `limit` or `after` is out of range (422).
        """
        return self._connection.page("/beams", limit, after)

    def beam(self, name: str) -> Json:
        """Read one beam.

        Args:
            name: The beam's name.

        Returns:
            Its record, as in `beams`, with `table`, `settings` and `phase_deg` added.

        Raises:
            ServiceError: There is no such beam (404).
        """
        return self._connection.record("GET", f"/beams/{segment(name)}")

    def define(self, name: str, table: Mapping[str, Any] | None = None, /, **keys: Any) -> Json:
        """Synthesise a beam and keep it on the service. Nothing moves.

        Args:
            name: The beam's name.
            table: The keys of a beam's table in a bench file, with data in place of file names.
            **keys: The same keys as keywords. They replace those in `table`.

        Returns:
            The beam's record, once it is synthesised. A missed limit is not an error, so check
            `met` in its `report`.

        Raises:
            ServiceError: The table is wrong (422) or too large (413), or the service cannot take
                the beam (409).
        """
        body = {**(table or {}), **keys}
        return self._connection.record("PUT", f"/beams/{segment(name)}", body, no_timeout=True)

    def cancel_beam(self, name: str) -> Json:
        """End a beam's synthesis, and keep the best result so far.

        Another thread may call this while one waits in `define`.

        Args:
            name: The beam's name.

        Returns:
            The beam's record.

        Raises:
            ServiceError: There is no such beam (404), or it is not being synthesised (409).
        """
        return self._connection.record("POST", f"/beams/{segment(name)}/cancel", no_timeout=True)

    def delete(self, name: str) -> None:
        """Delete a beam.

        Args:
            name: The beam's name.

        Raises:
            ServiceError: There is no such beam (404), or it cannot be deleted (409).
        """
        self._connection.request("DELETE", f"/beams/{segment(name)}")

    def apply(self, name: str) -> Json:
        """Switch to a beam. This waits for the service's start-up and for the beam's synthesis.

        Args:
            name: The beam's name.

        Returns:
            The state, once the cells have settled.

        Raises:
            ServiceError: There is no such beam (404); the beam is not applicable, a run or another
                client's lease holds the bench, or a stop ended the move (409); or a board failed
                (503).
        """
        return self._connection.record("POST", f"/beams/{segment(name)}/apply", no_timeout=True)

    def set(
        self,
        *,
        phase_deg: Any = None,
        rotation_deg: Any = None,
        word: Any = None,
        bias_v: Any = None,
    ) -> Json:
        """Set the cells directly. Give exactly one list or array, in element order.

        Each cell takes its nearest setting, and no common phase is added.

        Args:
            phase_deg: Reflection phases, in degrees.
            rotation_deg: Servo rotations, in degrees.
            word: Words of phase shifters, or of a measured table.
            bias_v: Varactor biases, in volts.

        Returns:
            The state, once the cells have settled. Its `beam` is None.

        Raises:
            ServiceError: The values are wrong (422); a run or another client's lease holds the
                bench, or a stop ended the move (409); or a board failed (503).
        """
        given = {
            "phase_deg": phase_deg,
            "rotation_deg": rotation_deg,
            "word": word,
            "bias_v": bias_v,
        }
        body = {key: values for key, values in given.items() if values is not None}
        return self._connection.record("PUT", "/settings", body, no_timeout=True)

    def wiggle(self, element: int) -> Json:
        """Move one cell to and fro and put it back, to check its wiring.

        Args:
            element: The element's number, counted from 1.

        Returns:
            A dict with `element`, `board`, `channel` and `restored`. If the settings were unknown,
            all cells first go to rest, and `restored` is false.

        Raises:
            ServiceError: There is no such element (404); a run or another client's lease holds the
                bench, or a stop ended the move (409); or a board failed (503).
        """
        return self._connection.record("POST", f"/cells/{segment(element)}/wiggle", no_timeout=True)

    def pattern(self, beam: str | None = None, **window: float) -> Json:
        """Predict a pattern, from the active calibration or else the nominal model.

        Args:
            beam: The beam's name. By default, the cells as they are now set.
            **window: Any of `frequency_ghz` (the middle frequency by default), `samples` along each
                side, and `span_uv`, `centre_u` and `centre_v` in direction cosines. The span is
                from the centre to an edge.

        Returns:
            The record of `GET /pattern`: the axes `u` and `v`, the co-polar gain `dbi` with a row
            for each v, `cuts` and `figures`.

        Raises:
            ServiceError: There is no such beam (404), the cells' settings are unknown (409), or the
                window is wrong (422).
        """
        return self._connection.record(
            "GET", f"/pattern?{query({'beam': beam, **window})}", no_timeout=True
        )

    def preview(self, table: Mapping[str, Any], **fields: Any) -> Json:
        """Synthesise a beam and predict its pattern, without keeping or applying it.

        Args:
            table: The beam's keys, as for `define`.
            **fields: The window's keys, as for `pattern`, and `name`, a beam whose solution to
                start from.

        Returns:
            A dict with `report`, `settings`, `phase_deg`, `applicable` and `pattern`.

        Raises:
            ServiceError: The table is wrong (422), or a newer preview ended this one (409).
        """
        return self._connection.record(
            "POST", "/preview", {"table": dict(table), **fields}, no_timeout=True
        )

    def play(
        self, steps: Sequence[str | Json], dwell_s: float | None = None, repeats: int = 1
    ) -> Json:
        """Start a sequence of beams.

        Args:
            steps: Up to 10,000 steps. Each is a beam's name, or a dict of `beam` and `dwell_s`.
            dwell_s: Seconds from the start of one switch to the start of the next, for steps that
                give none. With 0, the next starts as soon as the cells have settled.
            repeats: How many times to play the list.

        Returns:
            The sequence's record, as from `sequence`, once every beam is synthesised and checked.
            The sequence continues after the call returns.

        Raises:
            ServiceError: A step is wrong (422), a beam is unknown (404), or the bench is in use
                (409).
        """
        body = {"steps": steps, "dwell_s": dwell_s, "repeats": repeats}
        return self._connection.record("POST", "/sequence", body, no_timeout=True)

    def sequence(self, *, wait: bool = False) -> Json:
        """Read the latest sequence.

        Args:
            wait: Return only when the sequence has ended.

        Returns:
            A dict with `status`, `steps_done`, `steps_total`, `overruns`, `worst_delay_s`, `rate`
            and `error`.

        Raises:
            ServiceError: No sequence has been played (404).
        """
        while True:
            record = self._connection.record("GET", "/sequence")
            if not wait or record["status"] not in ("queued", "running"):
                return record
            time.sleep(POLL_S)

    def cancel_sequence(self) -> Json:
        """End the sequence when the current switch is complete.

        Returns:
            The sequence's record.

        Raises:
            ServiceError: No sequence has been played (404), or it has already ended (409).
        """
        return self._connection.record("DELETE", "/sequence", no_timeout=True)

    def track(self, theta_deg: float, phi_deg: float = 0.0) -> Json:
        """Steer to a direction. It replaces any direction that is still waiting.

        Args:
            theta_deg: The angle from broadside in degrees, within ±90. A negative angle means φ +
                180°.
            phi_deg: The angle from +x towards +y, in degrees.

        Returns:
            The stream's record, as from `tracking`, without waiting for the cells.

        Raises:
            ServiceError: An angle is out of range (422), or the bench is in use (409).
        """
        body = {"theta_deg": theta_deg, "phi_deg": phi_deg}
        return self._connection.record("PUT", "/track", body, no_timeout=True)

    def follow(self, directions: Iterable[Sequence[float]]) -> Json:
        """Track directions as one stream. When they come too fast, only the newest is sent.

        Args:
            directions: Pairs of `(theta_deg, phi_deg)`, in degrees. The iterable is read on another
                thread, and an exception from it is raised here.

        Returns:
            The stream's record, as from `tracking`, once the cells hold the last direction. Its
            counts include the directions that the client dropped.

        Raises:
            ServiceError: There are no directions or one is out of range (422), or the bench is in
                use (409).
        """
        return send_directions(self._connection, directions)

    def tracking(self) -> Json:
        """Read the latest stream of directions.

        Returns:
            A dict with `status`, the `direction` that the cells hold, the counts `received`,
            `applied`, `dropped`, `failed` and `pending`, `rate` and `error`.
        """
        return self._connection.record("GET", "/track")

    def end_track(self) -> Json:
        """End the stream of directions.

        Returns:
            The stream's record, once the cells hold its last direction.

        Raises:
            ServiceError: Another client's lease holds the bench (409).
        """
        return self._connection.record("DELETE", "/track", no_timeout=True)
