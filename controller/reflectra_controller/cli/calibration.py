"""The `calibration` commands, and `refine`."""

from pathlib import Path
from typing import Annotated

import typer

from reflectra_controller.cli.export import export_calibration
from reflectra_controller.cli.offline_calibration import fit, keep_earlier_file, plan, predict
from reflectra_controller.cli.options import (
    AXIS,
    EstimateFlag,
    GateCentre,
    GateSpan,
    Note,
    Repeats,
    Url,
    axis,
    gate_fields,
)
from reflectra_controller.cli.output import MISSED_GOAL, JsonFlag, columns, emit, print_warnings
from reflectra_controller.cli.run_progress import run_to_end, show_estimate
from reflectra_controller.cli.simulate import simulate
from reflectra_controller.client import DEFAULT_URL, Client, Json
from reflectra_synthesis.formats.writing import check_writable, write_whole

Id = Annotated[int, typer.Argument(metavar="ID", help="The calibration's id.")]
Out = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="Also write the calibration to this file. An earlier lab.json is kept as lab.1.json.",
    ),
]


def run(
    method: Annotated[
        str | None,
        typer.Option(
            help="The plan of states: random, quick, power or flip. By default, the best for the "
            "receiver."
        ),
    ] = None,
    theta: Annotated[
        str | None,
        typer.Option(
            metavar="DEGS",
            help="The thetas to read, in degrees. By default broadside, or directions over a "
            f"dish's beam. {AXIS}",
        ),
    ] = None,
    phi: Annotated[
        str | None, typer.Option(metavar="DEGS", help=f"The phis for --theta, in degrees. {AXIS}")
    ] = None,
    frequency: Annotated[
        str | None,
        typer.Option(metavar="GHZ", help="The sweep for --gate-span, as START:STOP:STEP in GHz."),
    ] = None,
    gate_span: GateSpan = None,
    gate_centre: GateCentre = None,
    repeats: Repeats = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="The seed of the random states, 0 by default.")
    ] = None,
    activate: Annotated[
        bool,
        typer.Option(
            "--activate",
            help="Make beams from the new calibration, if it beats its baselines and is not much "
            "worse than the active one.",
        ),
    ] = False,
    out: Out = None,
    note: Note = "",
    estimate: EstimateFlag = False,
    url: Url = DEFAULT_URL,
    as_json: JsonFlag = False,
) -> None:
    """Calibrate the running service's antenna.

    This prints an estimate of the time, measures, fits, and prints the report. Ctrl-C cancels the
    run. With a turntable that is set by hand, each prompt is printed and waits for Enter. The exit
    status is 3 if the fit does not beat its baselines, or if --activate was not followed.
    """
    if out:
        check_writable(out)
    request = {"kind": "calibration", "method": method, "repeats": repeats, "seed": seed}
    axes = {"theta_deg": axis(theta, "--theta"), "phi_deg": axis(phi, "--phi")}
    whole: Json = {**request, **axes, "activate": activate, "note": note}
    whole["frequency_ghz"] = axis(frequency, "--frequency")
    whole["gate"] = gate_fields(gate_span, gate_centre)
    with Client(url) as client:
        if estimate:
            show_estimate(client, whole, as_json)
        else:
            made = run_to_end(client, whole)["calibration"]
            _print_new_report(client, client.calibration(made), out, as_json, activate)


def list_(url: Url = DEFAULT_URL, as_json: JsonFlag = False) -> None:
    """List the service's calibrations."""
    with Client(url) as client:
        records = client.calibrations()
    emit(records, _table(records), as_json)


def show(id: Id, out: Out = None, url: Url = DEFAULT_URL, as_json: JsonFlag = False) -> None:
    """Show a calibration's report."""
    if out:
        check_writable(out)
    with Client(url) as client:
        _print_report(client, client.calibration(id), out, as_json)


def refit(
    run: Annotated[int, typer.Argument(help="The calibration run's id.")],
    gate_span: GateSpan = None,
    gate_centre: GateCentre = None,
    out: Out = None,
    url: Url = DEFAULT_URL,
    as_json: JsonFlag = False,
) -> None:
    """Fit a run's stored readings again, as a new calibration.

    A gated run keeps its gate, unless you give another. The exit status is 3 if the fit
    does not beat its baselines.
    """
    if out:
        check_writable(out)
    with Client(url) as client:
        fitted = client.fit(run, gate=gate_fields(gate_span, gate_centre))
        _print_new_report(client, fitted, out, as_json)


def activate(id: Id, url: Url = DEFAULT_URL, as_json: JsonFlag = False) -> None:
    """Make beams from this calibration. Nothing moves."""
    with Client(url) as client:
        _print_active(client.activate(id), as_json)


def deactivate(url: Url = DEFAULT_URL, as_json: JsonFlag = False) -> None:
    """Make beams from the nominal model again. Nothing moves."""
    with Client(url) as client:
        _print_active(client.deactivate(), as_json)


def rollback(url: Url = DEFAULT_URL, as_json: JsonFlag = False) -> None:
    """Go back to the calibration that was active before. Nothing moves."""
    with Client(url) as client:
        _print_active(client.rollback(), as_json)


