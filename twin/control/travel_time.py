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
    iterations=30,
    first_rate=1.0,
    last_rate=0.2,
)


class TravelTime(NamedTuple):
    @property
    def terms(self) -> Terms:
        return TERMS

    def measure(self, parameters: Parameters, controls: Controls, observed: Observables) -> AnyArray:
        return (observed.travel_time + (0.0 if observed.time_to_go is None else observed.time_to_go)) / np.float32(3600)

    def cost(self, measure: Any) -> Any:
        return measure
