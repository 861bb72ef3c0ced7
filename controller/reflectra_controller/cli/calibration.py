"""The `calibration` commands, and `refine`."""

from pathlib import Path
from typing import Annotated

import typer

from reflectra_controller.cli.export import export_calibration
from reflectra_controller.cli.offline_calibration import MISSED, _set_aside, fit, plan, warn_of
from reflectra_controller.cli.output import JsonFlag, columns, emit
from reflectra_controller.cli.remote import Url
from reflectra_controller.cli.run_progress import carry_out, show_estimate
from reflectra_controller.cli.runs import AXIS, EstimateFlag, Note, Repeats, axis
from reflectra_controller.cli.simulate import simulate
from reflectra_controller.client import DEFAULT_URL, Client, Json
from reflectra_synthesis.formats.writing import check_writable, write_whole

Id = Annotated[int, typer.Argument(metavar="ID", help="The calibration's id.")]
Out = Annotated[Path | None, typer.Option(metavar="FILE", help="Write the calibration here too.")]


def run(
    method: Annotated[str | None, typer.Option(help="random, flip, power or quick.")] = None,
    theta: Annotated[str | None, typer.Option(metavar="DEGS", help=AXIS)] = None,
    phi: Annotated[str | None, typer.Option(metavar="DEGS", help="Likewise.")] = None,
    repeats: Repeats = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="For the random states.")] = None,
    activate: Annotated[bool, typer.Option("--activate", help="Make beams from it.")] = False,
    out: Out = None,
    note: Note = "",
    estimate: EstimateFlag = False,
    url: Url = DEFAULT_URL,
    as_json: JsonFlag = False,
) -> None:
    """Calibrate the running service's antenna."""
    if out:
        check_writable(out)
    request = {"kind": "calibration", "method": method, "repeats": repeats, "seed": seed}
    axes = {"theta_deg": axis(theta, "--theta"), "phi_deg": axis(phi, "--phi")}
    whole: Json = {**request, **axes, "activate": activate, "note": note}
    with Client(url) as client:
        if estimate:
            show_estimate(client, whole, as_json)
        else:
            made = carry_out(client, whole)["calibration"]
            _present_new(client, client.calibration(made), out, as_json)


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
        _present(client, client.calibration(id), out, as_json)


def refit(
    run: Annotated[int, typer.Argument(help="The calibration run's id.")],
    out: Out = None,
    url: Url = DEFAULT_URL,
    as_json: JsonFlag = False,
) -> None:
    """Fit a run's stored readings again, as a new calibration."""
    if out:
        check_writable(out)
    with Client(url) as client:
        _present_new(client, client.fit(run), out, as_json)


def activate(id: Id, url: Url = DEFAULT_URL, as_json: JsonFlag = False) -> None:
    """Make beams from this calibration. Nothing moves."""
    with Client(url) as client:
        _tell_active(client.activate(id), as_json)


def deactivate(url: Url = DEFAULT_URL, as_json: JsonFlag = False) -> None:
    """Make beams from the nominal model again."""
    with Client(url) as client:
        _tell_active(client.deactivate(), as_json)


def rollback(url: Url = DEFAULT_URL, as_json: JsonFlag = False) -> None:
    """Go back to the calibration that was active before."""
    with Client(url) as client:
        _tell_active(client.rollback(), as_json)


def verify(
    id: Annotated[int | None, typer.Argument(metavar="[ID]", help="By default the active.")] = None,
    url: Url = DEFAULT_URL,
    as_json: JsonFlag = False,
) -> None:
    """Check in a few readings that a calibration still holds."""
    with Client(url) as client:
        run = carry_out(client, {"kind": "verify", "calibration": id})
    result = run["result"]
    verdict = "holds" if result["holds"] else "no longer holds"
    errors = f"error {_level(result['error_db'])}, against {_level(result['expected_db'])}"
    emit(run, f"calibration {run['calibration']} {verdict}: {errors} when it was fitted", as_json)
    warn_of(result)
    if not result["holds"]:
        raise typer.Exit(MISSED)


def refine(
    beam: Annotated[str | None, typer.Argument(help="By default the current beam.")] = None,
    rounds: Annotated[int | None, typer.Option(metavar="N", help="At most this many.")] = None,
    directions: Annotated[int | None, typer.Option(metavar="N", help="Read per round.")] = None,
    url: Url = DEFAULT_URL,
    as_json: JsonFlag = False,
) -> None:
    """Measure a beam, correct it, and keep the best settings."""
    request = {"kind": "refine", "beam": beam, "rounds": rounds, "directions": directions}
    with Client(url) as client:
        run = carry_out(client, request)
    emit(run, _refinement(run), as_json)
    warn_of(run["result"])
    best = run["result"]["measured"][run["result"]["best_round"] - 1]
    if (best["margin_db"] or 0) < 0:
        raise typer.Exit(MISSED)


def _present_new(client: Client, calibration: Json, out: Path | None, as_json: bool) -> None:
    _present(client, calibration, out, as_json)
    if not calibration["report"].get("usable", True):
        raise typer.Exit(MISSED)


def _present(client: Client, calibration: Json, out: Path | None, as_json: bool) -> None:
    from reflectra_synthesis.calibration.report import summarise_calibration

    id = calibration["id"]
    use = "is active" if calibration["active"] else f"is kept: reflectra calibration activate {id}"
    report = calibration["report"]
    if not (calibration["active"] or report.get("usable", True)):
        use = "is kept, but was not activated"
    lines = [summarise_calibration(report, with_warnings=False), f"calibration {id} {use}"]
    if out:
        text = client.calibration_file(id)
        kept = _set_aside(out)
        write_whole(out, text)
        lines.append(f"wrote {out}" + (f", and kept the earlier one as {kept}" if kept else ""))
    emit(calibration, "\n".join(lines), as_json)
    warn_of(report)


def _tell_active(state: Json, as_json: bool) -> None:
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
    header = ("id", "active", "method", "held-out error", "run", "created (UTC)", "note")
    rows = [
        (
            record["id"],
            "yes" if record["active"] else "",
            record["method"],
            _level(record["held_out_error_db"]),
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
    help="Measure the real antenna, so that beams are right on it.",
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
):
    app.command(command.__name__.rstrip("_"))(command)
app.command("export")(export_calibration)