def verify(
    id: Annotated[
        int | None,
        typer.Argument(
            metavar="[ID]", help="The calibration's id. By default, the active calibration."
        ),
    ] = None,
    url: Url = DEFAULT_URL,
    as_json: JsonFlag = False,
) -> None:
    """Check in a few readings that a calibration still holds.

    The exit status is 3 if it no longer holds.
    """
    with Client(url) as client:
        run = run_to_end(client, {"kind": "verify", "calibration": id})
    result = run["result"]
    verdict = "holds" if result["holds"] else "no longer holds"
    errors = f"error {_level(result['error_db'])}, against {_level(result['expected_db'])}"
    emit(run, f"calibration {run['calibration']} {verdict}: {errors} when it was fitted", as_json)
    print_warnings(result)
    if not result["holds"]:
        raise typer.Exit(MISSED_GOAL)


def refine(
    beam: Annotated[
        str | None, typer.Argument(help="The beam's name. By default, the current beam.")
    ] = None,
    rounds: Annotated[
        int | None,
        typer.Option(metavar="N", help="The most times to measure the beam, 6 by default."),
    ] = None,
    directions: Annotated[
        int | None,
        typer.Option(metavar="N", help="About how many directions to read in each round."),
    ] = None,
    url: Url = DEFAULT_URL,
    as_json: JsonFlag = False,
) -> None:
    """Measure a beam, correct it, and keep the best measured settings.

    Each round is printed. Ctrl-C cancels the run. With a turntable that is set by hand, each prompt
    is printed and waits for Enter. The exit status is 3 if the best round still misses a limit.
    """
    request = {"kind": "refine", "beam": beam, "rounds": rounds, "directions": directions}
    with Client(url) as client:
        run = run_to_end(client, request)
    emit(run, _refinement(run), as_json)
    print_warnings(run["result"])
    best = run["result"]["measured"][run["result"]["best_round"] - 1]
    if (best["margin_db"] or 0) < 0:
        raise typer.Exit(MISSED_GOAL)


def _print_new_report(
    client: Client, calibration: Json, out: Path | None, as_json: bool, activate: bool = False
) -> None:
    from reflectra_synthesis.calibration.verdict import may_activate, passes

    _print_report(client, calibration, out, as_json)
    if not (may_activate if activate else passes)(calibration["report"]):
        raise typer.Exit(MISSED_GOAL)


def _print_report(client: Client, calibration: Json, out: Path | None, as_json: bool) -> None:
    from reflectra_synthesis.calibration.report import summarise_calibration
    from reflectra_synthesis.calibration.verdict import may_activate

    id = calibration["id"]
    use = "is active" if calibration["active"] else f"is kept: reflectra calibration activate {id}"
    report = calibration["report"]
    if not (calibration["active"] or may_activate(report)):
        use = "is kept, but was not activated"
    lines = [summarise_calibration(report, with_warnings=False), f"calibration {id} {use}"]
    if out:
        text = client.calibration_file(id)
        kept = keep_earlier_file(out)
        write_whole(out, text)
        lines.append(f"wrote {out}" + (f", and kept the earlier one as {kept}" if kept else ""))
    emit(calibration, "\n".join(lines), as_json)
    print_warnings(report)


def _print_active(state: Json, as_json: bool) -> None:
    id = state["calibration"]
    source = "the nominal model" if id is None else f"calibration {id}"
    emit(state, f"beams now come from {source}; nothing moves until one is applied", as_json)


def _refinement(run: Json) -> str:
    lines = []
    for number, score in enumerate(run["result"]["measured"], start=1):
        parts = [f"cost {score['cost_db']:.2f} dB"]
        if score.get("level_db") is not None:
            parts.insert(0, f"read {score['level_db']:.2f} dB at the aim")
        elif score.get("outliers"):
            lines.append(f"round {number}: its reading at the aim was an outlier")
            continue
        if score["margin_db"] is not None:
            parts.append(f"margin to its limits {score['margin_db']:+.1f} dB")
        if "shape_error" in score:
            parts.append(f"shape error {score['shape_error']:.2g}")
        lines.append(f"round {number}: {', '.join(parts)}")
    return "\n".join([*lines, f"{run['beam']} keeps round {run['result']['best_round']}"])


def _level(level_db: float | None) -> str:
    return "unknown" if level_db is None else f"{level_db:.1f} dB"


def _table(records: list[Json]) -> str:
    if not records:
        return "no calibrations yet: make one with `reflectra calibration run`"
    header = (
        "id",
        "active",
        "method",
        "held-out error",
        "beats baselines",
        "run",
        "created (UTC)",
        "note",
    )
    rows = [
        (
            record["id"],
            "yes" if record["active"] else "",
            record["method"],
            _level(record["held_out_error_db"]),
            {True: "yes", False: "no", None: "unknown"}[record.get("improves")],
            record["run"],
            record["created"][:19].replace("T", " "),
            record["note"][:40],
        )
        for record in records
    ]
    return columns([header, *rows])


app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Measure the real antenna and fit a model of it, from which beams are then made.",
)
for command in (
    run,
    list_,
    show,
    activate,
    deactivate,
    rollback,
    verify,
    refit,
    plan,
    simulate,
    fit,
    predict,
):
    app.command(command.__name__.rstrip("_"))(command)
app.command("export")(export_calibration)
