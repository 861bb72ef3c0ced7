"""One watcher for each promise. Each is told what happened, and calls `broken` if need be."""

import math
import threading
from collections import Counter, defaultdict, deque
from dataclasses import dataclass

import numpy as np

from hil_tests.campaign.benches import OFF

STOP_S, DETECTION_S = 0.02, 1.0


@dataclass
class _Spell:
    outputs: np.ndarray
    set_s: float
    still_s: float  # when the last shaft arrives
    until_s: float = math.inf


class Beams:
    """Whenever settings are reported, the outputs match them. A reset shows as a fault."""

    def __init__(self, bench, broken, timed):
        self._bench, self._broken, self._timed = bench, broken, timed
        self._lock = threading.Lock()
        self._spells = deque([_Spell(np.full(bench.count, OFF), 0, 0)], 5000)
        self._excused = []  # ended by a reset that the service has yet to notice
        self._disturbed_s = None
        self.reports, self.detections_s = 0, []

    def changed(self, now_s, outputs, still_s):
        with self._lock:
            if self._disturbed_s is None:
                self._spells[-1].until_s = now_s
            else:
                self._excused.append((self._spells[-1], now_s))
            self._spells.append(_Spell(outputs, now_s, still_s))

    def disturbed(self, now_s):
        with self._lock:
            self._disturbed_s = now_s

    def noticed(self, now_s):
        with self._lock:
            for spell, ended_s in self._excused:
                spell.until_s = now_s if spell.still_s <= ended_s else ended_s
            self.detections_s.append(took_s := now_s - self._disturbed_s)
            self._excused, self._disturbed_s = [], None
        if self._timed and took_s > DETECTION_S:
            self._broken(f"a fault took {took_s:.2f} s to show")

    def whole(self, state):
        """A state agrees with itself, however late it comes."""
        beam, settings = state["beam"], state["settings"]
        if beam and (settings is None or settings != self._bench.beams.get(beam, settings)):
            self._broken(f"beam {beam} was reported with the settings {settings}")
        if settings is not None and (state["status"] == "fault" or state["moving_to"]):
            self._broken(f"settings were reported in a move or a fault: {state}")

    def reported(self, state, asked_s, answered_s):
        """It must have been true at some moment between the question and the answer."""
        self.whole(state)
        if state["settings"] is None:
            return
        with self._lock:
            self.reports += 1
            for spell in reversed(self._spells):
                during = max(spell.still_s, asked_s) <= min(spell.until_s, answered_s)
                if during and self._bench.matches(spell.outputs, state["settings"]):
                    return
            held = self._spells[-1].outputs.round().tolist()
        self._broken(f"{state['settings']} was reported, but the outputs are {held}")

    def arrivals(self, settings, since_s):
        """How often the outputs have come to these settings."""
        with self._lock:
            later = [spell.outputs for spell in self._spells if spell.set_s > since_s]
        return sum(self._bench.matches(outputs, settings) for outputs in later)


class Shafts:
    """No servo is sent past its limits, and no more turn at once than the budget allows.

    Each turns at the bench file's speed, the slowest allowed, and halts when its pulses end.
    """

    def __init__(self, bench, broken):
        self._bench, self._broken = bench, broken
        self._at_deg = self._goal_deg = np.full(bench.count, bench.travel_deg / 2)
        self._since_s = 0.0
        self.max_moving = 0

    def driven(self, now_s, pulses_us):
        """Returns when the last shaft will arrive."""
        bench, driven = self._bench, pulses_us != OFF
        reach_deg = bench.speed_deg_per_s * (now_s - self._since_s)
        self._at_deg = self._goal_deg.clip(self._at_deg - reach_deg, self._at_deg + reach_deg)
        goal_deg = np.where(driven, bench.shafts_deg(pulses_us), self._at_deg)
        self._goal_deg, self._since_s = goal_deg, now_s
        outside = (goal_deg < bench.min_deg - 1e-6) | (goal_deg > bench.max_deg + 1e-6)
        for element in np.flatnonzero(driven & outside):
            self._broken(f"servo {element + 1} was sent past its limits, to {goal_deg[element]:g}°")
        left_deg = np.abs(goal_deg - self._at_deg)
        self.max_moving = max(self.max_moving, moving := int(np.count_nonzero(left_deg)))
        if moving > bench.max_moving:
            self._broken(f"{moving} servos turn at once, on a budget for {bench.max_moving}")
        return now_s + left_deg.max() / bench.speed_deg_per_s


