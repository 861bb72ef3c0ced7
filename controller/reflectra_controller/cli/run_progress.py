"""Shows a run in the terminal: its estimate, its progress, its prompts and its outcome."""

import os
import sys
import threading
import time
from contextlib import suppress

from reflectra_controller.cli.output import emit, print_warnings, printable, progress_bar
from reflectra_controller.client import Client, Json, ServiceError
from reflectra_controller.errors import BenchError

_POLL_S = 0.2  # between checks for a prompt
_DRAIN_S = 0.05  # for keys that were pressed before anyone was reading


def wait_for_run(client: Client, run: Json) -> Json:
    """Wait for a run. Ctrl-C cancels it, so that the turntable does not go on unwatched."""
    prompter = _Prompter(client, run["id"])
    try:
        with progress_bar(f"run {run['id']}") as update:

            def tick(fraction: float) -> None:
                update(fraction)
                prompter.update()

            return client.wait(run, progress=tick)
    except KeyboardInterrupt:
        try:
            client.cancel(run)
        except ServiceError as error:
            if error.code != 409:  # Otherwise it had just ended.
                raise
        return client.wait(run)


def run_to_end(client: Client, request: Json) -> Json:
    """Say how long a run will take, start it, and return it once it is done."""
    estimate = client.estimate(**request)
    _print_note(_estimate_line(estimate))
    print_warnings(estimate)
    return require_done(wait_for_run(client, client.start(**request)))


def show_estimate(client: Client, request: Json, as_json: bool) -> None:
    estimate = client.estimate(**request)
    emit(estimate, _estimate_line(estimate), as_json)
    print_warnings(estimate)


def require_done(run: Json) -> Json:
    if run["status"] != "done":
        raise BenchError(run_line(run))
    return run


def _print_note(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def run_line(run: Json) -> str:
    line = f"run {run['id']} {run['status']}: {run['points_done']} of {run['points_total']} points"
    return f"{line}; {run['error']}" if run["error"] else line


def _estimate_line(estimate: Json) -> str:
    size = f"states: {estimate['states']}, directions: {estimate['directions']}"
    return (
        f"{estimate['points_total']} points ({size}), in about {_duration(estimate['estimate_s'])}"
    )


def _duration(duration_s: float) -> str:
    if duration_s < 100:
        return f"{max(duration_s, 1):.0f} s"
    return f"{duration_s / 60:.0f} min" if duration_s < 6000 else f"{duration_s / 3600:.1f} h"


class _Prompter:
    """Shows what a turntable worked by hand asks for, and confirms it on Enter."""

    def __init__(self, client: Client, run_id: int) -> None:
        self._client = client
        self._run_id = run_id
        self._shown: str | None = None
        self._due_s = 0.0
        self._entered = threading.Event()
        self._reader = threading.Thread(target=self._read, name="enter", daemon=True)

    def update(self) -> None:
        if self._shown and self._entered.is_set():
            shown, self._shown, self._due_s = self._shown, None, 0.0
            try:
                self._client.confirm(shown)
            except ServiceError as error:
                if error.code != 409:  # Otherwise someone else was quicker.
                    raise
        elif time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + _POLL_S
            state = self._client.state()
            self._show(state["prompt"] if state["run"] == self._run_id else None)

    def _show(self, prompt: str | None) -> None:
        if prompt and prompt != self._shown:
            if self._reader.ident is None:  # Standard input is left alone until it is needed.
                self._reader.start()
                time.sleep(_DRAIN_S)
            self._entered.clear()
            _print_note(f"{prompt} [Enter]")
        self._shown = prompt

    def _read(self) -> None:
        # Unbuffered, since a thread that holds stdin's lock would crash the interpreter at exit.
        with suppress(OSError, ValueError, AttributeError):
            while keys := os.read(sys.stdin.fileno(), 1024):
                if b"\n" in keys:
                    self._entered.set()
