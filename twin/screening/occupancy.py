"""How long a vehicle occupies a site's loops, which turns their occupancy into a density."""

import numpy as np

from twin.measurements import INTERVAL, VEHICLE_LENGTH, Measurements
from twin.screening.congestion import FLOWING
from twin.screening.stations import Stations

_LENGTHS = (4.0, 9.0)  # m
_LEAST_COUNT, _LEAST_READINGS = 20, 10


def effective_length(stations: Stations, seen: Measurements) -> float:
    """occupancy = length * flow / (speed * lanes) while no vehicle stops, so the lower quartile of what that gives."""
    is_usable = (seen.speeds > FLOWING * stations.free_speed) & (seen.counts >= _LEAST_COUNT) & (seen.occupancy > 0)
    if is_usable.sum() < _LEAST_READINGS:
        return VEHICLE_LENGTH
    lengths = (seen.occupancy * seen.speeds * stations.lanes * INTERVAL)[is_usable] / seen.counts[is_usable]
    return float(np.clip(np.percentile(lengths, 25), *_LENGTHS))
