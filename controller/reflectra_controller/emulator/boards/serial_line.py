"""One direction of a serial line, which can lose, corrupt and delay bytes on demand."""

import random
from collections import deque
from collections.abc import Callable


class SerialLine:
    """Bytes stay in order. Set the attributes to cause faults."""

    def __init__(self, now_s: Callable[[], float], seed: int = 0) -> None:
        self.drop_rate = 0.0  # the chance for each byte
        self.corrupt_rate = 0.0
        self.delay_s = 0.0
        self.lose_next = 0  # whole writes
        self._now_s = now_s
        self._random = random.Random(seed)
        self._in_flight: deque[tuple[float, bytes]] = deque()

    def put(self, data: bytes) -> None:
        if not data:
            return
        if self.lose_next:
            self.lose_next -= 1
            return
        if self.drop_rate or self.corrupt_rate:
            data = bytes(
                self._corrupted(byte) for byte in data if self._random.random() >= self.drop_rate
            )
        self._in_flight.append((self._now_s() + self.delay_s, data))

    def take(self) -> bytes:
        arrived = b""
        while self._in_flight and self._in_flight[0][0] <= self._now_s():
            arrived += self._in_flight.popleft()[1]
        return arrived

    def _corrupted(self, byte: int) -> int:
        if self._random.random() < self.corrupt_rate:
            return byte ^ self._random.randrange(1, 256)
        return byte
