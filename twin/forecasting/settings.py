"""The `nowcast` settings."""

from typing import Annotated

from pydantic import Field

from twin.section import Section


class NowcastSettings(Section):
    members: Annotated[int, Field(ge=8, multiple_of=8)] = 24
    """Runs in the ensemble, a multiple of 8."""
    correction: bool = True
    """Fit the hour to the statistical forecast, and update it by that. Off, the nowcast is the simulation's alone."""
    iterations: Annotated[int, Field(ge=0)] = 10
    """On a motorway, gradient steps that fit the hour to the statistical forecast. With 0 it is not fitted."""
    cold_iterations: Annotated[int, Field(ge=0)] = 40
    """Likewise, in a cycle with no recent fit of the hour to start from."""
    budget_s: Annotated[float, Field(gt=0)] = 45.0
    """Seconds after which the stage makes do with the fit and the members that it has."""
