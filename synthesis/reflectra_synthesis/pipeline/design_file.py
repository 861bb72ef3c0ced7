"""All of a bench file that synthesis reads: the design, and its beams."""

from pathlib import Path
from typing import Self

from pydantic import Field, ValidationInfo, model_validator

from reflectra_synthesis.cells.responses import tabulate
from reflectra_synthesis.description.cell import TableSpec, VaractorSpec
from reflectra_synthesis.description.design import DesignSpec
from reflectra_synthesis.description.document import read_document
from reflectra_synthesis.description.phase_files import check_grids
from reflectra_synthesis.description.quantities import MAX_FILE_BEAMS
from reflectra_synthesis.description.schema import Fault, Name, suggest
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.geometry.layout import lay_out
from reflectra_synthesis.goals.spec import AntennaFacts
from reflectra_synthesis.pipeline.beam_spec import BeamSpec

# These tables belong to the controller, which checks them.
HARDWARE_TABLES = ("boards", "motion", "receiver", "turntable", "emulator")


class DesignFile(DesignSpec):
    beams: dict[Name, BeamSpec] = Field(default_factory=dict, max_length=MAX_FILE_BEAMS)

    @property
    def has_beams(self) -> bool:
        return bool(self.beams)

    def beam(self, name: str) -> BeamSpec:
        if name not in self.beams:
            raise InputError(f"{self.name} has no beam {name!r}; {suggest(name, self.beams)}")
        return self.beams[name]

    @model_validator(mode="after")
    def _check_cell_and_beams(self, info: ValidationInfo) -> Self:
        frequencies_ghz = self.antenna.frequencies_ghz
        if isinstance(self.cell, TableSpec | VaractorSpec):
            tabulate(self.cell.response, frequencies_ghz)
        if not (self.beams or self.antenna.groups):
            return self
        positions_m = lay_out(self.antenna).positions_m
        if not self.beams:
            return self
        check_grids(info, positions_m)
        facts = AntennaFacts(
            len(positions_m),
            frequencies_ghz,
            fed_directly=not self.antenna.feed,
            in_orbit=bool(self.satellite),
            printed=self.printed,
        )
        for name, beam in self.beams.items():
            try:
                beam.check_antenna(facts)
            except Fault as fault:
                raise fault.under("beams", name) from None
        return self


def load_design(path: Path) -> DesignFile:
    """Read and check a bench file, ignoring its hardware tables.

    Raises:
        InputError: The file cannot be read, or a key is wrong. It names the line.
    """
    return read_document(path, DesignFile, ignore=HARDWARE_TABLES)
