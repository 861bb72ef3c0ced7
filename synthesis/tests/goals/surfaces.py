"""Surfaces for the tests of goals, and their patterns by a direct sum from the cells' settings."""

from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from synthesis.tests.antennas import HORN, LIGHT_MM_GHZ, antenna_of, db, horn_weights, solve

ROTATION = {"kind": "rotation", "step_deg": 1.0}


def bits(count):
    return {"kind": "shifter", "bits": count}


def towards(theta_deg, phi_deg=0, **keys):
    return {"theta_deg": theta_deg, "phi_deg": phi_deg, **keys}


def uv_of(direction):
    sine = np.sin(np.radians(direction["theta_deg"]))
    return sine * np.exp(1j * np.radians(direction["phi_deg"]))


@dataclass
class Surface:
    """A rectangular array, lit by `horn` or, with none, fed directly."""

    columns: int = 14
    rows: int = 14
    pitch_mm: float = 15.0
    ghz: tuple = (10.0,)
    horn: dict | None = field(default_factory=lambda: HORN)
    cell: dict | None = None
    groups: object = None
    errors: object = 1.0  # a factor on each cell, which the bench file does not know

    def solve(self, **table):
        lattice = {"kind": "rectangular", "columns": self.columns, "rows": self.rows}
        antenna = {
            "frequency_ghz": list(self.ghz),
            "lattice": lattice | {"pitch_mm": self.pitch_mm},
            "feed": self.horn,
            "groups": self.groups,
        }
        antenna = {key: value for key, value in antenna.items() if value}
        return solve(antenna_of(self.cell, **antenna), **table)

    def each(self, uv, distance_mm=1e9, ghz=None):
        """(M, N): each cell's field at zero phase, scaled so that its square is gain."""
        ghz, uv = ghz or self.ghz[len(self.ghz) // 2], np.ravel(uv)
        down, across = np.indices((self.rows, self.columns)).reshape(2, -1)
        x, y = across - (self.columns - 1) / 2, (self.rows - 1) / 2 - down
        places = self.pitch_mm * np.column_stack([x, y, 0 * x])
        w = np.sqrt(np.maximum(1 - abs(uv) ** 2, 0))
        probes = distance_mm * np.column_stack([uv.real, uv.imag, w])
        paths = np.sqrt(distance_mm**2 - 2 * probes @ places.T + (places**2).sum(axis=1))
        waves = (
            np.exp(-2j * np.pi * ghz / LIGHT_MM_GHZ * (paths - distance_mm)) * distance_mm / paths
        )
        if self.horn is None:
            return waves * self.errors / np.sqrt(len(places))
        weights = horn_weights(places, self.pitch_mm**2, self.horn, ghz) * self.errors
        return waves * weights * np.sqrt(probes[:, 2:] / paths)

    def level_db(self, beam, uv, distance_mm=1e9, ghz=None):
        kind = self.cell["kind"] if self.cell else "ideal"
        step_deg = 360 / 2 ** self.cell["bits"] if kind == "shifter" else 1 + (kind == "rotation")
        state = np.exp(1j * np.radians(step_deg * np.asarray(beam.settings)))
        return db(self.each(uv, distance_mm, ghz) @ state).reshape(np.shape(uv))

    def maxima(self, beam, distance_mm=1e9, ghz=None):
        """The direction and level of each local maximum of the pattern, the highest first."""
        axis = np.linspace(-1, 1, 141)
        uv = axis + 1j * axis[:, None]
        level = np.where(abs(uv) < 1, self.level_db(beam, uv, distance_mm, ghz), -999)
        tops = (level == ndimage.maximum_filter(level, 3)) & (abs(uv) < 1)
        order = np.argsort(-level[tops])
        return uv[tops][order], level[tops][order]

    def sidelobe_db(self, beam, main_lobes=1, **where):
        level = self.maxima(beam, **where)[1]
        return level[main_lobes] - level[0]


# 28 GHz, oblong, and lit from well off the axis.
OBLONG = {"columns": 18, "rows": 10, "pitch_mm": 5.0, "ghz": (28.0,)} | {
    "horn": {"position_mm": [30.0, -10.0, 80.0], "q": 4.0}
}