class PointWatcher:
    """Every reported point is stored, once, for good, and is what the analyser read there."""

    def __init__(self, bench, broken):
        self._bench, self._broken = bench, broken
        self._sweeps = {}
        self.reported, self._seen = Counter(), defaultdict(list)

    def swept(self, value, theta_deg, outputs, still):
        self._sweeps[value] = theta_deg, outputs, still

    def counted(self, run):
        self.reported[run["id"]] = max(self.reported[run["id"]], run["points_done"])

    def stored(self, run_id, points, states):
        """`points` are (number, state, theta_deg, value), and `states` each state's settings."""
        if len(points) < (reported := self.reported[run_id]):
            self._broken(f"run {run_id} reported {reported} points, and stored {len(points)}")
        if points[: len(self._seen[run_id])] != self._seen[run_id]:
            self._broken(f"stored points of run {run_id} have changed")
        self._seen[run_id] = points
        if len({point[-1] for point in points}) < len(points):
            self._broken(f"run {run_id} holds a reading twice")
        for place, (number, state, theta_deg, value) in enumerate(points, 1):
            faced_deg, outputs, still = self._sweeps.get(value, (math.inf, None, False))
            there = number == place and still and abs(faced_deg - theta_deg) <= 0.5
            if not (there and self._bench.matches(outputs, states[state])):
                self._broken(f"point {place} of run {run_id} was not read as it says")


class Commands:
    """A command acts at most once, and a retained one never. An answer is never changed."""

    def __init__(self, broken):
        self._broken = broken
        self._acts, self._replies = Counter(), {}

    def acted(self, id, times, *, retained=False):
        self._acts[id] += times
        if self._acts[id] > (0 if retained else 1):
            self._broken(f"command {id} acted {self._acts[id]} times")

    def answered(self, reply):
        if self._replies.setdefault(reply["id"], reply) != reply:
            self._broken(f"{self._replies[reply['id']]} was later answered with {reply}")


class Stops:
    """After a stop no target is sent, and the outputs are held or released as configured."""

    def __init__(self, bench, broken, timed):
        self._bench, self._broken, self._timed = bench, broken, timed
        self.last_targets_s, self.reached_s = [], []

    def stopped(self, sent_s, answered_s, wire):
        """`wire` has the (time, device, "target" or "stop") sent from then to the next command."""
        told, last_s = {}, 0.0
        for time_s, device, kind in wire:
            if kind == "stop":
                told.setdefault(device, time_s - sent_s)
            elif device in told or time_s > answered_s:
                self._broken(f"{device} got a target after the stop had been taken")
            if kind == "target":
                last_s = max(last_s, time_s - sent_s)
        self.last_targets_s.append(last_s)
        self.reached_s += [min(told.values())] if told else []
        if self._timed and last_s > STOP_S:
            self._broken(f"a target was sent {1000 * last_s:.1f} ms after the stop")

    def left(self, outputs, state, *, at_rest):
        """Servos that a stop catches in a move are released, whatever the bench file says."""
        caught = self._bench.name == "servos" and not at_rest and state["settings"] is None
        if self._bench.release_on_stop or caught:
            if (outputs != OFF).any() or state["settings"] is not None:
                self._broken(f"a stop did not release the outputs: {outputs.round().tolist()}")
        elif (outputs == OFF).any() or (at_rest and state["settings"] is None):
            self._broken(f"a stop did not hold the outputs: {outputs.round().tolist()}")


@dataclass(frozen=True)
class Usage:
    memory_mb: float
    threads: int
    files: int


class Flat:
    """Memory, threads and open files do not grow. Pools of idle threads come and go by a few."""

    SLACK = Usage(memory_mb=10, threads=4, files=2)

    def __init__(self, broken):
        self._broken = broken

    def compare(self, first, last):
        for name, slack in vars(self.SLACK).items():
            if getattr(last, name) > getattr(first, name) + slack:
                self._broken(f"{name} grew, from {first} to {last}")
