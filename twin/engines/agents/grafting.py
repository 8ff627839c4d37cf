"""Ways to keep a gradient alive across a jump."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array


@jax.custom_jvp
def tangent(history: Array) -> Array:
    """Zero, with the gradient of `history`, whose value is never read and so need be neither computed nor kept."""
    return jnp.zeros_like(history)


tangent.defjvp(lambda given, changes: (tangent(*given), changes[0]))


def graft(value: ArrayLike, history: Array) -> Array:
    """`value`, with the gradient of `history`."""
    return tangent(history) + jax.lax.stop_gradient(value)
