"""The part of a bench file that describes the antenna and its beams."""

from pathlib import Path
from typing import Any, Self

from pydantic import Field, ValidationInfo, model_validator

from reflectra_synthesis.cells.responses import tabulate
from reflectra_synthesis.description.antenna import AntennaSpec, RectangularSpec
from reflectra_synthesis.description.cell import (
    CellSpec,
    IdealSpec,
    RealSpec,
    RotationSpec,
    TableSpec,
    VaractorSpec,
)
from reflectra_synthesis.description.coverage import SatelliteSpec
from reflectra_synthesis.description.document import read_document
from reflectra_synthesis.description.phase_files import check_grids
from reflectra_synthesis.description.quantities import MAX_FILE_BEAMS, Length
from reflectra_synthesis.description.schema import Fault, Name, Schema, suggest
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.geometry.layout import lay_out
from reflectra_synthesis.pipeline.beam_checks import check_fit, check_phases, check_setting
from reflectra_synthesis.pipeline.beam_spec import BeamSpec

FORMAT = 1
# These tables belong to the controller, which checks them.
HARDWARE_TABLES = ("boards", "motion", "receiver", "turntable", "emulator")


class ProbeSpec(Schema):
    """Where a calibration's probe stands, and whether beams are meant for there or for afar."""

    distance_mm: Length | None = None
    far_field: bool = False


class DesignSpec(Schema):
    format: int = Field(default=FORMAT, ge=1)
    name: Name
    antenna: AntennaSpec
    cell: CellSpec = IdealSpec(kind="ideal")
    probe: ProbeSpec = ProbeSpec()
    satellite: SatelliteSpec | None = None
    beams: dict[Name, BeamSpec] = Field(default_factory=dict, max_length=MAX_FILE_BEAMS)

    @property
    def real_cell(self) -> RealSpec | None:
        if isinstance(self.cell, RotationSpec):
            return self.cell.element
        return self.cell if isinstance(self.cell, RealSpec) else None

    @property
    def printed(self) -> bool:
        return self.real_cell is self.cell

    @property
    def polarimetric(self) -> bool:
        return self.real_cell is not None or self.antenna.analysis == "polarimetric"

    def beam(self, name: str) -> BeamSpec:
        if name not in self.beams:
            raise InputError(f"{self.name} has no beam {name!r}; {suggest(name, self.beams)}")
        return self.beams[name]

    @model_validator(mode="wrap")
    @classmethod
    def _refuse_newer_format(cls, data: Any, check: Any) -> Any:
        """Say so before anything else, since a newer file may well have keys unknown here."""
        found = data.get("format") if isinstance(data, dict) else None
        if isinstance(found, int) and found > FORMAT:
            raise Fault("format", f"this Reflectra reads format {FORMAT}: upgrade it for {found}")
        return check(data)

    @model_validator(mode="after")
    def _check_design(self, info: ValidationInfo) -> Self:
        if self.cell.kind == "rotation" and self.antenna.polarizations not in (["rhcp"], ["lhcp"]):
            raise Fault(
                ("antenna", "polarization"), "rotation sets the phase of one hand: rhcp or lhcp"
            )
        self._check_analysis()
        if isinstance(self.cell, TableSpec | VaractorSpec):
            tabulate(self.cell.response, self.antenna.frequencies_ghz)
        if not self.beams:
            return self
        positions_m = lay_out(self.antenna).positions_m
        check_grids(info, positions_m)
        for name, beam in self.beams.items():
            try:
                check_fit(beam, len(positions_m), self.antenna.frequencies_ghz)
                check_phases(beam, printed=self.printed)
                check_setting(
                    beam, fed_directly=not self.antenna.feed, in_orbit=bool(self.satellite)
                )
            except Fault as fault:
                raise fault.under("beams", name) from None
        return self

    def _check_analysis(self) -> None:
        antenna = self.antenna
        if antenna.distortion and not (
            self.printed and isinstance(antenna.lattice, RectangularSpec)
        ):
            raise Fault(
                ("antenna", "distortion"), "this needs a printed cell on a rectangular lattice"
            )
        if self.real_cell and antenna.analysis == "scalar":
            raise Fault(
                ("antenna", "analysis"), "a real cell is always analysed in both polarisations"
            )
        if not self.polarimetric:
            return
        key = ("cell", "kind") if self.real_cell else ("antenna", "analysis")
        subject = "a real cell" if self.real_cell else "polarimetric analysis"
        if not antenna.feed and (self.beams or not self.real_cell):  # a cell alone can be swept
            raise Fault(key, f"{subject} needs an antenna.feed to light the array")
        if antenna.dish:
            raise Fault(key, f"{subject} cannot be used with a dish")
        if any(row.z_mm for row in antenna.elements or ()):
            raise Fault(key, f"{subject} needs a flat array, with every z_mm at 0")


def load_design(path: Path) -> DesignSpec:
    return read_document(path, DesignSpec, ignore=HARDWARE_TABLES)
