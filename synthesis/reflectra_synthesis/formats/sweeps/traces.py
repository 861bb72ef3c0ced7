"""What a simulator's export holds: parts of reflections, each against the design's parameters."""

from dataclasses import dataclass
from pathlib import Path

from reflectra_synthesis.arrays import Integers, Reals

_MODES = {"1": "te", "2": "tm"}  # the order of the two plane waves at a Floquet port


@dataclass(frozen=True)
class Trace:
    """One part of one reflection, at R points. A parameter with no unit has an empty one."""

    path: Path
    lines: Integers  # (R,)
    parameters: dict[str, tuple[Reals, str]]
    entry: str  # such as te_tm, for TE out and TM in; empty at a port with no Floquet modes
    part: str  # magnitude, magnitude_db, phase_deg, re or im
    values: Reals


def entry_of(ports: tuple[str, str], modes: tuple[str | None, str | None]) -> str | None:
    """The entry for an S-parameter, or None if it is a transmission or a higher mode.

    Args:
        ports: The names of the outgoing and incoming ports.
        modes: Their Floquet mode numbers, or None where the file gives none.
    """
    if ports[0].lower() != ports[1].lower():
        return None
    if modes == (None, None):
        return ""
    out, into = (_MODES.get(mode or "") for mode in modes)
    return f"{out}_{into}" if out and into else None
