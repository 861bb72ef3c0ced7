"""The commands that look for the strongest link: `maximize` and `rank`."""

from typing import Annotated

import typer

from reflectra_controller.cli.options import EstimateFlag, Note, Repeats, Url
from reflectra_controller.cli.output import JsonFlag, columns, emit, print_warnings
from reflectra_controller.cli.run_progress import run_line, run_to_end, show_estimate
from reflectra_controller.client import DEFAULT_URL, Client, Json
from reflectra_synthesis.errors import InputError

Theta = Annotated[
    float | None,
    typer.Option(metavar="DEG", help="The direction to read in. By default, the probe's own."),
]
Phi = Annotated[float | None, typer.Option(metavar="DEG", help="The plane of --theta.")]


def maximize(
    readings: Annotated[
        int | None, typer.Option(metavar="N", help="How many readings to take, 64 by default.")
    ] = None,
    method: Annotated[
        str | None,
        typer.Option(
            help="`model`, the default, fits the link to all the readings. `flip` changes one "
            "cell at a time, and keeps each change that helps."
        ),
    ] = None,
    minimize: Annotated[bool, typer.Option("--minimize", help="Seek the least power.")] = False,
    save_as: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Keep the result as this beam, replacing any other."),
    ] = None,
    watch: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Then take N more readings, and search again when the level drops."
        ),
    ] = None,
    drop: Annotated[
        float | None,
        typer.Option(metavar="DB", help="The drop that --watch acts on, 3 dB by default."),
    ] = None,
    interval: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="The wait between checks of --watch, 1 by default."),
    ] = None,
    seed: Annotated[int | None, typer.Option(help="The seed of the random states.")] = None,
    theta: Theta = None,
    phi: Phi = None,
    note: Note = "",
    estimate: EstimateFlag = False,
    url: Url = DEFAULT_URL,
    as_json: JsonFlag = False,
) -> None:
    """Find the settings that give the receiver most power, and leave them on the cells.

    It needs no turntable, no calibration and no phase, and the receiver may be anywhere. For
    example: `reflectra maximize --readings 64 --save-as desk`. Ctrl-C cancels the run.
    """
    watching = {"readings": watch, "drop_db": drop, "interval_s": interval}
    watching = {key: value for key, value in watching.items() if value is not None}
    if watching and watch is None:
        raise InputError("--drop and --interval need --watch")
    request: Json = {
        "kind": "maximize",
        "readings": readings,
        "method": method,
        "minimize": minimize,
        "save_as": save_as,
        "watch": watching or None,
        "seed": seed,
        "theta_deg": theta,
        "phi_deg": phi,
        "note": note,
    }
    with Client(url) as client:
        if estimate:
            show_estimate(client, request, as_json)
            return
        run = run_to_end(client, request)
    emit(run, "\n".join([run_line(run), *_found(run["result"])]), as_json)
    print_warnings(run["result"])


def rank(
    beams: Annotated[
        list[str] | None,
        typer.Argument(help="The beams to read. By default all, a codebook's included."),
    ] = None,
    apply: Annotated[bool, typer.Option("--apply", help="End on the strongest beam.")] = False,
    top: Annotated[
        int, typer.Option(min=1, metavar="N", help="How many beams to print. --json has all.")
    ] = 20,
    repeats: Repeats = None,
    theta: Theta = None,
    phi: Phi = None,
    note: Note = "",
    estimate: EstimateFlag = False,
    url: Url = DEFAULT_URL,
    as_json: JsonFlag = False,
) -> None:
    """Read the level of each beam at the receiver, and list the beams, strongest first.

    Without --apply, the last beam that was read stays on the cells. Ctrl-C cancels the run.
    """
    request: Json = {
        "kind": "rank",
        "beams": beams or None,
        "apply": apply,
        "repeats": repeats,
        "theta_deg": theta,
        "phi_deg": phi,
        "note": note,
    }
    with Client(url) as client:
        if estimate:
            show_estimate(client, request, as_json)
            return
        run = run_to_end(client, request)
    ranking = run["result"]["ranking"]
    rows = [(n, row["beam"], f"{row['level_db']:.2f}") for n, row in enumerate(ranking[:top], 1)]
    lines = [run_line(run), columns([("rank", "beam", "level (dB)"), *rows])]
    lines += [f"and {len(ranking) - top} more"] if len(ranking) > top else []
    lines += [f"applied {run['result']['best']}"] if apply else []
    emit(run, "\n".join(lines), as_json)
    print_warnings(run["result"])


def _found(result: Json) -> list[str]:
    level = f"level {result['level_db']:.2f} dB"
    if result["start_db"] is not None:
        level += f", {result['level_db'] - result['start_db']:+.2f} dB from the start"
    searches = [f"searched {result['searches']} times"] if result["searches"] > 1 else []
    saved = f", and saved as beam {result['beam']}" if result["beam"] else ""
    return [level, *searches, f"the settings are on the cells{saved}"]
