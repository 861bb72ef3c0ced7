"""Antenna models and beam synthesis, with no knowledge of hardware.

The public API is `load_antenna`, `synthesize` and `InputError`, with the members of their
results that the manual lists. The numerical libraries load on first use.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from reflectra_synthesis.errors import InputError

if TYPE_CHECKING:
    from reflectra_synthesis.antenna.antenna import Antenna
    from reflectra_synthesis.pipeline.synthesize import Beam

__all__ = ["InputError", "load_antenna", "synthesize"]


def load_antenna(bench: str | os.PathLike[str]) -> Antenna:
    """Build the antenna that a bench file describes.

    Args:
        bench: The path of a bench file. Its hardware tables are ignored.

    Returns:
        The antenna. Its `model(u, v)` prepares a model of the far field in those directions.

    Raises:
        InputError: The file cannot be read, or a key is wrong. The message names the line.
    """
    from reflectra_synthesis.antenna.build import build_antenna
    from reflectra_synthesis.description.document import faults_in
    from reflectra_synthesis.pipeline.design_file import load_design

    with faults_in(Path(bench)):
        return build_antenna(load_design(Path(bench)))


def synthesize(
    bench: str | os.PathLike[str],
    beam: str | Mapping[str, object],
    *,
    seed: int = 0,
    near: Beam | None = None,
    solver: str | Mapping[str, object] | None = None,
    time_budget_s: float | None = None,
    progress: Callable[[float], None] | None = None,
    cancelled: Callable[[], bool] | None = None,
) -> Beam:
    """Find the cell settings that give a beam.

    The same arguments give the same beam, unless the search is cancelled or runs out of time.
    A beam that misses its limits is still returned: check `report["met"]`.

    Args:
        bench: The path of a bench file.
        beam: The name of one of the file's beams, or a dict with the keys of a beam's table.
            Files that the dict names are looked for beside the bench file.
        seed: The seed of every random draw, a whole number from 0 up.
        near: An earlier result for the same antenna. After a small change of goal, the search
            continues from it, and `report["continued"]` is true.
        solver: A method's name, or a dict with `name` and its settings, in place of the beam's.
        time_budget_s: The time for the search in seconds, in place of the beam's. When it has
            passed, the result is the best so far.
        progress: Called with the share done, which rises from 0 to 1.
        cancelled: Called often. Once it returns true, the result is the best so far. Both
            callbacks run in the calling thread.

    Returns:
        The beam, with each cell's setting and the report on the pattern.

    Raises:
        InputError: The file or an argument is wrong, or the beam does not suit the antenna.
    """
    from reflectra_synthesis.antenna.build import build_antenna
    from reflectra_synthesis.description.schema import parse
    from reflectra_synthesis.pipeline.beam_spec import BeamSpec
    from reflectra_synthesis.pipeline.design_file import load_design
    from reflectra_synthesis.pipeline.synthesize import Beam
    from reflectra_synthesis.pipeline.synthesize import synthesize as synthesize_beam

    if near is not None and not isinstance(near, Beam):
        raise InputError(f"near: give a result of synthesize, not a {type(near).__name__}")
    if not isinstance(beam, str | Mapping):
        raise InputError(f"beam: give a name or a dict, not a {type(beam).__name__}")
    if not hasattr(seed, "__index__") or seed < 0:
        raise InputError(f"seed: give a whole number from 0 up, not {seed!r}")
    design = load_design(Path(bench))
    if isinstance(beam, str):
        spec = design.beam(beam)
    else:
        spec = parse(BeamSpec, dict(beam), folder=Path(bench).parent)
    spec = spec.overridden(solver, time_budget_s)
    return synthesize_beam(
        build_antenna(design), spec, seed=seed, near=near, progress=progress, cancelled=cancelled
    )
