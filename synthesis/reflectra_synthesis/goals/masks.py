"""Nulls, mask tables and cuts, as limits."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.description.coverage import LEVEL_KEYS
from reflectra_synthesis.directions import direction_cosines
from reflectra_synthesis.goals.limit import Limit, keyed_limit
from reflectra_synthesis.pipeline.beam_checks import select_frequencies
from reflectra_synthesis.pipeline.beam_spec import CutSpec, MaskRow, NullSpec

DEFAULT_NULL_DB = -40.0
_SAMPLES_PER_LOBE = 32  # a sidelobe's top is then missed by at most 0.01 dB


def only_at(frequency_ghz: float | list[float] | None, antenna: Antenna) -> Reals:
    """(F, 1), to add to levels: zero at the frequencies named, and NaN at the others."""
    return np.where(select_frequencies(frequency_ghz, antenna.frequencies_ghz), 0, np.nan)[:, None]


def null_limits(name: str, null: NullSpec, antenna: Antenna) -> Iterator[Limit]:
    direction = np.array([complex(*null.uv)])
    where = only_at(null.frequency_ghz, antenna)
    if null.max_dbi is not None:
        yield Limit(f"{name}.max_dbi", "max", direction, where + null.max_dbi)
    if null.max_db is not None or null.max_dbi is None:
        level = DEFAULT_NULL_DB if null.max_db is None else null.max_db
        yield Limit(f"{name}.max_db", "max", direction, where + level, "peak")


def mask_limits(rows: Sequence[MaskRow], antenna: Antenna) -> Iterator[Limit]:
    directions = np.array([complex(*row.uv) for row in rows])
    where = np.zeros((len(antenna.frequencies_hz), len(rows)))
    for place, row in enumerate(rows):
        if row.frequency_ghz is not None:
            where[:, [place]] = only_at(row.frequency_ghz, antenna)
    for key in LEVEL_KEYS:
        level = where + np.array([getattr(row, key) for row in rows], dtype=float)
        yield keyed_limit("mask.", key, directions, level)


def cut_limits(name: str, cut: CutSpec, antenna: Antenna) -> Iterator[Limit]:
    lines = {
        key: np.array(getattr(cut, key))
        for key in cut.given("min_db", "max_db", "min_dbi", "max_dbi")
    }
    corners = np.concatenate([line[:, 0] for line in lines.values()])
    step_deg = np.clip(np.degrees(antenna.lobe_uv.min() / _SAMPLES_PER_LOBE), 0.005, 0.25)
    theta = np.union1d(np.linspace(-90, 90, 2 * int(90 / step_deg) + 1), corners)
    u, v = direction_cosines(theta, cut.phi_deg)
    directions = u + 1j * v
    for key, line in lines.items():
        level = np.interp(theta, line[:, 0], line[:, 1], left=np.nan, right=np.nan)
        # Two breakpoints at one angle make a step, where the stricter one holds.
        stricter = np.minimum if key.startswith("max") else np.maximum
        stricter.at(level, np.searchsorted(theta, line[:, 0]), line[:, 1])
        limit = keyed_limit(
            f"{name}.", key, directions, level + only_at(cut.frequency_ghz, antenna)
        )
        yield replace(
            limit,
            reference="isotropic" if limit.absolute else directions[antenna.known(directions)],
            corners=np.isin(theta, line[:, 0]),
        )
