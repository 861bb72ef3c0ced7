"""The rate at which a series of switches went, beside the most that the bench allows."""

from typing import Literal

from pydantic import Field

from reflectra_controller.bench.messages.records import Record
from reflectra_controller.boards.motion.move import Cost


class RateRecord(Record):
    """In switches per second of bench time. Each is null until it is known."""

    achieved_hz: float | None = Field(None, description="From the first switch to the latest.")
    limit_hz: float | None = Field(None, description="The lower of the next two.")
    link_hz: float | None = Field(None, description="From the baud rate and `bytes_per_switch`.")
    settling_hz: float | None = Field(None, description="From the cells' travel and settling.")
    limited_by: Literal["link", "settling"] | None = None
    bytes_per_switch: float | None = Field(None, description="Both ways, on the busiest link.")


class RateMeter:
    """The first switch only starts the clock, since it may come from anywhere."""

    def __init__(self, speed: float) -> None:
        self._speed = speed
        self.switches = 0
        self._first_s = self._latest_s = self._link_s = self._settling_s = 0.0
        self._bytes = 0

    def add(self, settled_s: float, cost: Cost) -> None:
        if self.switches:
            self._bytes += cost.bytes
            self._link_s += cost.link_s * self._speed
            self._settling_s += cost.settling_s
        else:
            self._first_s = settled_s
        self._latest_s = settled_s
        self.switches += 1

    def record(self) -> RateRecord:
        timed = self.switches - 1
        if timed < 1:
            return RateRecord()

        def hertz(total_s: float) -> float | None:
            return float(f"{timed / total_s:.5g}") if total_s > 0 else None

        slower: Literal["link", "settling"] = (
            "link" if self._link_s > self._settling_s else "settling"
        )
        limit_hz = hertz(max(self._link_s, self._settling_s))
        return RateRecord(
            achieved_hz=hertz(self._latest_s - self._first_s),
            limit_hz=limit_hz,
            link_hz=hertz(self._link_s),
            settling_hz=hertz(self._settling_s),
            limited_by=slower if limit_hz else None,
            bytes_per_switch=round(self._bytes / timed, 1),
        )
