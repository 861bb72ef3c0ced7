"""The files that `synthesize` and `pattern` write. Their names are checked before the work."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from reflectra_controller.bench.hardware.bench_file import BenchSpec
from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.exports.c_header import NOT_SETTABLE, c_header
from reflectra_synthesis.exports.kinds import check_kind, kind_of
from reflectra_synthesis.exports.sources import cut_directions, pattern_data
from reflectra_synthesis.exports.tables import sampled_pattern, settings_csv
from reflectra_synthesis.exports.write import exported
from reflectra_synthesis.formats.writing import write_whole
from reflectra_synthesis.geometry.points import Points, PointsOf
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.pipeline.synthesize import Beam
from reflectra_synthesis.reports.summary import summarise

Outputs = dict[Path, str]


@dataclass(frozen=True)
class PatternGrid:
    samples: int = 101
    span_uv: float | None = None
    centre: complex = 0j


def output_formats(
    paths: list[Path] | None, allowed: Sequence[str], antenna: Antenna, *others: Path | None
) -> Outputs:
    """Each path's format. `others` are the command's other files."""
    taken, outputs = {path.resolve() for path in others if path}, {}
    for path in paths or []:
        outputs[path] = kind = kind_of(path, allowed)
        check_kind(kind, allowed)
        if path.resolve() in taken:
            raise InputError(f"{path} is named twice: give --out a name of its own")
        taken.add(path.resolve())
        several = kind in ("cut", "grd") and len(set(antenna.polarizations)) > 1
        if several or (kind == "s2p" and not antenna.calibrated):
            raise InputError(f"{path}: this pattern makes several files: ask for .{kind}.zip")
    return outputs


def check_header(outputs: Outputs, antenna: Antenna, spec: BeamSpec) -> None:
    """Refuse a C header for a beam that is sure to have no settings."""
    split = spec.phases == "per-frequency" and len(set(antenna.frequencies_ghz)) > 1
    free = (spec.amplitude_ratio or 1) > 1
    if "h" in outputs.values() and (split or free or not antenna.switchable):
        raise InputError(NOT_SETTABLE)


def write_beam(outputs: Outputs, design: BenchSpec, name: str, beam: Beam, seed: int) -> None:
    """CSV and C get its settings, and the other formats its pattern."""
    for path, kind in outputs.items():
        if kind == "csv":
            write_whole(path, settings_csv(beam))
    patterns = {path: kind for path, kind in outputs.items() if kind not in ("csv", "h")}
    facts = {"beam": name, "seed": seed, "report": beam.report}
    write_pattern(patterns, design, name, beam.antenna, beam.state, facts, PatternGrid())
    settings = beam.settings if beam.applicable else None
    for path, kind in outputs.items():
        if kind == "h":
            write_whole(path, c_header(design.name, name, beam.antenna.cell.setting, settings))


def write_pattern(
    outputs: Outputs,
    design: BenchSpec,
    name: str,
    antenna: Antenna,
    state: Complexes,
    facts: dict[str, Any],
    window: PatternGrid,
    points_of: PointsOf = Points,
) -> None:
    facts = facts | {"bench_file": design.text()}
    for path, kind in outputs.items():
        if kind.startswith("cut") and not antenna.calibrated:
            reach = abs(window.centre) + (window.span_uv or antenna.view_uv)
            directions = cut_directions(window.samples, reach)
            directions = directions[antenna.known(directions)]
            # Every plane needs the same angles, so all stop where the probe first cannot go.
            beyond = np.abs(directions[~antenna.reaches(points_of(directions))])
            directions = directions[np.abs(directions) < beyond.min(initial=np.inf) - 1e-9]
            fields = antenna.radiate(state, points_of(directions))
        else:
            directions, fields = sampled_pattern(
                antenna, state, window.samples, window.span_uv, window.centre, points_of
            )
        data = pattern_data(f"pattern of {name}", design, antenna, directions, fields, facts)
        try:
            write_whole(path, exported(replace(data, summary=summarise(facts["report"])), kind))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


def pattern_points(
    design: BenchSpec, antenna: Antenna, *, far_field: bool
) -> tuple[PointsOf, list[str]]:
    """Where a pattern's files take the field, and a warning if that differs from the far field."""
    from reflectra_synthesis.calibration.setup import Setup

    if far_field:
        return Points, []
    cut_phi_deg = design.turntable.cut_phi_deg if design.turntable else 0.0
    causes = []
    if Setup.at_distance(design.probe.distance_mm).is_near(antenna):
        causes.append(f"{design.probe.distance_mm:g} mm away")
    if antenna.probe.feed_fixed_in_room:
        causes.append("as the surface turns under the fixed feed")
    warning = (
        f"--csv and --out have what the probe reads {' and '.join(causes)}, while the figures and "
        "--plot are of the far field: add --far-field for files of the far field"
    )
    warnings = [warning] if causes and not antenna.calibrated else []
    return partial(antenna.probe_points, cut_phi_deg=cut_phi_deg), warnings


def check_outputs(
    antenna: Antenna,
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


def write_layouts(paths: list[Path] | None, design: BenchSpec, antenna: Antenna) -> None:
    if not paths:
        return
    from reflectra_synthesis.cells.printed.build import cell_pitch_m
    from reflectra_synthesis.exports.artwork import artwork_of
    from reflectra_synthesis.formats.artwork import write_layout

    artwork = artwork_of(antenna, cell_pitch_m(design.antenna, antenna.scalar.layout))
    for path in paths:
        write_layout(path, artwork)
