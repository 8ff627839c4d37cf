"""Journey times along routes, as a driver would meet the forecast."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from twin.forecasting.nowcast import Nowcast
from twin.forecasting.queues import SLOWEST
from twin.measurements import INTERVAL

Speeds = Float[np.ndarray, "*cases intervals links"]
_SHARED_ERROR = 0.5  # the correlation between the speed errors of two links of one route
_LEAST_WATCHED = 0.5  # of a route's length


class Journey(NamedTuple):
    """Seconds, for a departure at the start of each interval."""

    time: Float[np.ndarray, " intervals"]
    low: Float[np.ndarray, " intervals"]
    high: Float[np.ndarray, " intervals"]
    usual: Float[np.ndarray, " intervals"] | None


def follow(
    length: Float[np.ndarray, " links"], speed: Speeds, is_closed: Bool[np.ndarray, "intervals links"] | bool = False
) -> Float[np.ndarray, "*cases intervals"]:
    """The trajectory method: at every moment the driver has the speed of the link and the interval that they are in.

    So a later departure never arrives sooner. Nobody moves on a closed link. After the last interval its speeds hold,
    and every link is open.
    """
    speed = np.maximum(speed, SLOWEST)
    intervals = speed.shape[-2]
    speed = np.concatenate([speed * np.logical_not(is_closed), speed[..., -1:, :]], axis=-2)
    driven = INTERVAL * (speed.cumsum(axis=-2) - speed)  # by the start of each interval, on a link without end
    departure = INTERVAL * np.arange(intervals, dtype=float)
    time = np.broadcast_to(departure, speed.shape[:-2] + departure.shape)
    for link, metres in enumerate(length):
        own = np.stack([driven[..., link], speed[..., link]])
        entered = np.minimum(time // INTERVAL, intervals).astype(int)
        start, pace = np.take_along_axis(own, entered[None], axis=-1)
        goal = start + pace * (time - INTERVAL * entered) + metres
        left = (own[0][..., None, :] < goal[..., None]).sum(axis=-1) - 1
        start, pace = np.take_along_axis(own, left[None], axis=-1)
        time = INTERVAL * left + (goal - start) / pace
    return time - departure


@dataclass(frozen=True)
class Journeys:
    length: Float[np.ndarray, " links"]
    nowcast: Nowcast

    def along(self, path: Sequence[int]) -> Journey:
        """The band has two parts, taken as independent: the links' own bands, and how the members' journeys differ.

        The second holds what the first can't, such as a queue that is there in some members and gone in others.
        """
        links, at, length = self.nowcast.links, list(path), self.length[list(path)]
        speed = links.speed[:, at].astype(float).clip(SLOWEST)
        width = (links.speed_high[:, at] - speed).clip(0)
        width = width * _share_that_adds_up(length * np.minimum(width / speed, 1) / speed)
        members = self.nowcast.member_speeds[:, :, at]
        members = speed * members / members.mean(axis=0).clip(1e-6)
        cases = np.stack([speed, speed + width, np.maximum(speed - width, speed / 2), *members])
        time, quick, slow, *by_member = follow(length, cases, self.nowcast.crossings.is_closed[:, at])
        early, late = np.quantile(by_member, [0.1, 0.9], axis=0)
        usual = self.nowcast.usual_speeds[:, at]
        is_watched = length @ np.isfinite(usual).all(axis=0) >= _LEAST_WATCHED * length.sum()
        return Journey(
            time=time,
            low=time * np.exp(-np.hypot(np.log(time / quick), np.log(time / early).clip(0))),
            high=time + np.hypot(slow - time, (late - time).clip(0)),
            usual=follow(length, np.where(np.isnan(usual), speed, usual)) if is_watched else None,
        )

    def changed(
        self, path: Sequence[int], speed_factor: Speeds | float, closed: np.ndarray | bool = False
    ) -> np.ndarray:
        """The journey times with every link's speed scaled, and with more links `closed`."""
        speed, is_closed = self.nowcast.links.speed * speed_factor, self.nowcast.crossings.is_closed | closed
        return follow(self.length[list(path)], speed[:, list(path)].astype(float), is_closed[:, list(path)])


def _share_that_adds_up(errors: Float[np.ndarray, "intervals links"]) -> Float[np.ndarray, "intervals 1"]:
    """The deviation of a sum of equally correlated errors, over the sum of their deviations."""
    apart = (errors**2).sum(axis=1, keepdims=True) / errors.sum(axis=1, keepdims=True).clip(1e-9) ** 2
    return np.sqrt(_SHARED_ERROR + (1 - _SHARED_ERROR) * apart)
