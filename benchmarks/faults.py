"""How often a calibration names a fault that is not there, and misses one that is."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from reflectra_synthesis.antenna.build import build_antenna
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.calibration.calibration import Calibration
from reflectra_synthesis.calibration.fit import fit_calibration
from reflectra_synthesis.calibration.plan import Method, plan_states
from reflectra_synthesis.calibration.readings import Readings
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.pipeline.design_file import DesignFile

ONE, FIVE = (0j,), (0j, 0.4 + 0.4j, 0.4 - 0.4j, -0.4 + 0.4j, -0.4 - 0.4j)
FAULTS = ("dead", "stuck", "reversed", "swapped")
HEALTHY_SEEDS, FAULTY_SEEDS = range(25), range(100, 112)
_PITCH_MM = 15.75


@dataclass(frozen=True)
class Conditions:
    """A horn-fed square of cells like the demo's, which rotate unless they have `bits`."""

    directions: tuple[complex, ...] = ONE
    method: Method = "random"
    noise_db: float = -50.0  # against the peak of a perfect beam
    offset_rms_deg: float = 10.0
    coupling_db: float = -np.inf
    multiple_scattering: bool = False
    bits: int | None = None
    side: int = 5


CONDITIONS = {
    "One direction": Conditions(),
    "One direction, noise at −30 dB": Conditions(noise_db=-30),
    "One direction, coupling at −22 dB": Conditions(coupling_db=-22),
    "One direction, power alone, 2 bits": Conditions(method="power", noise_db=-35, bits=2),
    "Five directions, offsets of 30°": Conditions(FIVE, offset_rms_deg=30),
    "Five directions, `quick`, noise at −25 dB": Conditions(FIVE, "quick", -25, bits=3),
    "Five directions, multiple scattering at −20 dB": Conditions(
        FIVE, coupling_db=-20, multiple_scattering=True
    ),
    "Five directions, `flip`, coupling at −30 dB": Conditions(FIVE, "flip", coupling_db=-30),
}


class Surface:
    """Cells with hidden offsets, and coupling between nearest neighbours."""

    def __init__(self, conditions: Conditions, seed: int) -> None:
        side, bits = conditions.side, conditions.bits
        antenna = {
            "frequency_ghz": 7.0,
            "lattice": {
                "kind": "rectangular",
                "pitch_mm": _PITCH_MM,
                "columns": side,
                "rows": side,
            },
            "feed": {"position_mm": [0.0, 5.176 * side, 19.319 * side], "q": 6.9},
        }
        cell = {"kind": "shifter", "bits": bits} if bits else {"kind": "rotation"}
        self.antenna = build_antenna(
            parse(DesignFile, {"name": "trial", "antenna": antenna, "cell": cell})
        )
        self._conditions, self._seed, self._random = conditions, seed, np.random.default_rng(seed)
        offsets_deg = self._random.normal(0, conditions.offset_rms_deg, side**2)
        self.factors = np.exp(1j * np.radians(offsets_deg))
        self.source = np.arange(side**2)
        self.reversed, self.stuck = np.zeros((2, side**2), dtype=bool)

    def plant(self, fault: str) -> list[Any]:
        """Give random cells one `fault`. Returns the list that a report should have for it."""
        a, b = sorted(self._random.choice(len(self.source), 2, replace=False).tolist())
        if fault == "swapped":
            self.source[[a, b]] = b, a
            return [[a + 1, b + 1]]
        self.factors[a] *= fault != "dead"
        self.stuck[a], self.reversed[a] = fault == "stuck", fault == "reversed"
        return [a + 1]

    def field(self, settings: Reals, directions: Complexes) -> Complexes:
        """(S, M) for `settings` (S, N) and `directions` u + jv. Its square is the true gain."""
        z = self.antenna.cell.response(settings)[:, 0]
        z = (
            np.where(self.stuck, 1j, np.where(self.reversed, z.conj(), z))[:, self.source]
            * self.factors
        )
        places, lit = self.antenna.positions_m, self.antenna.incident[0]
        apart_mm = 1e3 * np.linalg.norm(places[:, None] - places, axis=-1)
        links = np.isclose(apart_mm, _PITCH_MM) * 10 ** (self._conditions.coupling_db / 20)
        leaving = z * (lit + (z * lit) @ links)
        if self._conditions.multiple_scattering:
            leaving = np.linalg.solve(
                np.eye(len(lit)) - z[..., None] * links, (z * lit)[..., None]
            )[..., 0]
        return np.asarray(leaving / lit @ self.antenna.plan(Points(directions)).columns()[0, 0].T)

    def calibrate(self) -> Calibration:
        """Plan, read through a receiver with a scale of its own, and fit."""
        method, directions = self._conditions.method, np.array(self._conditions.directions)
        settings = plan_states(self.antenna, method, self._seed)
        values = self.field(settings, directions)
        noise = np.abs(self.antenna.contributions(0, 0)).sum() * 10 ** (
            self._conditions.noise_db / 20
        )
        values += self._random.normal(0, noise / np.sqrt(2), (*values.shape, 2)) @ np.array([1, 1j])
        values = 0.003 * (np.abs(values) + 0j if method == "power" else 1j * values)
        state, place = (axis.ravel() for axis in np.indices(values.shape))
        readings = Readings(
            state, 0 * state, directions[place], values.reshape(-1, 1), method != "power"
        )
        return fit_calibration(self.antenna, self.antenna.cell.response(settings), readings)


def alarms(report: dict[str, Any]) -> dict[str, Any]:
    """All that a calibration's `report` names as wrong with the bench."""
    named = {key: report[key] for key in (*FAULTS, "setup")}
    named["unresolved"] = report["checks"]["swapped"]["unresolved"]
    return {key: value for key, value in named.items() if value}


def outcome(conditions: Conditions, seed: int) -> str:
    """What a calibration in these `conditions` says of one fault, which the `seed` chooses."""
    surface, fault = Surface(conditions, seed), FAULTS[seed % len(FAULTS)]
    planted = surface.plant(fault)
    report = surface.calibrate().report
    named, result = alarms(report), report["checks"][fault]["result"]
    if named == {fault: planted}:
        return "named"
    # The report says so when a cell in `dead` may be stuck, or a cell's partner is in doubt.
    in_doubt = {"dead": planted} if fault == "stuck" else {"unresolved": np.ravel(planted).tolist()}
    if named and named != in_doubt:
        return "wrong"
    return "cannot tell" if result == "cannot tell" else "missed"


def run() -> str:
    lines = [
        f"| Readings | False alarms in {len(HEALTHY_SEEDS)} | Faults named, of {len(FAULTY_SEEDS)} "
        '| "Cannot tell" | "None found" | Wrongly named |',
        "|---|--:|--:|--:|--:|--:|",
    ]
    for name, conditions in CONDITIONS.items():
        false = sum(
            bool(alarms(Surface(conditions, seed).calibrate().report)) for seed in HEALTHY_SEEDS
        )
        counts = Counter(outcome(conditions, seed) for seed in FAULTY_SEEDS)
        row = [false, *(counts[key] for key in ("named", "cannot tell", "missed", "wrong"))]
        lines.append(f"| {name} | {' | '.join(map(str, row))} |")
    return "\n".join(lines)
