"""When traffic counts as congested. Each threshold is a speed, as a share of the road's free speed."""

import numpy as np
from jaxtyping import Bool, Float

from twin.measurements import COUNT, SPEED
from twin.screening.stations import Stations

STANDING = 0.3  # below this, a queue hardly moves
QUEUED = 0.6  # up to this, the road is on the congested side of its fundamental diagram
FLOWING = 0.7  # above this, it is on the free side; between the two, either may hold
_SMOOTH, _STOP_AND_GO = 0.9, 0.5  # the speed down to which there are no waves, and cv at a standstill
_WELL_USED = 0.4  # of its capacity; a link that carries less is not what holds a queue back


def is_queue_head(
    stations: Stations, traffic: Float[np.ndarray, "intervals quantities detectors"]
) -> Bool[np.ndarray, "intervals detectors"]:
    """Return whether a queue on each detector's own road ends just before it, and it is a bottleneck's outflow."""
    pace, regions = traffic[:, SPEED] / stations.free_speed, stations.regions
    is_same_road = regions.downstream[regions.upstream] == np.arange(len(stations))
    is_well_used = traffic[:, COUNT] > _WELL_USED * stations.capacity
    return is_same_road & is_well_used & (pace[:, regions.upstream] <= QUEUED) & (pace > FLOWING)


def space_mean_speed(spot_speed: np.ndarray, free_speed: np.ndarray) -> np.ndarray:
    """Return the speed whose inverse is drivers' mean pace: v / (1 + cv**2), after Wardrop (1952).

    A detector averages the speeds of those who pass it, and most pass in the fast part of a stop-and-go wave. Their
    coefficient of variation, cv, grows as traffic slows.
    """
    slowed = (1 - spot_speed / (_SMOOTH * free_speed)).clip(0, 1)
    return np.asarray(spot_speed / (1 + _STOP_AND_GO**2 * slowed))
