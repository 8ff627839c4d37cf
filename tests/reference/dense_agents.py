"""The agent model of Makinoshima et al. (2026), forward pass only, written to be obvious and not to be fast.

The state is a dense matrix of every agent's position on every link, sorted per link at every step. Agents start
queued on the inflow links and vanish at the end of a link that leads nowhere. Grafting, the straight-through
softmax and the counting sigmoid change gradients but no values, so they are left out.

Nothing here is shared with the engine, which is tested against it.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

ABSENT = -jnp.inf  # an agent's position on every link but its own
REACTION_TIME = 1.0  # s a vehicle

Positions = Float[Array, "agents links"]  # m from the link's start


class Model(NamedTuple):
    leads_to: Bool[Array, "links links"]  # from, to
    length: Float[Array, " links"]  # m
    free_speed: Float[Array, " links"]  # m/s
    jam_density: Float[Array, " links"]  # veh/m
    choice_weight: Float[Array, " links"]
    merge_priority: Float[Array, " links"]
    cost: Float[Array, " links"]
    platoon: int  # vehicles in an agent


class Gumbels(NamedTuple):
    """One step's standard Gumbel draws, by (from, to). Only one agent can be at a link's end, so that is enough."""

    choice: Float[Array, "links links"]
    merge: Float[Array, "links links"]


def queue_at_ends(model: Model, link_of_agent: Array) -> Positions:
    """Agents standing nose to tail, back from the end of the link that each is given."""
    on_link = link_of_agent[:, None] == jnp.arange(len(model.length))
    return jnp.where(on_link, model.length - jnp.cumsum(on_link, axis=0) * model.platoon / model.jam_density, ABSENT)


def step(model: Model, position: Positions, gumbels: Gumbels) -> Positions:
    """Advance by `REACTION_TIME * platoon` seconds."""
    position = follow(model, position)
    at_end = position >= model.length
    link = jnp.argmax(position, axis=1)
    wants = choose(model, link, gumbels.choice) & at_end.any(axis=1, keepdims=True)
    enters = merge(model, position, link, wants, gumbels.merge)
    leaves = at_end & (enters.any(axis=1, keepdims=True) | ~model.leads_to.any(axis=1))
    return jnp.where(enters, 0.0, jnp.where(leaves, ABSENT, position))


def follow(model: Model, position: Positions) -> Positions:
    """Newell: x' = x + min(u dt, max(0, x_leader - x - n / kappa)), capped at the link's length."""
    links = jnp.arange(len(model.length))
    order = jnp.argsort(-position, axis=0)
    ranked = position[order, links]
    leader = jnp.concatenate([jnp.full_like(ranked[:1], jnp.inf), ranked[:-1]])
    gap = leader - ranked - model.platoon / model.jam_density
    advance = jnp.minimum(model.free_speed * REACTION_TIME * model.platoon, jnp.maximum(0.0, gap))
    moved = jnp.where(ranked > ABSENT, jnp.minimum(ranked + advance, model.length), ABSENT)
    return position.at[order, links].set(moved)


def choose(model: Model, link: Array, gumbel: Array) -> Bool[Array, "agents links"]:
    """Each agent's next link, by a logit with utility -beta * c."""
    utility = -model.choice_weight * model.cost + gumbel[link]
    return _best(utility, model.leads_to[link], axis=1)


def merge(model: Model, position: Positions, link: Array, wants: Array, gumbel: Array) -> Bool[Array, "agents links"]:
    """A link whose last agent is at least n / kappa in takes one contender, by a logit with utility alpha."""
    last = jnp.where(position > ABSENT, position, jnp.inf).min(axis=0)
    vacant = last >= model.platoon / model.jam_density
    utility = model.merge_priority[link, None] + gumbel[link]
    return _best(utility, wants & vacant, axis=0)


def _best(utility: Array, allowed: Array, axis: int) -> Array:
    """One-hot of the highest allowed utility along `axis`; all false where nothing is allowed."""
    best = jnp.argmax(jnp.where(allowed, utility, -jnp.inf), axis=axis, keepdims=True)
    return allowed & (best == jnp.expand_dims(jnp.arange(utility.shape[axis]), 1 - axis))
