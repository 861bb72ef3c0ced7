"""What a run is measured with: the bench file, the firmware, the instruments, the calibration."""

import hashlib
from importlib.metadata import version

from reflectra_controller.bench.hardware.assembly import Hardware
from reflectra_controller.bench.messages.records import ProvenanceRecord


class Provenance:
    def __init__(self, bench_file: str, hardware: Hardware) -> None:
        self.bench_file = bench_file
        self.bench_sha256 = hashlib.sha256(bench_file.encode()).hexdigest()
        self._hardware = hardware
        self._version = version("reflectra")

    def extended(
        self, earlier: list[ProvenanceRecord], point: int, calibration: int | None
    ) -> list[ProvenanceRecord]:
        """With an entry from `point` on, if anything changed. Ask once the devices were reached."""
        receiver, turntable = self._hardware.receiver, self._hardware.turntable
        now = ProvenanceRecord(
            from_point=point,
            version=self._version,
            bench_sha256=self.bench_sha256,
            firmware={board.name: board.firmware for board in self._hardware.panel.boards()},
            receiver=receiver.identity if receiver else None,
            turntable=turntable.identity if turntable else None,
            calibration=calibration,
        )
        if earlier and earlier[-1].model_copy(update={"from_point": point}) == now:
            return earlier
        return [*earlier, now]
