"""The `inspect` command: what a file is, and what it holds."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from reflectra_controller.cli.options import PlotOption
from reflectra_controller.cli.output import JsonFlag, emit
from reflectra_synthesis.errors import FileWarning, InputError

if TYPE_CHECKING:
    from reflectra_synthesis.pipeline.design_file import DesignFile


def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Any file that Reflectra reads.")],
    columns: Annotated[
        str | None,
        typer.Option(
            metavar="NAMES", help="The column names of a log with no header, separated by commas."
        ),
    ] = None,
    plot: PlotOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Identify a file by its content, and summarise what it holds."""
    from reflectra_synthesis.inspection.recognise import inspect_file

    if plot:
        from reflectra_synthesis.exports.plots import check_plot_path, save_figure
        from reflectra_synthesis.inspection.plots import draw

        check_plot_path(plot)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FileWarning)
        finding = inspect_file(file, columns, _bench)
    notes = list(dict.fromkeys(str(w.message) for w in caught if w.category is FileWarning))
    for note in notes:
        warnings.warn(note, FileWarning, stacklevel=1)
    if plot:
        if not finding.panels:
            raise InputError(f"{file}: this {finding.kind} has nothing to plot: leave out --plot")
        save_figure(draw(file.name, finding), plot)
    emit(finding.report() | {"warnings": notes}, f"{file}: {finding.summary()}", as_json)


def _bench(path: Path) -> "DesignFile":
    from reflectra_controller.bench.hardware.bench_file import load_bench

    return load_bench(path)
