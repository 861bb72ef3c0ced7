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
    """The antenna of a bench file. Its `model(u, v)` plans a model for those directions."""
    from reflectra_synthesis.antenna.build import build_antenna
    from reflectra_synthesis.description.design import load_design
    from reflectra_synthesis.description.document import faults_in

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
    """Synthesise a bench file's beam by its name, or a new one from a table like the file's.

    `solver` and `time_budget_s` replace the beam's own. `progress` is given the share done, from
    0 to 1. Once `cancelled()` is true or the time is spent, the result is the best so far.
    After a small change of goal, give the last result as `near` to go on from it.
    """
    from reflectra_synthesis.antenna.build import build_antenna
    from reflectra_synthesis.description.design import load_design
    from reflectra_synthesis.description.schema import parse
    from reflectra_synthesis.pipeline import synthesize as beams
    from reflectra_synthesis.pipeline.beam_spec import BeamSpec
    from reflectra_synthesis.pipeline.overrides import overridden

    if near is not None and not isinstance(near, beams.Beam):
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
    spec = overridden(spec, solver, time_budget_s)
    return beams.synthesize(
        build_antenna(design), spec, seed=seed, near=near, progress=progress, cancelled=cancelled
    )
