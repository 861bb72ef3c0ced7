"""`focus`: the strongest field at a point at a finite distance."""

import math
from collections.abc import Iterable
from typing import Self

import numpy as np
from pydantic import model_validator

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.antenna.lobes import highest_lobes
from reflectra_synthesis.description.quantities import Length, Phi, Point, Theta
from reflectra_synthesis.description.schema import Fault, Schema
from reflectra_synthesis.directions import direction_cosines
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.goals.objectives import Gain
from reflectra_synthesis.goals.spec import Aim, GoalDraft, GoalSpec, Stage, Term


class FocusSpec(Schema):
    """A point in front of the surface: a distance and angles, or x, y and z."""

    distance_mm: Length | None = None
    theta_deg: Theta | None = None
    phi_deg: Phi | None = None
    position_mm: Point | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.given("distance_mm", "position_mm")) != 1 or (
            self.position_mm and self.given("theta_deg", "phi_deg")
        ):
            raise ValueError("give either distance_mm, theta_deg and phi_deg, or position_mm")
        if self.position_mm and self.position_mm[2] <= 0:
            raise Fault("position_mm", "the focus must be in front of the surface, with z above 0")
        if abs(self.theta_deg or 0) == 90:
            raise Fault("theta_deg", "the focus must be in front of the surface, within ±90°")
        return self

    @property
    def aim(self) -> Aim:
        if self.position_mm:
            (x, y, _), distance_mm = self.position_mm, math.hypot(*self.position_mm)
            return Aim(complex(x, y) / distance_mm, distance_m=distance_mm / 1e3)
        u, v = direction_cosines(self.theta_deg or 0.0, self.phi_deg or 0.0)
        return Aim(complex(u, v), distance_m=(self.distance_mm or 0.0) / 1e3)


class FocusGoal(GoalSpec):
    stage = Stage.AIM
    excludes = frozenset({"steer", "gaussian", "target"})

    focus: FocusSpec | None = None

    def terms(self, antenna: Antenna, draft: GoalDraft) -> Iterable[Term]:
        if not self.focus:
            return
        aim = self.focus.aim
        point = aim.point
        try:
            antenna.plan(point)
        except InputError as error:
            raise Fault("focus", str(error)) from None
        _check_clearance(point, antenna)
        yield aim
        yield Gain(point)
        if any(limit.measured_from("peak") for limit in draft.limits):
            # The far field of a focused aperture is broad, and may be dark towards the focus.
            state = np.exp(1j * antenna.reference_phase_at(point)[[antenna.middle]])
            yield Points(highest_lobes(antenna, state, count=1))


def _check_clearance(point: Points, antenna: Antenna) -> None:
    """An element's field is modelled as a spherical wave, which it is not close to the element."""
    if not antenna.point_cells:
        return
    place_m = point.unit_vectors / point.nearness_per_m[:, None]
    gaps_m = np.linalg.norm(antenna.positions_m - place_m, axis=1)
    if gaps_m.min() < (wavelength_m := 2 * np.pi / antenna.wavenumbers.min()):
        raise Fault(
            "focus",
            f"it is {gaps_m.min() * 1e3:.3g} mm from element {gaps_m.argmin() + 1}, and the model "
            f"holds only from one wavelength, {wavelength_m * 1e3:.3g} mm",
        )
