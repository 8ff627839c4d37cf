"""The operator's limits on prices, and the periods for which they hold."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from twin.control.plan import Toll
from twin.control.settings import ControlSettings

Prices = Float[np.ndarray, "periods links"]


class Periods(NamedTuple):
    # 1 where the interval is in the period. The lead intervals are in none.
    covers: Float[np.ndarray, "intervals periods"]

    @classmethod
    def of(cls, intervals: int, length: int, lead: int) -> "Periods":
        period = (np.arange(intervals) - lead) // length
        return cls((period[:, None] == np.arange(period.max() + 1)).astype(np.float32))

    def spread(self, prices: Prices, in_force: Float[np.ndarray, "intervals links"]) -> np.ndarray:
        """A price for each interval: the one in force until the plan starts."""
        return self.covers @ prices + (1 - self.covers.sum(axis=1, keepdims=True)) * in_force

    def tolls(self, prices: Prices) -> tuple[Toll, ...]:
        spans = [np.flatnonzero(column) for column in self.covers.T]
        return tuple(
            Toll(int(link), int(spans[period][0]), int(spans[period][-1]) + 1, float(prices[period, link]))
            for link, period in np.argwhere(prices.T)
        )


def within_limits(
    prices: Prices,
    priced: Bool[np.ndarray, " links"],
    in_force: Float[np.ndarray, " links"],
    settings: ControlSettings,
    *,
    rounded: bool = False,
) -> Prices:
    """Allowed prices near `prices`. A link outside `priced` comes down to zero as fast as it may."""
    step = settings.price_step

    def whole_steps(amount: float) -> int:
        return math.floor(amount / step + 1e-9)

    low = -whole_steps(settings.max_discount) if settings.allow_discounts else 0
    high, change = whole_steps(settings.max_toll), whole_steps(settings.max_change)
    wanted = np.where(priced, np.asarray(prices, float) / step, 0.0)
    allowed, before = [], np.round(in_force / step)
    for row in np.round(wanted) if rounded else wanted:
        before = np.clip(np.clip(row, before - change, before + change), low, high)
        allowed.append(before)
    return np.round(np.array(allowed) * step, 10)
