"""The whole bench file: the antenna's design, and the hardware around it."""

import json
from pathlib import Path
from typing import Self

from pydantic import Field, PrivateAttr, model_validator

from reflectra_controller.boards.motion.spec import MotionSpec
from reflectra_controller.boards.spec import BoardSpec, Wiring
from reflectra_controller.boards.wiring import wire_boards
from reflectra_controller.emulator.spec import EmulatorSpec
from reflectra_controller.instruments.drivers import AnyReceiver, AnyTurntable
from reflectra_synthesis.description.cell import CellSpec, ShifterSpec, TableSpec, VaractorSpec
from reflectra_synthesis.description.document import MAX_BENCH_BYTES, read_document
from reflectra_synthesis.description.schema import Fault
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.text import read_text
from reflectra_synthesis.geometry.layout import lay_out
from reflectra_synthesis.pipeline.design_file import DesignFile

_FINEST_SHIFTER = ShifterSpec(kind="shifter", bits=12)


class BenchSpec(DesignFile):
    boards: list[BoardSpec] = Field(default_factory=list)
    motion: MotionSpec = MotionSpec()
    receiver: AnyReceiver | None = None
    turntable: AnyTurntable | None = None
    emulator: EmulatorSpec = EmulatorSpec()
    _text: str | None = PrivateAttr(None)

    def text(self) -> str:
        """The file as it was loaded, or the same keys as JSON if there was no file."""
        return self._text or json.dumps(self.table())

    def design(self) -> DesignFile:
        """What beams are synthesised for: the antenna, with its cells as the boards drive them."""
        keys = {key: getattr(self, key) for key in DesignFile.model_fields}
        keys["cell"] = self._driven_cell()
        return DesignFile.model_construct(**keys)

    def wirings(self) -> list[Wiring]:
        cell = self._driven_cell()
        bits = cell.word_bits if isinstance(cell, ShifterSpec | TableSpec) else None
        bias_v = cell.range_v if isinstance(cell, VaractorSpec) else None
        layout = lay_out(self.antenna)
        return wire_boards(self.boards, len(layout.positions_m), bits, bias_v, layout.groups)

    def _driven_cell(self) -> CellSpec:
        return _FINEST_SHIFTER if self.cell.kind == "ideal" else self.cell

    @model_validator(mode="after")
    def _check_wiring(self) -> Self:
        """Checked on loading, so that the error names the file."""
        if self.boards:
            try:
                self.wirings()
            except InputError as error:
                raise Fault("boards", str(error)) from None
        return self


def load_bench(path: Path) -> BenchSpec:
    spec = read_document(path, BenchSpec)
    spec._text = read_text(path, MAX_BENCH_BYTES)
    return spec
