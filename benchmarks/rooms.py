"""Seeded rooms for the power search, summed cell by cell with none of the package's code."""

from dataclasses import dataclass
from typing import Any

import numpy as np

WAVELENGTH_MM = 299.792458 / 5.5


@dataclass(frozen=True)
class RoomKind:
    """What a family of rooms has in common. Levels are against the best beam, unless stated."""

    columns: int = 16
    rows: int = 16
    pitch_mm: tuple[float, float] = (WAVELENGTH_MM / 2, WAVELENGTH_MM / 2)
    bits: int = 1  # 0 for rotating cells
    by_columns: bool = False
    frequencies_ghz: tuple[float, ...] = (5.5,)
    echoes: int = 3
    echo_db: float = -15.0  # each, against the line of sight
    line_of_sight: bool = True
    miswired: bool = False  # the elements are in another order than the bench file says
    direct_db: tuple[float, float] = (-30.0, -6.0)
    noise_db: float = 0.1  # rms, on every reading
    floor_db: float = -45.0


class Room:
    """A surface between a feed and a hidden receiver, with echoes, a direct path and errors.

    The cells have 12° rms of error. Each word but the first is 15° and 1.4 dB from ideal.

    Attributes:
        bench: The bench file's tables, which say nothing of the receiver or the errors.
    """

    def __init__(self, kind: RoomKind, seed: int) -> None:
        self.kind, rng = kind, np.random.default_rng([seed, 16])
        self._noise = np.random.default_rng([seed, 17])
        x = (np.arange(kind.columns) - (kind.columns - 1) / 2) * kind.pitch_mm[0]
        y = ((kind.rows - 1) / 2 - np.arange(kind.rows)) * kind.pitch_mm[1]
        cells = np.array([(across, up, 0.0) for up in y for across in x])
        size, count = max(np.ptp(x), np.ptp(y)), len(cells)
        self.group = np.arange(count) % kind.columns if kind.by_columns else np.arange(count)

        def place(nearest: float, farthest: float, widest_deg: float) -> np.ndarray:
            theta = np.radians(widest_deg) * np.sqrt(rng.uniform())
            phi = rng.choice([0, np.pi]) if kind.by_columns else rng.uniform(0, 2 * np.pi)
            ray = [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
            distance = size * nearest * (farthest / nearest) ** rng.uniform()
            return np.array([distance * part for part in ray])

        k = 2 * np.pi * np.array(kind.frequencies_ghz)[:, None] / 299.792458

        def wave(point: np.ndarray, q: float = 0.0) -> np.ndarray:
            rays = point - cells
            r = np.linalg.norm(rays, axis=1)
            horn = (rays @ point / (r * np.linalg.norm(point))) ** q
            field = horn * np.sqrt(rays[:, 2] / r) * np.exp(-1j * k * r) / r
            return np.asarray(field / np.sqrt(np.mean(np.abs(field) ** 2)))

        feed, q = place(1.2, 8, 45), rng.uniform(2, 8)
        self.receiver_mm = place(1.5, 30, 65)
        outward = wave(self.receiver_mm) * kind.line_of_sight
        for _ in range(kind.echoes):
            turn = np.exp(2j * np.pi * rng.uniform())
            outward = outward + 10 ** (kind.echo_db / 20) * turn * wave(place(5, 30, 75))
        errors = np.exp(1j * np.radians(12) * rng.standard_normal(count))
        self.channel = wave(feed, q) * outward * errors
        if kind.miswired:
            self.channel = self.channel[:, rng.permutation(count)]

        if kind.bits:
            self.levels = np.arange(2.0**kind.bits)
            off = rng.choice([-1, 1], len(self.levels)) * 15j * np.pi / 180 - 1.4 / 8.686
            off[0] = 0
            self.words = np.exp(2j * np.pi * self.levels / len(self.levels) + off)
        else:
            self.levels = np.arange(180.0)
            self.words = np.exp(2j * np.radians(self.levels))
        self.direct = np.zeros(len(k), dtype=complex)
        self._beam = np.sqrt(self.optimum())
        delay = np.exp(-1j * k[:, 0] * np.linalg.norm(feed - self.receiver_mm))
        self.direct = self._beam * 10 ** (rng.uniform(*kind.direct_db) / 20) * delay

        lattice = {"kind": "rectangular", "pitch_mm": list(kind.pitch_mm)}
        self.bench: dict[str, Any] = {
            "format": 1,
            "name": "room",
            "antenna": {
                "frequency_ghz": list(kind.frequencies_ghz),
                "lattice": lattice | {"columns": kind.columns, "rows": kind.rows},
                "feed": {"position_mm": feed.tolist(), "q": q},
                "groups": "columns" if kind.by_columns else None,
            },
            "cell": {"kind": "shifter", "bits": kind.bits} if kind.bits else {"kind": "rotation"},
        }

    def field(self, settings: np.ndarray) -> np.ndarray:
        """(F,): the true field of `settings` (N,)."""
        return np.asarray(self.direct + self.channel @ self.words[np.rint(settings).astype(int)])

    def power(self, settings: np.ndarray) -> float:
        """The true power of `settings` (N,), as a mean over the frequencies."""
        return float(np.mean(np.abs(self.field(settings)) ** 2))

    def read(self, settings: np.ndarray) -> np.ndarray:
        """(F,): the amplitudes that a noisy receiver gives, in a scale of its own."""
        real, imaginary, gain = self._noise.standard_normal((3, len(self.direct)))
        floor = self._beam * 10 ** (self.kind.floor_db / 20) * (real + 1j * imaginary) / np.sqrt(2)
        size = np.abs(self.field(settings) + floor) * 10 ** (self.kind.noise_db * gain / 20)
        return np.asarray(1e-5 * size)

    def optimum(self) -> float:
        """The most power that any settings give. It is exact at one frequency.

        The best settings give each group the word with the largest part along the total field. As
        the phase of that field goes round, a group's word changes only where two words tie. So one
        phase between each two ties gives every candidate. With several frequencies, this is the
        best that the same rule reaches when it is repeated from each frequency's candidates.
        """
        channel = self.channel @ np.eye(self.group.max() + 1)[self.group]
        best = 0.0
        for h in channel:
            ring = self.words[np.argsort(np.angle(self.words))]
            edges = np.angle(np.roll(ring, -1) - ring) - np.pi / 2  # from each word to the next
            ties = (np.angle(h)[:, None] + edges) % (2 * np.pi)
            word = (ties.argmax(axis=1) + 1) % len(ring)  # at a phase of zero
            steps = channel[:, :, None] * (np.roll(ring, -1) - ring)
            steps = steps.reshape(len(channel), -1)[:, np.argsort(ties, axis=None)]
            fields = (self.direct + channel @ ring[word])[:, None] + np.cumsum(steps, axis=1)
            if len(channel) > 1:
                fields = fields[:, :: max(fields.shape[1] // 64, 1)]
                for _ in range(20):
                    along = (fields.conj().T @ channel)[..., None] * ring
                    fields = self.direct[:, None] + channel @ ring[along.real.argmax(axis=2)].T
            best = max(best, float(np.mean(np.abs(fields) ** 2, axis=0).max()))
        return best
