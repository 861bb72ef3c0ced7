"""The traces in a network analyser's file, in one form for all formats."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.errors import InputError

MAX_ANALYSER_FILE_BYTES = 64 * 2**20


@dataclass(frozen=True)
class AnalyserFile:
    """Traces, (F,) each, by names such as S21. One with no phase holds magnitudes."""

    path: Path
    format: str  # its name in words
    frequencies_ghz: Reals
    traces: dict[str, Complexes]
    without_phase: frozenset[str] = frozenset()

    def choose(self, parameter: str | None = None) -> str:
        """The name of the trace `parameter`; or else of the only trace, or S21 of a two-port."""
        names = list(self.traces)
        if parameter is None and len(names) == 1:
            return names[0]
        if parameter is None and "S21" in names and set(names) <= {"S11", "S21", "S12", "S22"}:
            return "S21"
        for name in names:
            if parameter is not None and name.upper() == parameter.strip().upper():
                return name
        raise InputError(
            f"{self.path}: it holds {', '.join(names[:16])}: choose one with --parameter"
        )

    def at(self, name: str, frequencies_ghz: list[float]) -> Complexes:
        """The trace `name` at `frequencies_ghz`: as saved, or between two close neighbours."""
        order = np.argsort(self.frequencies_ghz, kind="stable")
        known, trace = self.frequencies_ghz[order], self.traces[name][order]
        values = []
        for wanted in frequencies_ghz:
            if (same := np.abs(known / wanted - 1) < 1e-6).any():
                values.append(trace[same].mean())  # a sweep at one frequency repeats it
                continue
            if not known[0] < wanted < known[-1]:
                raise InputError(
                    f"{self.path}: it runs from {known[0]:g} to {known[-1]:g} GHz, "
                    f"which leaves out the antenna's {wanted:g} GHz"
                )
            above = int(np.searchsorted(known, wanted))
            ends = known[above - 1 : above + 1]
            if ends[1] - ends[0] > 0.02 * wanted:
                raise InputError(
                    f"{self.path}: its points at {ends[0]:g} and {ends[1]:g} GHz are over 2% "
                    f"apart: save one at the antenna's {wanted:g} GHz"
                )
            values.append(_between(known, trace, above, wanted))
        return np.array(values, dtype=complex)


def _between(known: Reals, trace: Complexes, above: int, wanted: float) -> complex:
    """Interpolate with the range's delay removed, as a chord across its rotation is too short."""
    near = slice(max(above - 6, 0), above + 6)
    step = known[above] - known[above - 1]
    even = np.isclose(np.diff(known[near]), step, rtol=1e-3, atol=0)
    turn = np.angle((trace[near][1:] * trace[near][:-1].conj())[even].sum())
    fraction = (wanted - known[above - 1]) / step
    level = (1 - fraction) * trace[above - 1] + fraction * trace[above] * np.exp(-1j * turn)
    return complex(level * np.exp(1j * turn * fraction))
