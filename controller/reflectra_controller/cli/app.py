"""The list of commands, and how their errors become exit statuses."""

import atexit
import gc
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any, NoReturn

import typer

from reflectra_controller.cli.output import printable
from reflectra_controller.errors import BenchError, ServiceError
from reflectra_synthesis.errors import FileWarning, InputError

FAILED, BAD_INPUT = 1, 2

# Each command's module and function or group, and its line in the list. Only one is ever loaded.
COMMANDS = {
    "serve": ("serve:serve", "Run the bench's service, over REST and MQTT."),
    "token": ("tokens:app", "Add, list and remove the service's tokens."),
    "status": ("remote:status", "Show the bench's state, beam and boards."),
    "apply": ("remote:apply", "Switch to a beam."),
    "play": ("playback:play", "Play a list of beams, each for its dwell time."),
    "track": ("playback:track", "Steer to each direction read from standard input."),
    "define": ("beams:define", "Synthesise a beam on the service, and keep it there."),
    "beams": ("beams:beams", "List, show, export, cancel or delete the service's beams."),
    "scan": ("runs:scan", "Measure cuts through the pattern."),
    "maximize": ("search:maximize", "Search for the settings that give most power."),
    "rank": ("search:rank", "Read every beam's level, and sort the beams."),
    "stop": ("remote:stop", "Cancel the runs, and tell the hardware to stop."),
    "runs": ("runs:runs", "List the runs, or show, pause, resume or cancel one."),
    "export": ("export:export", "Write a run as CSV, for another tool, or as a report."),
    "refine": ("calibration:refine", "Improve a beam by measuring it."),
    "confirm": ("remote:confirm", "Say that the turntable has been set by hand."),
    "backup": ("backup:backup", "Copy the beams, runs and calibrations into one file."),
    "restore": ("backup:restore", "Replace the store with a backup."),
    "synthesize": ("offline:synthesize", "Synthesise a bench file's beam, with no service."),
    "codebook": ("codebook:codebook", "Synthesise many beams into the data folder."),
    "pattern": ("offline:pattern", "Predict the pattern of given settings."),
    "cell": ("cell:cell", "Tabulate a cell's response."),
    "inspect": ("inspect:inspect", "Say what a file is, and what it holds."),
    "examples": ("offline:examples", "Copy the packaged examples into a folder."),
    "ports": ("ports:ports", "List the serial ports."),
    "check": ("check:check", "Test a bench's wiring."),
    "flash": ("flash:flash", "Program a board with the firmware."),
    "calibration": ("calibration:app", "Plan, run, fit and choose calibrations."),
}


def build(arguments: Sequence[str]) -> typer.Typer:
    """The program with the command that the arguments name, or else with the list alone."""
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_options)
    words = [word for word in arguments if word != "--"]
    if words and words[0] in COMMANDS:
        command = pkgutil.resolve_name(f"reflectra_controller.cli.{COMMANDS[words[0]][0]}")
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=words[0])
        else:
            app.command(words[0])(command)
    else:
        for name, (_, summary) in COMMANDS.items():
            app.command(name, help=summary)(lambda: None)
    return app


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"reflectra {version('reflectra')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_show_version, is_eager=True, help="Show the version, and exit."
        ),
    ] = False,
) -> None:
    """Synthesise, switch and measure the beams of a reconfigurable reflectarray.

    Run `reflectra COMMAND --help` for a command's options. `python -m reflectra_controller` is the
    same program. Results go to standard output. Errors and progress bars go to standard error, and
    bars are drawn only on a terminal.

    The exit status is 0 when the command is done. It is 1 after a failure: no service, a refusal, a
    device fault, or a run that did not finish. It is 2 for bad input, and then nothing has moved.
    It is 3 when a result was written but misses its goal, or when a calibration no longer holds.
    """


def main() -> None:
    """Run a command. An expected error is one plain line on standard error."""
    if hasattr(sys.stdout, "reconfigure"):  # Not every console has ° and θ.
        sys.stdout.reconfigure(errors="replace")
    # httpx would load rich and pygments for a command of its own, and does without if it cannot.
    sys.modules.setdefault("httpx._main", None)  # type: ignore[arg-type]
    atexit.register(gc.freeze)  # A last search for garbage would only delay the exit.
    _print_file_warnings()
    try:
        build(sys.argv[1:])(prog_name="reflectra")
    except InputError as error:
        _fail(str(error), BAD_INPUT)
    except ServiceError as error:
        _fail(str(error), BAD_INPUT if error.code in (404, 413, 422) else FAILED)
    except BenchError as error:
        _fail(str(error), FAILED)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        _fail(place + (error.strerror or str(error)), FAILED)


def _print_file_warnings() -> None:
    """Show each warning about a file once, as a plain line, whatever Python's filters say."""
    usual, shown = warnings.showwarning, set()

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, FileWarning):
            usual(message, category, *place, **more)
        elif str(message) not in shown:
            shown.add(str(message))
            print(f"warning: {printable(str(message))}", file=sys.stderr)

    warnings.showwarning = show
    warnings.simplefilter("always", FileWarning)


def _fail(message: str, status: int) -> NoReturn:
    print(f"error: {printable(message)}", file=sys.stderr)
    sys.exit(status)
