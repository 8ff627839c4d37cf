"""What the pricing stage decides. Times are intervals from the cycle; links are indices."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from jaxtyping import Float

Status = Literal["proposed", "no_change", "withheld"]


@dataclass(frozen=True)
class Toll:
    link: int
    start: int
    end: int
    amount: float


@dataclass(frozen=True)
class Expected:
    """The objective over the hour, on the verification's runs, and the plan's side effects."""

    without: float
    with_plan: float
    gain_low: float  # the 95% interval of the mean gain
    gain_high: float
    vehicles_sent_out: float  # more vehicles than without that leave the modelled network
    delay_change: float  # vehicle-seconds


@dataclass(frozen=True)
class Plan:
    status: Status
    reason: str
    tolls: tuple[Toll, ...] = ()
    expected: Expected | None = None
    # The flow that each link is held to, in veh/s.
    targets: tuple[tuple[int, float], ...] = ()

    def prices(self, in_force: Float[np.ndarray, "intervals links"], lead: int) -> Float[np.ndarray, "intervals links"]:
        """The prices over the hour once the plan is applied: a proposed plan replaces all earlier ones."""
        prices = in_force.copy()
        if self.status == "proposed":
            prices[lead:] = 0.0
            for toll in self.tolls:
                prices[toll.start : toll.end, toll.link] = toll.amount
        return prices
