"""The objective: hold links under a flow target.

A full link's count stays at capacity however many want to use it, so it would hide both an overload and a toll's
effect on it. The load of a full link therefore includes the vehicles queueing to enter it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from twin.engines import Conditions, Controls, Observables, Parameters
from twin.engines.laws import link_delay, log_turning_shares, under

# A link is blamed for none of the queue before it up to the first share of its capacity, and for all from the second.
_FULL = (0.8, 0.95)


class Junctions(NamedTuple):
    target: Int[Array, "options links"]
    preference: Float[Array, "options links"]


class Targets(NamedTuple):
    limit: Float[np.ndarray, " links"]  # veh/s; infinite where there is none
    # The links that the plan is for. A limit on any other is a guard, which keeps a plan from just moving the jam.
    chosen: Bool[np.ndarray, " links"]


def link_load(
    junctions: Junctions, parameters: Parameters, controls: Controls, observed: Observables, interval: float
) -> Float[Array, "intervals links"]:
    """Vehicles an interval that use each link or are queueing to."""

    links, conditions = parameters.links, parameters.conditions

    def waiting_for(queue: Array, disutility: Array, conditions: Conditions | None) -> Array:
        shares = jnp.exp(log_turning_shares(*junctions, under(links, conditions), disutility))
        return jnp.zeros(len(queue) + 1).at[junctions.target].add(shares * queue)[:-1]

    queued = jax.vmap(waiting_for)(link_delay(observed, links) / interval, controls.disutility, conditions)
    use = jax.lax.stop_gradient((observed.link_count / (under(links, conditions).capacity * interval)).mean(axis=0))
    return observed.link_count + queued * jnp.clip((use - _FULL[0]) / (_FULL[1] - _FULL[0]), 0.0, 1.0)


def excess(
    load: np.ndarray | Array, limit: np.ndarray | Array, covers: np.ndarray | Array, interval: float
) -> np.ndarray | Array:
    """Vehicles over the limit in each period and on each link, on the host or the device; `load` may have members."""
    over = covers.T @ load - covers.sum(axis=0)[:, None] * limit * interval
    return over.clip(min=0.0)


def overloaded(
    load: Float[np.ndarray, "intervals links"], capacity: np.ndarray, covers: np.ndarray, interval: float, share: float
) -> Targets:
    """Hold the links that are over capacity in any period to `share` of it, and all others to their capacity."""
    chosen = np.asarray(excess(load, capacity, covers, interval)).sum(axis=0) > 0
    return Targets(np.where(chosen, share * capacity, capacity).astype(np.float32), chosen)
