"""The commands that show and switch a running service's bench."""

from typing import Annotated

import typer

from reflectra_controller.cli.options import Url
from reflectra_controller.cli.output import JsonFlag, columns, emit
from reflectra_controller.client import DEFAULT_URL, Client, Json


def status(url: Url = DEFAULT_URL, as_json: JsonFlag = False) -> None:
    """Show the bench's state, beams and boards."""
    with Client(url) as client:
        state = client.state()
        beams = [] if as_json else [beam["name"] for beam in client.beams()]
    shown = ("calibration", "run", "sequence", "prompt", "error")
    rows = [
        ("bench", state["name"] + (" (emulated)" if state["emulated"] else "")),
        ("status", state["status"]),
        *([("waiting for", awaited)] if (awaited := state.get("waiting_for")) else []),
        ("beam", state["beam"] or "none"),
        *([("direction", direction_line(state["direction"]))] if state["direction"] else []),
        *((key, state[key]) for key in shown if state[key] is not None),
        *(("warning", warning) for warning in state.get("warnings", [])),
        *([("lease", _lease_line(state["lease"]))] if state["lease"] else []),
        ("beams", ", ".join(beams) or "none"),
        *(("board", _board_line(board)) for board in state["boards"]),
    ]
    emit(state, columns(rows), as_json)


def apply(
    beam: Annotated[str, typer.Argument(help="The beam's name.")],
    url: Url = DEFAULT_URL,
    as_json: JsonFlag = False,
) -> None:
    """Switch to a beam, and wait until the cells have settled."""
    with Client(url) as client:
        state = client.apply(beam)
    emit(state, f"{beam} is the current beam", as_json)


def stop(url: Url = DEFAULT_URL, as_json: JsonFlag = False) -> None:
    """Cancel the runs and the sequence, and tell the hardware to stop.

    A stop goes ahead of every waiting command. Some servos and turntables still finish their move,
    so this is not an emergency stop. The exit status is 1 unless every board and the turntable
    confirm the stop.
    """
    with Client(url) as client:
        state = client.stop()
    emit(state, f"{state['name']}: {state['status']}", as_json)


def confirm(url: Url = DEFAULT_URL, as_json: JsonFlag = False) -> None:
    """Confirm that the turntable has been set by hand, as the prompt in `status` asks."""
    with Client(url) as client:
        emit(client.confirm(), "confirmed", as_json)


def direction_line(direction: Json) -> str:
    return f"theta {direction['theta_deg']:g}°, phi {direction['phi_deg']:g}°"


def _lease_line(lease: Json) -> str:
    line = f"{lease['who']}, until {lease['expires'][:19].replace('T', ' ')} UTC"
    return f"{line}: {lease['note']}" if lease["note"] else line


def _board_line(board: Json) -> str:
    health = board["error"] or ("connected" if board["connected"] else "not connected")
    return f"{board['name']} ({board['driver']}, {board['elements']} elements): {health}"
