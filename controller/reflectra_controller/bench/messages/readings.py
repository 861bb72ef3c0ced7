"""Raw readings, and how they are reported: as records and as CSV."""

import cmath
import math
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from reflectra_controller.bench.messages.records import ReadingRecord, Sample
from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.calibration.states import plan_csv
from reflectra_synthesis.formats.writing import csv_text

FLOOR = 1e-15  # a reading of exactly zero is -300 dB, since JSON has no infinity
HEADER = "theta_deg,phi_deg,frequency_ghz,db,phase_deg,re,im,point,time_s,beam,state,u,v"
CROSS_HEADER = ",cross_db,cross_phase_deg,cross_re,cross_im"
GATED_HEADER = ",gated_db,gated_phase_deg,gated_re,gated_im"

Raw = tuple[float, float | None]  # re and im; or a magnitude and None, with no phase reference


@dataclass(frozen=True)
class Reading:
    theta_deg: float
    phi_deg: float
    frequencies_hz: Reals
    values: Complexes  # (C, F) as the receiver gave them, co-polar first
    has_phase: bool
    time_s: float

    def sweep(self) -> Iterator[tuple[float, list[Raw]]]:
        """Each frequency in Hz, with the value of each channel."""
        for hz, values in zip(self.frequencies_hz.tolist(), self.values.T.tolist(), strict=True):
            yield hz, [(z.real, z.imag) if self.has_phase else (abs(z), None) for z in values]

    def record(self, beam: str | None) -> ReadingRecord:
        samples = [
            Sample.model_validate(dict(zip(Sample.model_fields, _sample(*raw), strict=False)))
            for raw in self.sweep()
        ]
        return ReadingRecord(
            **samples[0].model_dump(),
            theta_deg=self.theta_deg,
            phi_deg=self.phi_deg,
            beam=beam,
            time=datetime.fromtimestamp(self.time_s, UTC),
            sweep=samples,
        )


def csv_chunks(
    pages: Iterable[tuple[list[sqlite3.Row], Complexes | None]],
    beams: Mapping[int, str],
    channels: int,
    *,
    gated: bool,
) -> Iterator[str]:
    """Stored readings, one row per point and frequency.

    Args:
        pages: Each has R rows, and their gated values (C, R) if the run has a gate.
        beams: The names of those states that are beams.
        channels: 1, or 2 with the cross-polar channel.
        gated: Whether the run has a gate.
    """
    gated_header = (GATED_HEADER + CROSS_HEADER.replace(",", ",gated_") * (channels - 1)) * gated
    yield HEADER + CROSS_HEADER * (channels - 1) + gated_header + "\n"
    names = {state: csv_text(None, [[name]]).removesuffix("\n") for state, name in beams.items()}
    for page, values in pages:
        ends = ["\n"] * len(page) if values is None else map(_gated_end, values.T.tolist())
        lines = (_line(row, names.get(row["state"], ""), channels) for row in page)
        yield "".join(line + end for line, end in zip(lines, ends, strict=True))


def state_chunks(antenna: Antenna, states: Iterable[Reals]) -> Iterator[str]:
    """The text of `plan_csv`, a state at a time.

    Args:
        antenna: Its cell gives the phase of each setting.
        states: The settings (N,) of each state in order, in the cell's own unit.
    """
    yield plan_csv(antenna, np.empty((0, antenna.count)))
    for number, settings in enumerate(states, 1):
        # Alone in its plan, each state is number 1.
        text = plan_csv(antenna, settings[None]).replace("\n1,", f"\n{number},")
        yield text.partition("\n")[2]


def _sample(frequency_hz: float, channels: list[Raw]) -> list[float | None]:
    """The frequency in GHz, then each channel's dB, phase, re and im."""
    cells: list[float | None] = [round(frequency_hz / 1e9, 12)]
    for re, im in channels:
        value = complex(re, im or 0.0)
        cells.append(20 * math.log10(max(abs(value), FLOOR)))
        cells += [None] * 3 if im is None else [math.degrees(cmath.phase(value)), re, im]
    return cells


def _line(row: sqlite3.Row, beam: str, channels: int) -> str:
    raw = [(row["re"], row["im"]), (row["cross_re"], row["cross_im"])]
    sample = _sample(row["frequency_hz"], raw[:channels])
    theta_deg, phi_deg = row["theta_deg"], row["phi_deg"]
    uv = cmath.rect(math.sin(math.radians(theta_deg)), math.radians(phi_deg))
    before = (theta_deg, phi_deg, *sample[:5], row["point"], round(row["time"], 6))
    after = (row["state"] + 1, round(uv.real, 12) + 0.0, round(uv.imag, 12) + 0.0, *sample[5:])
    return f"{_numbers(before)},{beam},{_numbers(after)}"


def _gated_end(channels: list[complex]) -> str:
    """The end of a line: the gated value in each channel, or empty fields where there is none."""
    if cmath.isnan(channels[0]):
        return "," * (4 * len(channels)) + "\n"
    return f",{_numbers(_sample(0.0, [(z.real, z.imag) for z in channels])[1:])}\n"


def _numbers(cells: Iterable[float | None]) -> str:
    return ",".join(["" if cell is None else repr(cell) for cell in cells])
