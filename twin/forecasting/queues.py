"""How long each link takes to cross, and how much of it is queued."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from twin.engines import Observables, Parameters
from twin.measurements import INTERVAL
from twin.network import Network
from twin.screening.congestion import FLOWING

SLOWEST = 0.1  # m/s, which keeps the time through a standing queue finite
_CLOSED = 0.02  # of a link's capacity


class Crossings(NamedTuple):
    travel_time: Float[np.ndarray, "intervals links"]  # s
    queue: Float[np.ndarray, "intervals links"]  # m
    is_closed: Bool[np.ndarray, "intervals links"]


def crossings(
    network: Network,
    parameters: Parameters,
    ensemble: Observables,
    *,
    count: Float[np.ndarray, "intervals links"],
    speed: Float[np.ndarray, "intervals links"],
) -> Crossings:
    """From the published `count` and `speed`, so that the four agree. A closed link adds the wait until it opens."""
    assert parameters.conditions is not None
    links, speed = network.links, np.maximum(speed, SLOWEST)
    is_closed = np.asarray(parameters.conditions.capacity_factor) < _CLOSED
    wait = np.zeros(is_closed.shape)
    for interval in reversed(range(len(wait))):
        wait[interval] = is_closed[interval] * (INTERVAL + wait[interval + 1 : interval + 2].sum(axis=0))

    density = count / INTERVAL / speed
    # Nobody passes the middle of a link that stands still, so only the simulation knows how many are on it.
    simulated = np.asarray(ensemble.link_time).mean(axis=0) / (INTERVAL * links.length)
    density = np.where(speed < 1, np.maximum(density, simulated), density)
    free_speed = np.asarray(parameters.links.free_speed)
    return Crossings(
        links.length / speed + wait, links.length * queued_share(network, density, speed, free_speed), is_closed
    )


def queued_share(network: Network, density: np.ndarray, speed: np.ndarray, free_speed: np.ndarray) -> np.ndarray:
    """Part of the link flows freely and the rest is queued, both at one flow q on a triangular diagram.

    The two densities are q / u and k_jam - q / w, and their mix must give the link's own. A link that flows has no
    queue, however busy it is, and the share fades in below that speed.
    """
    links = network.links
    flow = np.minimum(density * speed, links.capacity)
    wave = links.capacity / (links.jam_density - links.capacity / links.free_speed)
    flowing, queued = flow / free_speed, links.jam_density - flow / wave
    share = ((density - flowing) / np.maximum(queued - flowing, 1e-6)).clip(0, 1)
    slowed = ((1 + FLOWING) / 2 - speed / free_speed) / ((1 - FLOWING) / 2)
    return share * slowed.clip(0, 1)
