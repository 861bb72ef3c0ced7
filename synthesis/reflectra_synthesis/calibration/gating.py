"""Time gating: from each frequency sweep, keep only the waves that arrive near one delay.

A sweep is weighted by a Kaiser window, and gated by a rectangle in time. The window's main lobe
rounds the rectangle's edges, so the gate passes half of a wave's field at ±span/2 from its centre.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from importlib.util import find_spec
from typing import Any

import numpy as np
from pydantic import Field

from reflectra_synthesis.arrays import Complexes, Flags, Integers, Reals
from reflectra_synthesis.calibration.readings import Readings, distinct_directions, overflowed
from reflectra_synthesis.constants import SPEED_OF_LIGHT_M_S
from reflectra_synthesis.description.schema import Fault, Schema

MIN_FREQUENCIES, MAX_FREQUENCIES = 16, 2001
NEEDS_PHASE = "time gating needs phase, and these readings are of power alone"

_KAISER_BETA = 6.0
_LOBE = float(np.hypot(1, _KAISER_BETA / np.pi))  # the window's first null, in 1/bandwidth
_BAND_EDGE = 0.1  # of the bandwidth, at each end: the window is there more than 18 dB down
_STEP_TOLERANCE = 1e-3  # of one step
_SHORTEST_RANGE_S = 50e-9  # 15 m of path: a room's echoes last at least this long
_PADDING = 16  # samples in time for each frequency
_RIVAL_DB, _AT_EDGE_DB = -6.0, -20.0
_BLOCK_VALUES = 2**20


class GateSpec(Schema):
    """A time gate, which keeps the waves that arrive within `span_ns` / 2 of `centre_ns`."""

    span_ns: float = Field(ge=0.001, le=1e6, description="The width between the −6 dB points.")
    centre_ns: float | None = Field(
        None, ge=-1e6, le=1e6, description="By default, the delay of the array's strongest path."
    )


@dataclass(frozen=True, eq=False)
class TimeGate:
    """A gate for sweeps at evenly spaced frequencies. Make one with `plan_gate`.

    Attributes:
        sweep_hz: (K,) the frequencies, in the order of a sweep's values.
        span_s: The width between the −6 dB points.
        centre_s: The delay that is kept. It is None until `centred` has found it.
        warnings: Why the gated values may be wrong.
    """

    sweep_hz: Reals
    span_s: float
    centre_s: float | None = None
    warnings: tuple[str, ...] = ()

    @classmethod
    def from_record(cls, record: dict[str, Any], sweep_hz: Reals | None = None) -> "TimeGate":
        """The gate that gave `record`, for its own sweep or for the same in `sweep_hz`'s order."""
        if sweep_hz is None:
            low_ghz, high_ghz = record["sweep_ghz"]
            sweep_hz = np.linspace(low_ghz, high_ghz, record["frequencies"]) * 1e9
        return cls(sweep_hz, record["span_ns"] * 1e-9, record["centre_ns"] * 1e-9)

    def record(self) -> dict[str, Any]:
        """The gate as JSON, for a report. Its centre must be known."""
        assert self.centre_s is not None
        return {
            "span_ns": round(self.span_s * 1e9, 9),
            "centre_ns": round(self.centre_s * 1e9, 9),
            "sweep_ghz": [round(float(end(self.sweep_hz)) / 1e9, 12) for end in (np.min, np.max)],
            "frequencies": len(self.sweep_hz),
            "warnings": list(self.warnings),
        }

    @property
    def bandwidth_hz(self) -> float:
        return float(np.ptp(self.sweep_hz))

    @property
    def range_s(self) -> float:
        """One over the step. A sweep cannot tell apart two delays that differ by this."""
        return (len(self.sweep_hz) - 1) / self.bandwidth_hz

    @property
    def flat_s(self) -> float:
        """The width over which the gate passes a wave whole. It is negative if there is none."""
        return self.span_s - 2 * _LOBE / self.bandwidth_hz

    def at_band_edge(self, frequencies_hz: Reals) -> Flags:
        """Which frequencies are too near an end of the sweep for a gated value to be right."""
        place = (frequencies_hz - self.sweep_hz.min()) / self.bandwidth_hz
        return np.asarray(np.abs(place - 0.5) > 0.5 - _BAND_EDGE + 1e-9)

    def matrix(self, wanted_hz: Reals) -> Complexes:
        """(K, W): `sweeps @ matrix` is the gated value at each of `wanted_hz`, inside the sweep."""
        from scipy.interpolate import CubicSpline

        assert self.centre_s is not None
        count, order = len(self.sweep_hz), np.argsort(self.sweep_hz)
        # Each row gives one frequency, with the centre moved to time zero.
        rows = self._kernel()[np.subtract.outer(np.arange(count), np.arange(count))] * self._window
        rows = CubicSpline(self.sweep_hz[order], rows)(wanted_hz)
        rows /= rows.sum(axis=1, keepdims=True)  # so that a wave at the centre passes unchanged
        turns = np.subtract.outer(self.sweep_hz, wanted_hz) * self.centre_s
        return np.asarray(rows.T[np.argsort(order)] * np.exp(2j * np.pi * turns))

    def centred(self, sweeps: Complexes, states: Integers, directions: Complexes) -> "TimeGate":
        """Find the centre if it is not given, and warn of what the readings show.

        The array's path is taken to be the strongest of those that change with the cells' state,
        or with the direction if there is one state. A direct path between two horns does neither.

        Args:
            sweeps: (P, K) co-polar readings.
            states: (P,) the state of each sweep.
            directions: (P,) the direction of each sweep, as u + jv.
        """
        usable = ~overflowed(sweeps).any(axis=1)
        sweeps, place = sweeps[usable], distinct_directions(directions[usable])[1]
        if not sweeps.any():
            raise Fault("gate", "the readings are all zero or missing, so they show no path")
        many = len(np.unique(states[usable])) > 1
        varying: Complexes = sweeps - _group_means(sweeps, place if many else 0 * place)
        if not (many or place.any()) or np.abs(varying).max() < 1e-9 * np.abs(sweeps).max():
            varying = sweeps
        power = self._profile(varying, mean=many)
        times_s = np.arange(len(power)) * self.range_s / len(power)
        peak_s = (times_s[power.argmax()] + self.span_s / 2) % self.range_s - self.span_s / 2
        centre_s = round(peak_s, 12) if self.centre_s is None else self.centre_s
        offsets_s = np.abs(
            (times_s - centre_s + self.range_s / 2) % self.range_s - self.range_s / 2
        )

        notes, lobe_s = [], _LOBE / self.bandwidth_hz
        rival = np.where(offsets_s > max(self.span_s / 2, lobe_s), power, 0)
        if self.centre_s is not None and offsets_s[power.argmax()] > max(
            self.flat_s / 2, lobe_s / 4
        ):
            notes.append(
                f"the array's strongest path arrives at {peak_s * 1e9:.1f} ns, outside the flat "
                f"part of the gate at {centre_s * 1e9:g} ns: check the gate's centre"
            )
        elif self.centre_s is None and rival.max() > power.max() * 10 ** (_RIVAL_DB / 10):
            notes.append(
                f"the gate was centred on the strongest path, at {peak_s * 1e9:.1f} ns, but one "
                f"at {times_s[rival.argmax()] * 1e9:.1f} ns is within {-_RIVAL_DB:g} dB of it: "
                "give the gate's centre"
            )
        whole = self._profile(sweeps, mean=many)
        at_edge = np.where(np.abs(offsets_s - self.span_s / 2) < lobe_s / 4, whole, 0)
        if self.flat_s > 0 and at_edge.max() > whole[offsets_s.argmin()] * 10 ** (_AT_EDGE_DB / 10):
            notes.append(
                f"a path near {times_s[at_edge.argmax()] * 1e9:.1f} ns lies on the gate's edge, so "
                "only part of it is removed: change the gate's span, or sweep a wider band"
            )
        return replace(self, centre_s=float(centre_s), warnings=(*self.warnings, *notes))

    @cached_property
    def _window(self) -> Reals:
        return np.kaiser(len(self.sweep_hz), _KAISER_BETA)

    def _kernel(self) -> Complexes:
        """What a gate at time zero makes of one frequency, by the number of steps from it.

        Gating is a convolution over frequency, so one call of scikit-rf serves every sweep. The
        padding puts the gate's edges on a fine grid, and keeps the sweep's two ends apart.
        """
        import skrf

        count = _PADDING * len(self.sweep_hz) + 1
        frequency = skrf.Frequency.from_f(np.arange(1, count + 1) / self.range_s, unit="Hz")
        impulse = skrf.Network(frequency=frequency, s=np.arange(count) == 0)
        gated = skrf.time.time_gate(
            impulse, center=0, span=self.span_s, window="boxcar", fft_window=None, t_unit="s"
        )
        return np.asarray(gated.s[:, 0, 0])

    def _profile(self, sweeps: Complexes, *, mean: bool) -> Reals:
        """The mean or the greatest power of `sweeps` (P, K), at even steps of delay from zero."""
        order, count = np.argsort(self.sweep_hz), _PADDING * len(self.sweep_hz)
        profile, step = np.zeros(count), max(_BLOCK_VALUES // count, 1)
        for start in range(0, len(sweeps), step):
            block = sweeps[start : start + step, order] * self._window
            power = np.abs(np.fft.ifft(block, count)) ** 2
            profile = (
                profile + power.sum(axis=0) if mean else np.maximum(profile, power.max(axis=0))
            )
        return profile


def plan_gate(spec: GateSpec, sweep_hz: Reals, wanted_hz: Reals, positions_m: Reals) -> TimeGate:
    """Check that sweeps at these frequencies can be gated. It needs no readings.

    Args:
        spec: The gate that is asked for.
        sweep_hz: (K,) the frequencies of each sweep, in any order.
        wanted_hz: The frequencies at which the gated values matter.
        positions_m: (N, 3) the array's elements, whose paths all have to pass the gate.

    Returns:
        The gate, with a warning for each way in which this sweep suits it badly.

    Raises:
        InputError: The frequencies are too few, too many or uneven, they leave out one of
            `wanted_hz`, the gate is too wide to remove anything, or scikit-rf is missing.
    """
    if not find_spec("skrf"):
        raise Fault("gate", "time gating needs scikit-rf: pip install 'reflectra[gating]'")
    _check_sweep(spec, sweep_hz, wanted_hz)
    centre_s = None if spec.centre_ns is None else spec.centre_ns * 1e-9
    gate = TimeGate(sweep_hz, spec.span_ns * 1e-9, centre_s)
    step = f"steps of {1e-6 / gate.range_s:.4g} MHz"
    if gate.span_s >= gate.range_s * (1 - 2 / len(sweep_hz)):
        raise Fault(
            ("gate", "span_ns"),
            f"{step} repeat every {gate.range_s * 1e9:.4g} ns, so a gate of {spec.span_ns:g} ns "
            "would remove nothing: take a narrower gate, or smaller steps",
        )
    notes = []
    spread_s = float(np.linalg.norm(np.ptp(positions_m, axis=0))) / SPEED_OF_LIGHT_M_S
    if gate.flat_s < spread_s:
        notes.append(
            f"a sweep of {gate.bandwidth_hz / 1e9:.4g} GHz cannot resolve a gate of "
            f"{spec.span_ns:g} ns around this array's paths, so the gate changes the pattern and "
            "passes echoes outside its span: sweep a wider band, or take a span of at least "
            f"{np.ceil((gate.span_s - gate.flat_s + spread_s) * 1e10) / 10:g} ns"
        )
    if gate.range_s < _SHORTEST_RANGE_S * (1 - 1e-6):
        notes.append(
            f"with {step}, an echo that is {gate.range_s * 1e9:.3g} ns late "
            f"({gate.range_s * SPEED_OF_LIGHT_M_S:.2g} m of path) aliases into the gate: take "
            f"steps of at most {1e-6 / _SHORTEST_RANGE_S:g} MHz"
        )
    for edge_hz in wanted_hz[gate.at_band_edge(wanted_hz)][:1]:
        notes.append(
            f"{edge_hz / 1e9:g} GHz is within {_BAND_EDGE:.0%} of an end of the sweep, where "
            "gated values are unreliable: sweep further beyond it"
        )
    return replace(gate, warnings=tuple(notes))


def _check_sweep(spec: GateSpec, sweep_hz: Reals, wanted_hz: Reals) -> None:
    if len(sweep_hz) < MIN_FREQUENCIES:
        middle_ghz = float(np.median(wanted_hz if len(wanted_hz) else sweep_hz)) / 1e9
        step_ghz = min(float(f"{0.08 / spec.span_ns:.1g}"), 0.02, float(f"{middle_ghz / 200:.1g}"))
        half_ghz = min(max(round(4 / spec.span_ns / step_ghz), 50) * step_ghz, middle_ghz / 2)
        raise Fault(
            "gate",
            f"time gating needs a sweep of at least {MIN_FREQUENCIES} frequencies, not "
            f"{len(sweep_hz)}: sweep, for example, from {middle_ghz - half_ghz:g} to "
            f"{middle_ghz + half_ghz:g} GHz in steps of {step_ghz:g}",
        )
    if len(sweep_hz) > MAX_FREQUENCIES:
        raise Fault("gate", f"a sweep has at most {MAX_FREQUENCIES:,} frequencies to gate")
    ascending = np.sort(sweep_hz)
    even, step_hz = np.linspace(ascending[0], ascending[-1], len(ascending), retstep=True)
    if not np.abs(ascending - even).max() < _STEP_TOLERANCE * step_hz:
        steps_mhz = np.diff(ascending) / 1e6
        raise Fault(
            "gate",
            "time gating needs evenly spaced frequencies, and these have steps from "
            f"{steps_mhz.min():g} to {steps_mhz.max():g} MHz",
        )
    for outside_hz in wanted_hz[(wanted_hz < ascending[0] - 1) | (wanted_hz > ascending[-1] + 1)]:
        raise Fault(
            "gate",
            f"the sweep from {ascending[0] / 1e9:g} to {ascending[-1] / 1e9:g} GHz leaves out "
            f"the antenna's {outside_hz / 1e9:g} GHz",
        )


def centre_gate(gate: TimeGate, readings: Readings) -> TimeGate:
    """`gate.centred` on `readings`, whose `frequency` indexes `gate.sweep_hz`."""
    rows = _sweep_rows(readings, gate.sweep_hz)
    first = rows[:, 0]
    return gate.centred(readings.values[rows, 0], readings.state[first], readings.directions[first])


def gate_readings(gate: TimeGate, readings: Readings, wanted_hz: Reals) -> Readings:
    """Gate every sweep of `readings`.

    Args:
        gate: A gate whose centre is known.
        readings: Raw readings, whose `frequency` indexes `gate.sweep_hz`.
        wanted_hz: (W,) the frequencies to give.

    Returns:
        W rows for each sweep, in the sweeps' order. Their `frequency` indexes `wanted_hz`. A sweep
        with an overflow gives overflows.

    Raises:
        InputError: The readings have no phase, or a sweep is incomplete.
    """
    rows = _sweep_rows(readings, gate.sweep_hz)
    sweeps = readings.values[rows].swapaxes(1, 2)
    spoilt = overflowed(sweeps).any(axis=2, keepdims=True)
    values = np.where(spoilt, 9.9e37, np.where(spoilt, 0, sweeps) @ gate.matrix(wanted_hz))
    nearest = rows[:, np.abs(gate.sweep_hz[:, None] - wanted_hz).argmin(axis=0)].ravel()
    columns = readings.direction_columns
    return replace(
        readings,
        state=readings.state[nearest],
        frequency=np.tile(np.arange(len(wanted_hz)), len(rows)),
        directions=readings.directions[nearest],
        values=values.swapaxes(1, 2).reshape(len(nearest), -1),
        time_s=None if readings.time_s is None else readings.time_s[nearest],
        direction_columns=columns and {name: each[nearest] for name, each in columns.items()},
        unusable=readings.unusable * len(wanted_hz) // len(gate.sweep_hz),
        origin=lambda row: readings.origin(int(nearest[row])),
    )


def report_gate(report: dict[str, Any], record: dict[str, Any] | None) -> None:
    """Add a gate's `record`, if there is one, to the `report` of a fit to gated readings."""
    if record:
        report.update(gate=record, warnings=[*record["warnings"], *report.get("warnings", ())])


def _sweep_rows(readings: Readings, sweep_hz: Reals) -> Integers:
    """(P, K): the rows of each sweep. The nth rows of a state and direction make its nth sweep."""
    if not readings.has_phase:
        raise Fault("gate", NEEDS_PHASE)
    place = distinct_directions(readings.directions)[1]
    point = np.unique(readings.state * (place.max() + 1) + place, return_inverse=True)[1]
    key = point * len(sweep_hz) + readings.frequency
    order = np.argsort(key, kind="stable")
    repeat = np.argsort(order) - np.searchsorted(key[order], key)
    _, first, sweep, sizes = np.unique(
        point * (repeat.max() + 1) + repeat,
        return_index=True,
        return_inverse=True,
        return_counts=True,
    )
    for short in np.flatnonzero(sizes < len(sweep_hz))[:1]:
        raise Fault(
            "gate",
            f"the sweep at {readings.origin(int(first[short]))} has only {sizes[short]} of the "
            f"{len(sweep_hz)} frequencies",
        )
    rows = np.zeros((len(first), len(sweep_hz)), dtype=int)
    rows[sweep, readings.frequency] = np.arange(len(key))
    return rows[np.argsort(first)]


def _group_means(sweeps: Complexes, group: Integers) -> Complexes:
    """(P, K): for each sweep, the mean of those in its `group` (P,)."""
    sums = np.zeros((group.max() + 1, sweeps.shape[1]), dtype=complex)
    np.add.at(sums, group, sweeps)
    return np.asarray((sums / np.bincount(group)[:, None])[group])
