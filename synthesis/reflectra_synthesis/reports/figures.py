"""A pattern's gain, pointing, widths and sidelobes."""

from dataclasses import dataclass

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.antenna.lobes import (
    MAIN_LOBE_SHARE,
    GainGrid,
    gain_grid,
    refine_peaks,
    region,
)
from reflectra_synthesis.arrays import Complexes, Flags, Reals
from reflectra_synthesis.directions import angles_deg, separation_deg
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.goals.levels import decibels

_WIDTH_LEVELS = {"3db": 0.5, "10db": 0.1}


@dataclass(frozen=True)
class Figures:
    """At one frequency. A width or a sidelobe that the pattern does not have is None."""

    frequency_ghz: float
    gain_dbi: float
    theta_deg: float
    phi_deg: float
    u: float
    v: float
    sidelobe_db: float | None
    widths: dict[str, float | None]


def measure(antenna: Antenna, state: Complexes, aim: complex | None) -> list[Figures]:
    """The figures of the lobe that holds `aim`, or with no aim of the highest one."""
    pattern = gain_grid(antenna, state)
    return [_figures(antenna, state, pattern, f, aim) for f in range(len(pattern.gain))]


def _figures(
    antenna: Antenna, state: Complexes, pattern: GainGrid, f: int, aim: complex | None
) -> Figures:
    main = _main_lobe(pattern, f, aim)
    top = _nearest_top(pattern, f, main, aim or 0j)
    (peak,), (gain,) = refine_peaks(antenna, state, f, np.array([top]), pattern.step)
    sidelobe_db = None
    if (others := pattern.highest(f, pattern.local_maxima(f) & ~main, 6)).size:
        sidelobe_db = float(
            decibels(refine_peaks(antenna, state, f, others, pattern.step)[1].max() / gain)
        )
    theta, phi = angles_deg(peak.real, peak.imag)
    return Figures(
        frequency_ghz=antenna.frequencies_ghz[f],
        gain_dbi=float(decibels(gain)),
        theta_deg=float(theta),
        phi_deg=float(phi),
        u=float(peak.real),
        v=float(peak.imag),
        sidelobe_db=sidelobe_db,
        widths=_widths(antenna, state, f, complex(peak), float(gain)),
    )


def _main_lobe(pattern: GainGrid, f: int, aim: complex | None) -> Flags:
    gain = pattern.gain[f, 0]
    if aim is None:
        aim = _nearest_top(pattern, f, gain >= 0, 0j, within=0.9)  # grating lobes can tie
    row, column = (
        int(np.abs(pattern.v - aim.imag).argmin()),
        int(np.abs(pattern.u - aim.real).argmin()),
    )
    while True:  # walk uphill
        first_row, first_column = max(row - 1, 0), max(column - 1, 0)
        around = gain[first_row : row + 2, first_column : column + 2]
        if around.max() <= gain[row, column]:
            break
        down, across = divmod(int(around.argmax()), around.shape[1])
        row, column = first_row + down, first_column + across
    return region(gain >= MAIN_LOBE_SHARE * gain[row, column], row, column)


def _nearest_top(
    pattern: GainGrid, f: int, among: Flags, aim: complex, within: float = 1 - 1e-6
) -> complex:
    """Of the points marked that are about the highest, the one nearest to the aim."""
    gain = pattern.gain[f, 0]
    tops = pattern.marked(among & (gain >= within * gain[among].max()))
    return complex(tops[np.abs(tops - aim).argmin()])


def _widths(
    antenna: Antenna, state: Complexes, f: int, peak: complex, gain: float
) -> dict[str, float | None]:
    """Full widths through the peak, along u and along v, in direction cosines and in degrees."""
    widths: dict[str, float | None] = {}
    view = antenna.view_uv
    for axis, unit, lobe in zip("uv", (1, 1j), antenna.lobe_uv, strict=True):
        reach = np.linspace(0, 2 * view, int(np.clip(64 * view / lobe, 400, 8000)))
        sides = peak + unit * np.outer([-1, 1], reach)
        profile = _profile(antenna, state, f, sides, min(_WIDTH_LEVELS.values()) * gain)
        for name, level in _WIDTH_LEVELS.items():
            edges = []
            for side, power in zip(sides, profile, strict=True):
                at = int((power < level * gain).argmax())
                if at and abs(side[at]) <= 1 and antenna.known(side[at : at + 1])[0]:
                    share = (power[at - 1] - level * gain) / (power[at - 1] - power[at])
                    edges.append(complex(side[at - 1] + share * (side[at] - side[at - 1])))
            both = len(edges) == 2
            widths[f"{axis}_{name}_uv"] = abs(edges[1] - edges[0]) if both else None
            widths[f"{axis}_{name}_deg"] = separation_deg(*edges) if both else None
    return widths


def _profile(antenna: Antenna, state: Complexes, f: int, sides: Complexes, floor: float) -> Reals:
    """The gain along two lines (2, K) from the peak, only until both have fallen below a floor."""
    profile = np.empty((2, 0))
    while (done := profile.shape[1]) < sides.shape[1] and not (profile < floor).any(axis=1).all():
        stretch = sides[:, done : 4 * done + 128]
        gain = np.abs(antenna.radiate(state, Points(stretch))[f, 0].reshape(stretch.shape)) ** 2
        profile = np.hstack([profile, gain])
    return profile
