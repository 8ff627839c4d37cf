"""The engine's randomness. A draw depends only on the key and the state, so a resumed run repeats a whole one."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, UInt32

from twin.engines.agents.roads import Roads

# Fractions of 2**32 with the lowest discrepancy: the golden and the silver ratio. Whole numbers keep a sequence
# exact for ever, and two ratios keep a link's merges out of step with its choices.
_CHOICE_STRIDE = np.uint32(2_654_435_769)
_MERGE_STRIDE = np.uint32(1_779_033_703)


class Stream(NamedTuple):
    """One kind of draw, for every link."""

    key: PRNGKeyArray
    offset: UInt32[Array, " links"]
    stride: np.uint32

    def gumbel(self, clock: UInt32[Array, ""], shape: tuple[int, ...]) -> Array:
        return jax.random.gumbel(jax.random.fold_in(self.key, clock), shape)

    def draw(
        self, roads: Roads, weights: Float[Array, "options links"], count: UInt32[Array, " links"], clock: Array
    ) -> Int[Array, " links"]:
        """Draw an option for each link in proportion to `weights`; `count` is the link's draws so far."""
        weights = jax.lax.stop_gradient(weights)
        if roads.settings.draws == "independent":
            return jnp.argmax(jnp.log(weights) + self.gumbel(clock, weights.shape), axis=0)
        # 23 bits keep the point below the total in single precision, so a weight of zero is never drawn.
        point = ((self.offset + count * self.stride) >> 9).astype(weights.dtype) / 2**23
        running = [weights[0]]
        for row in weights[1:]:
            running.append(running[-1] + row)
        passed = (total <= point * running[-1] for total in running[:-1])
        return sum(passed, jnp.zeros(len(point), int))


class Draws(NamedTuple):
    choice: Stream
    merge: Stream
    # An entrance sends a platoon once this many of its vehicles are there. Uniform, so that rounding has no bias.
    release_at: Float[Array, " entrances"]


def make_draws(roads: Roads, key: PRNGKeyArray) -> Draws:
    keys = jax.random.split(key, 3)
    links = len(roads.length)
    bits = jax.random.bits(keys[2], (2 * links + len(roads.entrances),), jnp.uint32)
    return Draws(
        choice=Stream(keys[0], bits[:links], _CHOICE_STRIDE),
        merge=Stream(keys[1], bits[links : 2 * links], _MERGE_STRIDE),
        release_at=roads.platoon * (1 - (bits[2 * links :] >> 9).astype(roads.length.dtype) / 2**23),
    )
