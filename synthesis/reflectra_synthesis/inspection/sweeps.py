"""A cell's sweep or a simulator's trace: what varies, the phase it spans, and its levels."""

import re
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.formats.sweeps.sweep import LINEAR, MODAL
from reflectra_synthesis.formats.sweeps.traces import Trace
from reflectra_synthesis.goals.levels import field_db
from reflectra_synthesis.inspection.result import (
    MAX_LISTED,
    Inspection,
    LinePlot,
    extent,
    extent_text,
    shortened,
)

_FREQUENCY = re.compile(r"\$?freq.*", re.I)
_INCIDENCE = re.compile(r"\$?(scan_?|inc_?)?(theta|phi)(_?(deg|scan|inc))?", re.I)
_CROSS = (*LINEAR[1:3], *MODAL[1:3])


@dataclass(frozen=True)
class _Sweep:
    """One reflection along the swept parameter, with the others held."""

    entry: str
    held: dict[str, float]
    x: Reals
    level_db: Reals | None
    phase_deg: Reals | None  # unwrapped

    @property
    def name(self) -> str:
        words = [self.entry, *(f"{name} = {value:g}" for name, value in self.held.items())]
        return ", ".join(filter(None, words))


def inspect_sweep(traces: list[Trace], format: str) -> Inspection:
    """The phase spans and levels of `traces`. `format` is shown as their file's format.

    Parameters keep the file's own names and units, so no bench file has to explain them.
    """
    shared = [name for name in traces[0].parameters if all(name in t.parameters for t in traces)]
    values = {n: np.unique(np.concatenate([t.parameters[n][0] for t in traces])) for n in shared}
    varied = [name for name in shared if len(values[name]) > 1]
    settings = [n for n in varied if not (_FREQUENCY.fullmatch(n) or _INCIDENCE.fullmatch(n))]
    along = max(settings or varied or shared or [""], key=lambda name: len(values.get(name, ())))
    sweeps = _sweeps(traces, along, [name for name in varied if name != along])
    sweeps = [sweep for sweep in sweeps if sweep.entry not in _CROSS] or sweeps
    units = {name: traces[0].parameters[name][1] for name in shared}
    labels = {name: f"{name} [{unit}]" if unit else name for name, unit in units.items()}
    shown = [name for name in shared if name in varied or _FREQUENCY.fullmatch(name)]
    rows = [_figures(sweep) for sweep in sweeps]
    facts: dict[str, Any] = {"sweep": along}
    for key, pick in (("phase_span_deg", max), ("peak_db", max), ("least_db", min)):
        facts[key] = pick((row[key] for row in rows if key in row), default=None)
    facts |= {"ranges": {labels[name]: extent(values[name]) for name in shown}, "sweeps": rows}
    lines = [extent_text(*pair) for pair in facts["ranges"].items()]
    lines += shortened([_line(sweep.name, row) for sweep, row in zip(sweeps, rows, strict=True)])
    drawn = sweeps[:: -(-len(sweeps) // MAX_LISTED)]
    curves = {
        "unwrapped phase (°)": [
            (s.name, s.x, s.phase_deg) for s in drawn if s.phase_deg is not None
        ],
        "magnitude (dB)": [(s.name, s.x, s.level_db) for s in drawn if s.level_db is not None],
    }
    panels = [LinePlot(labels.get(along, "row"), name, own) for name, own in curves.items() if own]
    points = max(len(sweep.x) for sweep in sweeps)
    return Inspection("cell table" if settings else "trace", format, points, facts, lines, panels)


def _sweeps(traces: list[Trace], along: str, others: list[str]) -> list[_Sweep]:
    # Blocks may repeat, come in any order, and each hold one part.
    found: dict[tuple[str, tuple[float, ...]], dict[str, dict[float, float]]]
    found = defaultdict(lambda: defaultdict(dict))
    for trace in traces:
        x = trace.parameters[along][0] if along else np.arange(len(trace.values))
        columns = [x, trace.values, *(trace.parameters[name][0] for name in others)]
        for place, value, *held in np.column_stack(columns).tolist():
            found[trace.entry, tuple(held)][trace.part].setdefault(place, value)
    sweeps = []
    for (entry, key), given in sorted(found.items()):
        places = sorted(set.intersection(*map(set, given.values())))
        parts = {part: np.array([own[at] for at in places]) for part, own in given.items()}
        if places:
            fixed = dict(zip(others, key, strict=True))
            sweeps.append(_Sweep(entry, fixed, np.array(places), *_polar(parts)))
    return sweeps or _sweeps(traces[:1], along, others)


def _polar(parts: dict[str, Reals]) -> tuple[Reals | None, Reals | None]:
    level, phase = parts.get("magnitude_db"), parts.get("phase_deg")
    if "re" in parts and "im" in parts:
        value = parts["re"] + 1j * parts["im"]
        level, phase = field_db(value), np.degrees(np.angle(value))
    elif "loss_db" in parts:
        level = -parts["loss_db"]
    elif "magnitude" in parts and (parts["magnitude"] >= 0).all():
        level = field_db(parts["magnitude"])
    if phase is not None and np.ptp(phase) <= 360 + 1e-6:  # a wider one is unwrapped already
        phase = np.unwrap(phase, period=360)
    return level, phase


def _figures(sweep: _Sweep) -> dict[str, Any]:
    row: dict[str, Any] = {"entry": sweep.entry, "held": sweep.held, "points": len(sweep.x)}
    if sweep.phase_deg is not None:
        row["phase_span_deg"] = float(np.ptp(sweep.phase_deg))
    if (level := sweep.level_db) is not None:
        row |= {"peak_db": float(level.max()), "peak_at": float(sweep.x[level.argmax()])}
        row |= {"least_db": float(level.min()), "least_at": float(sweep.x[level.argmin()])}
    return row


def _line(name: str, row: dict[str, Any]) -> str:
    words = [f"phase span {row['phase_span_deg']:.1f}°" if "phase_span_deg" in row else "no phase"]
    if "peak_db" in row:
        words += [
            f"{end} {row[f'{end}_db']:.2f} dB at {row[f'{end}_at']:g}" for end in ("peak", "least")
        ]
    return f"{name}: " * bool(name) + ", ".join(words)
