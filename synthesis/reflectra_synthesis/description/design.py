"""The part of a bench file that describes the antenna, its cell and its surroundings."""

import math
from typing import Any, Self

from pydantic import Field, model_validator

from reflectra_synthesis.description.antenna import AntennaSpec, RectangularSpec
from reflectra_synthesis.description.cell import (
    CellSpec,
    IdealSpec,
    RealSpec,
    RotationSpec,
)
from reflectra_synthesis.description.coverage import SatelliteSpec
from reflectra_synthesis.description.horn import ProbeSpec
from reflectra_synthesis.description.schema import Fault, Name, Schema

FORMAT = 1


class DesignSpec(Schema):
    format: int = Field(default=FORMAT, ge=1)
    name: Name
    antenna: AntennaSpec
    cell: CellSpec = IdealSpec(kind="ideal")
    probe: ProbeSpec = ProbeSpec()
    satellite: SatelliteSpec | None = None

    @property
    def has_beams(self) -> bool:
        """False here: `DesignFile`, in the pipeline, adds the beams."""
        return False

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

    @model_validator(mode="wrap")
    @classmethod
    def _refuse_newer_format(cls, data: Any, check: Any) -> Any:
        """Say so before anything else, since a newer file may well have keys unknown here."""
        found = data.get("format") if isinstance(data, dict) else None
        if isinstance(found, int) and found > FORMAT:
            raise Fault("format", f"this Reflectra reads format {FORMAT}: upgrade it for {found}")
        return check(data)

    @model_validator(mode="after")
    def _check_design(self) -> Self:
        if self.cell.kind == "rotation" and self.antenna.polarizations not in (["rhcp"], ["lhcp"]):
            raise Fault(
                ("antenna", "polarization"), "rotation sets the phase of one hand: rhcp or lhcp"
            )
        if self.printed and self.antenna.groups:
            raise Fault(("antenna", "groups"), "printed cells have no settings to share")
        self._check_probe()
        self._check_analysis()
        return self

    def _check_probe(self) -> None:
        probe, antenna = self.probe, self.antenna
        if probe.distance_mm is None or antenna.dish or antenna.conformal:
            return
        height_mm = probe.distance_mm * math.cos(math.radians(probe.theta_deg or 0.0))
        for number, row in enumerate(antenna.elements or (), 1):
            if row.z_mm >= height_mm:
                raise Fault(
                    ("probe", "distance_mm"),
                    f"the probe is at z = {height_mm:g} mm, and not in front of element {number}",
                )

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
        if not antenna.feed and (self.has_beams or not self.real_cell):  # a cell alone can be swept
            raise Fault(key, f"{subject} needs an antenna.feed to light the array")
        if antenna.feed and antenna.feed.fixed_in_room:
            raise Fault(
                ("antenna", "feed", "fixed_in"), f"{subject} needs a feed that turns with the array"
            )
        if antenna.dish:
            raise Fault(key, f"{subject} cannot be used with a dish")
        if any(row.z_mm for row in antenna.elements or ()):
            raise Fault(key, f"{subject} needs a flat array, with every z_mm at 0")
