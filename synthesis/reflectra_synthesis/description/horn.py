"""The two horns of a bench file: `antenna.feed`, and the `[probe]` table."""

import math
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from reflectra_synthesis.description.pattern import PatternData, SetNumbers
from reflectra_synthesis.description.quantities import Length, Phi, Point, listed
from reflectra_synthesis.description.schema import Fault, Schema


def _in_front(theta_deg: float) -> float:
    if abs(theta_deg) >= 90:
        where = "in the plane of" if abs(theta_deg) == 90 else "behind"
        raise ValueError(
            f"{theta_deg:g}° is {where} the surface: theta is counted from the surface's normal, "
            "and must be between -90° and 90°"
        )
    return theta_deg


HornExponent = Annotated[float, Field(ge=0, le=1e4)]
HornGain = Annotated[float, Field(ge=-30, le=46)]  # 46 dBi is q = 10,000
FrontTheta = Annotated[float, AfterValidator(_in_front)]


def _gain_and_exponent(q: float | None, gain_dbi: float | None) -> tuple[float, float]:
    """A cos^q field has the gain 2(2q + 1). Under 3 dBi, q stays 0 and only the level falls."""
    if q is not None:
        return 4 * q + 2, q
    gain = 10 ** ((gain_dbi or 0.0) / 10)
    return gain, max(gain / 4 - 0.5, 0.0)


class FeedSpec(Schema):
    """A horn at `position_mm`, or at `distance_mm` and two angles. Angles alone: a plane wave."""

    position_mm: Point | None = None
    distance_mm: Length | None = None
    q: HornExponent | Annotated[list[HornExponent], Field(min_length=1)] | None = None
    gain_dbi: HornGain | Annotated[list[HornGain], Field(min_length=1)] | None = None
    pattern: PatternData | None = None
    pattern_set: SetNumbers | None = None
    aim_mm: Point | None = None
    theta_deg: FrontTheta | None = None
    phi_deg: Phi | None = None
    fixed_in: Literal["room", "surface"] | None = None

    @property
    def place_mm(self) -> list[float] | None:
        """The horn's x, y and z with the turntable at zero, or None for a plane wave."""
        if self.distance_mm is None:
            return self.position_mm
        theta, phi = math.radians(self.theta_deg or 0.0), math.radians(self.phi_deg or 0.0)
        across = self.distance_mm * math.sin(theta)
        return [across * math.cos(phi), across * math.sin(phi), self.distance_mm * math.cos(theta)]

    @property
    def place_key(self) -> str:
        """The key that says where the feed is, for an error to name."""
        return self.given("position_mm", "distance_mm", "theta_deg")[0]

    @property
    def gains_and_exponents(self) -> list[tuple[float, float]]:
        """A horn's gain on its axis, as a ratio, and its q: one pair, or one for each frequency."""
        if self.q is not None:
            return [_gain_and_exponent(q, None) for q in listed(self.q)]
        return [_gain_and_exponent(None, gain) for gain in listed(self.gain_dbi or 0.0)]

    def moved_to(self, place_mm: list[float]) -> Self:
        """The same horn at another x, y and z in millimetres, aimed at the same point."""
        polar = dict.fromkeys(("distance_mm", "theta_deg", "phi_deg"))
        return self.model_copy(update={"position_mm": place_mm, **polar})

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.pattern_set and not self.pattern:
            raise Fault("pattern_set", "there is no pattern")
        shapes = self.given("q", "gain_dbi", "pattern")
        if self.position_mm and (polar := self.given("distance_mm", "theta_deg", "phi_deg")):
            raise Fault(polar[0], "give position_mm, or distance_mm and angles, not both")
        if (place_mm := self.place_mm) is None:
            if self.theta_deg is None:
                raise ValueError(
                    "give position_mm and q for a horn, or theta_deg for a plane wave; distance_mm "
                    "and angles can take the place of position_mm, and gain_dbi or a pattern of q"
                )
            for key in shapes + self.given("aim_mm"):
                raise Fault(
                    key,
                    "angles alone give a plane wave, which has none: add distance_mm for a horn",
                )
            return self
        if not shapes:
            raise ValueError("a horn needs q, gain_dbi or a pattern")
        if len(shapes) > 1:
            raise Fault(shapes[1], f"give {shapes[0]} or {shapes[1]}, not both")
        if place_mm[2] <= max(
            (self.aim_mm or [0, 0, 0])[2], 0 if self.fixed_in_room else -math.inf
        ):
            raise Fault(self.place_key, "the feed must be in front of the array, towards +z")
        return self

    @property
    def fixed_in_room(self) -> bool:
        return self.fixed_in == "room"


class ProbeSpec(Schema):
    """Where the receiving horn is with the turntable at zero, and its gain. It aims at the centre.

    `far_field` says whether calibrated beams are meant for the far field, and not for the probe.
    """

    distance_mm: Length | None = None
    theta_deg: FrontTheta | None = None
    phi_deg: Phi | None = None
    q: HornExponent | None = None
    gain_dbi: HornGain | None = None
    far_field: bool = False

    @property
    def gain_and_exponent(self) -> tuple[float, float]:
        """The gain on the probe's axis, as a ratio, and its q. The default probe is isotropic."""
        return _gain_and_exponent(self.q, self.gain_dbi)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.given("q", "gain_dbi")) > 1:
            raise Fault("gain_dbi", "give q or gain_dbi, not both")
        if self.phi_deg and self.theta_deg is None:
            raise Fault("phi_deg", "it needs theta_deg beside it")
        return self
