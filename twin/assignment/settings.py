"""The `assignment` settings."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from twin.section import Section


class UserClass(Section):
    share: Annotated[float, Field(gt=0, le=1)]
    value_of_time: Annotated[float, Field(gt=0)] | None = None
    car_units: Annotated[float, Field(gt=0)] = 1.0


class AssignmentSettings(Section):
    gap: Annotated[float, Field(gt=0, lt=1)] = 1e-6
    """The relative gap at which an equilibrium is good enough."""
    iterations: Annotated[int, Field(ge=1)] = 200
    """The most rounds of new paths."""
    minutes_per_km: Annotated[float, Field(ge=0)] = 0.0
    """What distance costs a driver beside its time."""
    minutes_per_toll: Annotated[float, Field(ge=0)] | None = None
    """What one unit of `toll` in `link.csv` costs a driver. By default it follows from the value of time."""
    classes: dict[str, UserClass] = Field(default_factory=dict)
    """By name, each with its `share` of every trip, and optionally a `value_of_time` and `car_units`."""
    start_turns: bool = True
    """Where there is a demand table but drivers have no destinations, start turning shares from its equilibrium."""

    @model_validator(mode="after")
    def _shares_add_up(self) -> Self:
        if self.classes and not math.isclose(sum(each.share for each in self.classes.values()), 1, abs_tol=1e-3):
            raise ValueError("the shares of classes must add up to 1")
        return self
