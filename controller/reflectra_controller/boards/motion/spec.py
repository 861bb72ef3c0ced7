"""The `[motion]` table of a bench file."""

from typing import Literal, Self

from pydantic import Field, model_validator

from reflectra_synthesis.description.schema import Fault, Schema


class MotionSpec(Schema):
    """How cells are taken to a setting, and what a stop or a fault does to them."""

    speed_deg_per_s: float = Field(default=400.0, ge=1)
    settle_s: float | None = Field(default=None, ge=0, le=60)
    current_budget_a: float | None = Field(default=None, gt=0, le=1e6)
    servo_current_a: float = Field(default=0.3, ge=0.001, le=100)
    approach_deg: float = Field(default=0.0, ge=0, le=45)
    release_when_settled: bool = False
    release_on_stop: bool = False
    shorten: bool = True
    tolerance_db: float = Field(default=0.01, ge=0, le=3)
    after_fault: Literal["wait", "restore"] = "wait"

    @property
    def max_moving(self) -> int | None:
        """How many servos may turn at once, or None for all."""
        if self.current_budget_a is None:
            return None
        return int(self.current_budget_a / self.servo_current_a + 1e-9)

    @model_validator(mode="after")
    def _check_budget(self) -> Self:
        if self.max_moving == 0:
            raise Fault(
                ("current_budget_a",),
                f"one servo alone draws {self.servo_current_a:g} A: "
                "raise the budget, or correct servo_current_a",
            )
        return self
