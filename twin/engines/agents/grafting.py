"""Ways to keep a gradient alive across a jump."""

from jax.lax import stop_gradient
from jax.typing import ArrayLike
from jaxtyping import Array


def tangent(history: Array) -> Array:
    """Zero, with the gradient of `history`."""
    return history - stop_gradient(history)


def graft(value: ArrayLike, history: Array) -> Array:
    """`value`, with the gradient of `history`."""
    return tangent(history) + stop_gradient(value)
