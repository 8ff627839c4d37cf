"""The statistical forecast as observations of the coming hour, each with its own standard deviation."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from twin.measurements import COUNT, INTERVAL, SPEED, or_else
from twin.network import Network
from twin.network.main_roads import MainRoads
from twin.screening.noise import count_deviation
from twin.statistics import ScreenedWindow

# The simulation's queue ends at a point, and the detectors can't place that so exactly. So vehicles are summed over
# stretches of road: short ones, and long ones, which still draw a queue that is further off.
_STRETCHES = (1500.0, 6000.0)  # m
_SPEED_ERROR, _VEHICLES_ERROR = 0.2, 0.05  # as shares; mostly the model's own error
_CRAWL = 0.1  # of the free speed; below it, a count over a speed says little of the density


class HourObservations(NamedTuple):
    """A deviation is infinite where there is no observation."""

    counts: Float[np.ndarray, "horizon detectors"]  # real vehicles
    count_deviation: Float[np.ndarray, "horizon detectors"]
    speeds: Float[np.ndarray, "horizon detectors"]  # m/s
    speed_deviation: Float[np.ndarray, "horizon detectors"]  # in the logarithm
    # The vehicles on a stretch of road change smoothly with a queue's length, where a detector's speed is a step.
    stretch: Int[np.ndarray, "lengths links"]  # 0, which is not observed, for a link that is in none
    vehicles: Float[np.ndarray, "horizon stretches"]
    vehicles_deviation: Float[np.ndarray, "horizon stretches"]


def observations_of(
    network: Network,
    roads: MainRoads,
    readings: ScreenedWindow,
    *,
    is_left_out: Bool[np.ndarray, " detectors"],
    platoon: float,
) -> HourObservations:
    """Only a detector with a profile knows more of the hour than the simulation does."""
    count, speed = (readings.expected_traffic[:, each] for each in (COUNT, SPEED))
    has_say = readings.has_profile & ~is_left_out
    on_links = network.links.length * _density(network, roads, readings, count, speed, is_left_out)
    is_observed, stretch, size = np.isfinite(on_links).all(axis=0), [], 1
    for length in _STRETCHES:
        known, own = np.unique(roads.link_place // length, return_inverse=True)
        stretch.append(is_observed * (size + own))
        size += len(known)
    on_links = np.tile(np.where(is_observed, on_links, 0.0), len(_STRETCHES))
    vehicles = np.stack([np.bincount(np.concatenate(stretch), row, size) for row in on_links])

    def deviation(values: np.ndarray, is_known: np.ndarray) -> np.ndarray:
        return np.where(is_known, or_else(values, np.inf), np.inf).astype(np.float32)

    return HourObservations(
        counts=np.nan_to_num(count).astype(np.float32),
        count_deviation=deviation(np.hypot(count_deviation(count), platoon / np.sqrt(2)), has_say),
        speeds=np.nan_to_num(speed).clip(1).astype(np.float32),
        speed_deviation=deviation(
            np.full_like(speed, _SPEED_ERROR), has_say & np.isfinite(speed) & roads.is_fast[network.detectors.link]
        ),
        stretch=np.array(stretch, np.int32),
        vehicles=vehicles.astype(np.float32),
        vehicles_deviation=deviation(np.hypot(_VEHICLES_ERROR * vehicles, platoon / 2), vehicles > 0),
    )


def density_now(
    network: Network, roads: MainRoads, readings: ScreenedWindow, *, is_left_out: Bool[np.ndarray, " detectors"]
) -> Float[np.ndarray, " links"]:
    """Return the vehicles a metre, half way between the last reading and the first forecast; NaN where unknown."""
    coming = readings.expected_traffic[0]
    now = (or_else(readings.unbiased.by_quantity()[-1], coming) + coming) / 2
    return _density(network, roads, readings, now[None, COUNT], now[None, SPEED], is_left_out)[0]


def _density(
    network: Network,
    roads: MainRoads,
    readings: ScreenedWindow,
    count: Float[np.ndarray, "intervals detectors"],
    speed: Float[np.ndarray, "intervals detectors"],
    is_left_out: Bool[np.ndarray, " detectors"],
) -> Float[np.ndarray, "intervals links"]:
    """Return flow over speed, interpolated lane for lane between a fast road's detectors."""
    links, link = network.links, network.detectors.link
    between = roads.between(readings.has_profile & np.isfinite(count + speed).all(axis=0))
    is_sound = (speed > _CRAWL * links.free_speed[link]) & ~is_left_out
    in_a_lane = np.where(is_sound, count / INTERVAL / speed.clip(0.1) / links.lanes[link], np.nan)
    return np.where(between.cover == 1, between.interpolate(in_a_lane) * links.lanes, np.nan)
