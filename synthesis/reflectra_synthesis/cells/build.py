"""From a bench file's description to its cell."""

from reflectra_synthesis.cells.cell import Cell, IdealCell, RotationCell, ShifterCell
from reflectra_synthesis.cells.measured import MeasuredCell
from reflectra_synthesis.cells.responses import between_biases, tabulate
from reflectra_synthesis.description.cell import (
    RotationSpec,
    ShifterSpec,
    TableSpec,
    VaractorSpec,
)
from reflectra_synthesis.description.design import DesignSpec
from reflectra_synthesis.description.quantities import middle_of


def build_cell(design: DesignSpec) -> Cell:
    match spec := design.cell:
        case RotationSpec():
            left = design.antenna.polarizations == ["lhcp"]
            return RotationCell(spec.step_deg, -1 if left else 1)
        case ShifterSpec():
            return ShifterCell(spec.bits, spec.phase_sign)
        case TableSpec() | VaractorSpec():
            frequencies = design.antenna.frequencies_ghz
            levels, responses = tabulate(spec.response, frequencies)
            if isinstance(spec, TableSpec):
                return MeasuredCell("word", levels, responses, middle_of(frequencies))
            levels, responses = between_biases(levels, responses, spec.step_v)
            return MeasuredCell("bias_v", levels, responses, middle_of(frequencies))
        case _:  # a printed cell has no setting: its phase is that of its geometry
            return IdealCell()
