"""Newell's car following, for platoons with mass on links with lanes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from twin.engines.agents.roads import Roads
from twin.engines.protocol import LinkParameters

# At exactly the critical spacing both branches of the rule give the free speed. Rounding must not pick the gradient.
FREE_WITHIN = 0.9999


class Diagram(NamedTuple):
    """A triangular fundamental diagram in the units of one platoon, for each link or each slot."""

    length: Float[Array, " places"]  # m
    free_speed: Float[Array, " places"]  # m/s
    jam_spacing: Float[Array, " places"]  # m
    reaction: Float[Array, " places"]  # s that a wave takes from one platoon to the next

    @property
    def headway(self) -> Float[Array, " places"]:
        """Seconds between platoons at capacity."""
        return self.reaction + self.jam_spacing / self.free_speed

    def speed(self, spacing: Array, mass: Array) -> Array:
        """w (jam_density * spacing / (mass * platoon) - 1), between 0 and the free speed."""
        following = (spacing / mass - self.jam_spacing) / self.reaction
        following = jnp.where(following > 0, following, 0.0)
        return jnp.where(following < FREE_WITHIN * self.free_speed, following, self.free_speed)


def link_diagrams(roads: Roads, links: LinkParameters) -> Diagram:
    jam_spacing = roads.platoon / links.jam_density
    reaction = roads.platoon / links.capacity - jam_spacing / links.free_speed
    reaction = jnp.where(reaction > roads.time_step, reaction, roads.time_step)
    return Diagram(roads.length, links.free_speed, jam_spacing, reaction)


def slot_diagrams(roads: Roads, diagram: Diagram) -> Diagram:
    return jax.tree.map(lambda values: values.at[roads.slot_link].get(indices_are_sorted=True), diagram)


def speeds(
    roads: Roads, slots: Diagram, position: Float[Array, " slots"], mass: Float[Array, " slots"]
) -> Float[Array, " slots"]:
    """The speed of whatever is in each slot."""
    ring_ends = position.at[roads.first_slot + roads.ring_size - 1].get(unique_indices=True)
    leader = jnp.roll(position, 1).at[roads.first_slot].set(ring_ends, unique_indices=True)
    return jnp.where(position > slots.length, slots.free_speed, slots.speed(leader - position, mass))
