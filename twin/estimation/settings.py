"""The `calibration` settings."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from twin.section import Section


def _spans_one(bounds: tuple[float, float]) -> tuple[float, float]:
    if not 0 < bounds[0] <= 1 <= bounds[1]:
        raise ValueError("must be two factors, the first above 0 and at most 1, the second at least 1")
    return bounds


RangeFactors = Annotated[tuple[float, float], AfterValidator(_spans_one)]


class CalibrationSettings(Section):
    iterations: Annotated[int, Field(ge=0)] = 10
    """Gradient steps in a cycle that starts from the last one's fit."""
    cold_iterations: Annotated[int, Field(ge=0)] = 44
    """Gradient steps in a cycle with no recent fit to start from."""
    cold_start: Literal["warm_up", "empty"] = "warm_up"
    """With no recent fit, whether the network is first filled with traffic or is known to start empty."""
    past_windows: Annotated[int, Field(ge=0, le=1000)] = 24
    """The most half hours, of days that no cycle has seen, that one cycle fits to learn the road."""
    learn_road: bool = True
    """On fast roads, learn capacities, speeds, turning shares and demand from past fits, and start each fit there."""
    leaps: bool = True
    """Beside the descent, take Gauss-Newton steps on the steady flows, and refill measured queues."""
    runs: Annotated[int, Field(ge=1)] = 2
    """Simulations that each step's gradient is averaged over. They run side by side, one a device."""
    learning_rate: Annotated[float, Field(gt=0)] = 0.1
    """The first step's size, in logit units; other parameters scale with it."""
    free_speed_range: RangeFactors = (0.6, 1.3)
    """Bounds of a link's free speed, as factors on the network's value."""
    jam_density_range: RangeFactors = (0.7, 1.2)
    """Bounds of a link's jam density, likewise."""
    capacity_range: RangeFactors = (0.4, 1.25)
    """Bounds of a link's capacity, likewise."""
    budget_s: Annotated[float, Field(gt=0)] = 120.0
    """Seconds after which the stage returns its best fit so far."""
