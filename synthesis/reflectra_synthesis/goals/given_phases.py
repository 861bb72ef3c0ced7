"""`phase_deg`: phases that were optimised elsewhere. The other goals then only judge them."""

from typing import Annotated

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from reflectra_synthesis.description.phase_files import in_degrees, read_phase_file
from reflectra_synthesis.description.quantities import MAX_ELEMENTS, Phase
from reflectra_synthesis.description.schema import Fault
from reflectra_synthesis.goals.spec import AntennaFacts, GoalSpec

PhaseList = Annotated[
    list[Phase],
    Field(min_length=1, max_length=MAX_ELEMENTS, fail_fast=True),
    BeforeValidator(read_phase_file),
]


class GivenPhases(GoalSpec):
    phase_deg: PhaseList | None = None

    @model_validator(mode="before")
    @classmethod
    def _take_radians(cls, data: object, info: ValidationInfo) -> object:
        return in_degrees(data, info)

    def check_antenna(self, facts: AntennaFacts) -> None:
        if self.phase_deg is not None and len(self.phase_deg) != facts.count:
            raise Fault("phase_deg", f"{len(self.phase_deg)} phases for {facts.count} elements")
