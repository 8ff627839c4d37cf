"""The objective: the least travel time for everyone.

It counts the wait to join, and the time that those still on their way at the horizon will need. Holding traffic back
therefore gains nothing.
"""

from typing import Any, NamedTuple

import numpy as np

from twin.control.objective import Terms
from twin.engines import AnyArray, Controls, Observables, Parameters

TERMS = Terms(
    name="travel_time",
    unit="vehicle-hours",
    least_gain=1.0,
    least_gain_share=0.005,
    cost_of_use=0.005,
    cost_of_change=0.005,
    cost_of_breach=0.5,
    iterations=30,
    first_rate=1.0,
    last_rate=0.2,
)


class TravelTime(NamedTuple):
    per_metre: np.float32 | None = None  # s that a vehicle-metre counts for

    @property
    def terms(self) -> Terms:
        return TERMS

    def measure(self, parameters: Parameters, controls: Controls, observed: Observables) -> AnyArray:
        time, distance = time_and_distance(observed)
        return (time if self.per_metre is None else time + self.per_metre * distance) / np.float32(3600)

    def cost(self, measure: Any) -> Any:
        return measure


def time_and_distance(observed: Observables) -> tuple[AnyArray, AnyArray]:
    time, distance = observed.to_go or (0.0, 0.0)
    return observed.travel_time + time, observed.link_distance.sum((-2, -1)) + distance
