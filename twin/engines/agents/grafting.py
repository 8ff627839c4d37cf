"""Keeps a gradient alive across a jump."""

from jax.lax import stop_gradient
from jax.typing import ArrayLike
from jaxtyping import Array


def graft(value: ArrayLike, history: Array) -> Array:
    """Return `value`, with the gradient of `history`."""
    return history - stop_gradient(history) + stop_gradient(value)
