"""The `[cell]` table of a printed cell, which the built-in cell solver analyses."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from reflectra_synthesis.description.quantities import Coordinate, Length
from reflectra_synthesis.description.schema import Fault, Schema


def _rising(ends: list[float]) -> list[float]:
    if ends[0] >= ends[1]:
        raise ValueError("give the least and then the greatest")
    return ends


Share = Annotated[float, Field(ge=0.05, le=2)]
Turn = Annotated[float, Field(ge=-180, le=180)]
Sizes = Annotated[list[Length], Field(min_length=2, max_length=2), AfterValidator(_rising)]
Turns = Annotated[list[Turn], Field(min_length=2, max_length=2), AfterValidator(_rising)]


class LayerSpec(Schema):
    height_mm: Annotated[float, Field(ge=0.005, le=1e3)]
    permittivity: Annotated[float, Field(ge=1, le=200)]
    loss_tangent: Annotated[float, Field(ge=0, le=1)] = 0.0


class PrintedSpec(Schema):
    """Layers go from the ground upward. A size or rotation given as a range is the solver's."""

    size_mm: Length | Sizes
    layers: Annotated[list[LayerSpec], Field(min_length=1, max_length=2)]
    rotation_deg: Turn | Turns = 0.0
    fineness: Annotated[float, Field(ge=0.5, le=4)] = 1.0
    approximation: Literal["table", "surrogate"] = "table"


class PatchSpec(PrintedSpec):
    """A patch on top, whose sides are one size if it is `square` and two if not.

    `aspect` is its y side over its x side. `under` is the size of a second patch, on the lower
    layer, over that of the first.
    """

    kind: Literal["patch"]
    square: bool = True
    aspect: Share = 1.0
    under: Share | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.under and len(self.layers) == 1:
            raise Fault("under", "a second patch needs two layers")
        return self


class DipoleSpec(Schema):
    """A strip whose length is a share of its direction's size, on top of layer 1 or 2."""

    along: Literal["x", "y"] = "x"
    length: Share = 1.0
    width_mm: Length
    centre_mm: list[Coordinate] = Field(default=[0.0, 0.0], min_length=2, max_length=2)
    layer: Literal[1, 2] | None = None


class DipolesSpec(PrintedSpec):
    kind: Literal["dipoles"]
    dipoles: Annotated[list[DipoleSpec], Field(min_length=1, max_length=16)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        for place, dipole in enumerate(self.dipoles):
            if (dipole.layer or 1) > len(self.layers):
                raise Fault(("dipoles", place, "layer"), "there is only one layer")
        return self
