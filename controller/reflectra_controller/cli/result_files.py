"""The files that `synthesize` and `pattern` write: checked first, since the work is long."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from reflectra_synthesis.errors import InputError

if TYPE_CHECKING:
    from reflectra_synthesis.antenna.antenna import Antenna
    from reflectra_synthesis.description.design import DesignSpec

LayoutOption = Annotated[
    list[Path] | None,
    typer.Option(
        "--layout", metavar="OUT", help="Write the metal as .dxf, .svg or .csv. May be repeated."
    ),
]


def check_outputs(
    antenna: "Antenna",
    csv: Path | None,
    plot: Path | None,
    layouts: list[Path] | None,
    source: Path | None = None,
) -> None:
    from reflectra_synthesis.formats.writing import check_writable

    if csv:
        check_writable(csv)
    if plot:
        from reflectra_synthesis.exports.plots import check_plot_path

        check_plot_path(plot)
    if layouts:
        from reflectra_synthesis.exports.artwork import check_drawable
        from reflectra_synthesis.formats.artwork import check_layout_path

        check_drawable(antenna)
        others = [path.resolve() for path in (csv, plot, source) if path]
        for path in layouts:
            check_layout_path(path)
            if path.resolve() in others:
                raise InputError(f"{path} is named twice: give the layout a name of its own")


def write_layouts(paths: list[Path] | None, design: "DesignSpec", antenna: "Antenna") -> None:
    if not paths:
        return
    from reflectra_synthesis.antenna.real_cells import BuiltAntenna
    from reflectra_synthesis.cells.printed.build import cell_pitch_m
    from reflectra_synthesis.exports.artwork import artwork_of
    from reflectra_synthesis.formats.artwork import write_layout

    if not isinstance(antenna, BuiltAntenna):
        raise InputError("a layout needs each cell's geometry, and phases alone do not give that")
    artwork = artwork_of(antenna, cell_pitch_m(design.antenna, antenna.scalar.layout))
    for path in paths:
        write_layout(path, artwork)
