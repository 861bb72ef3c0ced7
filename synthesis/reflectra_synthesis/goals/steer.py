"""`steer`: a beam towards one direction, or towards each of several."""

from collections.abc import Iterable
from itertools import combinations
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.description.quantities import Cosine, Phi, Theta
from reflectra_synthesis.description.schema import Fault, Schema
from reflectra_synthesis.directions import direction_cosines
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.goals.several_beams import SharedGain, beam_limits
from reflectra_synthesis.goals.spec import Aim, GoalDraft, GoalSpec, Term

MAX_BEAMS = 16


class DirectionSpec(Schema):
    """Angles, or direction cosines."""

    theta_deg: Theta | None = None
    phi_deg: Phi | None = None
    u: Cosine | None = None
    v: Cosine | None = None

    @model_validator(mode="after")
    def _check_direction(self) -> Self:
        if self.u is not None and self.v is not None and not self.given("theta_deg", "phi_deg"):
            self._check_visible(self.u**2 + self.v**2)
        elif self.theta_deg is None or self.given("u", "v"):
            raise ValueError("give either theta_deg and phi_deg, or u and v")
        return self

    def _check_visible(self, sine_squared: float) -> None:
        if sine_squared > 1 + 1e-9:
            raise ValueError("u² + v² is over 1, so there is no such direction")

    @property
    def uv(self) -> tuple[float, float]:
        if self.u is not None and self.v is not None:
            return self.u, self.v
        u, v = direction_cosines(self.theta_deg or 0.0, self.phi_deg or 0.0)
        return float(u), float(v)


class SteerRow(DirectionSpec):
    """One of several beams: its direction, and its level against the strongest."""

    level_db: Annotated[float, Field(ge=-60, le=0)] = 0.0


SteerRows = Annotated[list[SteerRow], Field(min_length=1, max_length=MAX_BEAMS, fail_fast=True)]


class SteerGoal(GoalSpec):
    steer: DirectionSpec | SteerRows | None = None

    @property
    def steered_uv(self) -> list[complex]:
        """Each direction that `steer` gives, as u + jv."""
        rows = self.steer if isinstance(self.steer, list) else [self.steer] if self.steer else []
        return [complex(*row.uv) for row in rows]

    def check_keys(self) -> None:
        for (first, one), (second, other) in combinations(enumerate(self.steered_uv), 2):
            if abs(one - other) < 1e-9:
                raise Fault(("steer", second), f"this is the direction of steer[{first}] again")

    def terms(self, antenna: Antenna, draft: GoalDraft) -> Iterable[Term]:
        uv = self.steered_uv
        if not (isinstance(self.steer, list) and len(uv) > 1):
            yield Aim(uv[0], steered=True)
            return
        level_db = np.array([row.level_db for row in self.steer])
        beams = SharedGain(Points(np.array(uv)), level_db - level_db.max())
        yield Aim(uv[level_db.argmax()], steered=True)
        yield beams
        yield from beam_limits(beams, antenna)


def steering_warnings(aim: complex, antenna: Antenna) -> list[str]:
    """A warning, if a beam towards `aim` (u + jv) has a grating lobe in view."""
    steps = antenna.lattice_m
    # No repeat is nearer than λ over the longest step.
    if (
        steps is None
        or np.hypot(*steps.T).max() * (1 + abs(aim)) < 2 * np.pi / antenna.wavenumbers.max()
    ):
        return []
    from shapely import Point

    from reflectra_synthesis.goals.coverage.grating import grating_lobe_warnings

    return grating_lobe_warnings(Point(aim.real, aim.imag), antenna)
