"""Puts a measured amount of traffic on links, in place of what the simulation had there. It runs on the host."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from twin.engines.agents.roads import DEPTH, Roads
from twin.engines.agents.traffic import FAR, UNDECIDED, Traffic

_GOLDEN = 0.618034


def reseeded(
    roads: Roads, traffic: Traffic, density: Float[np.ndarray, " links"], most_waiting: Float[np.ndarray, " entrances"]
) -> Traffic:
    roads, traffic = jax.device_get((roads, traffic))
    chosen = np.isfinite(density)
    # Neighbouring links round opposite ways, so that a run of short ones holds the right total.
    wanted = np.nan_to_num(density) * roads.length / roads.platoon + np.arange(len(density)) * _GOLDEN % 1
    platoons = np.minimum(wanted.astype(int), roads.ring_size - 2)
    link = roads.column_link
    place = DEPTH * (np.arange(len(link)) - roads.first_column[link]) + np.arange(DEPTH)[:, None]
    # Place 0 is the ghost of the last platoon to have left.
    spaced = roads.length[link] * (1 - (place - 0.5) / np.maximum(platoons[link], 1))
    position: Any = np.where(chosen[link], np.where(place <= platoons[link], spaced, FAR), traffic.position).astype(
        traffic.position.dtype
    )

    def reset(old: Array, new: np.ndarray | float) -> Any:
        return np.where(chosen, new, old).astype(old.dtype)

    return traffic._replace(
        position=position,
        front=reset(traffic.front, 1),
        platoons=reset(traffic.platoons, platoons),
        load=reset(traffic.load, platoons),
        wish=reset(traffic.wish, UNDECIDED),
        waited=reset(traffic.waited, 0),
        chosen_at=reset(traffic.chosen_at, 0),
        backlog=np.minimum(traffic.backlog, most_waiting + roads.platoon).astype(traffic.backlog.dtype),
    )
