"""What isn't known of the coming hour beyond its everyday spread, and how one member of an ensemble settles that."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from scipy.special import ndtri

from twin.engines import AnyArray, Controls, Parameters


class MemberDraws(NamedTuple):
    """A member's standard normal draws."""

    demand: Float[AnyArray, "..."]
    capacity: Float[AnyArray, "..."]
    toll: Float[AnyArray, "..."]
    advice: Float[AnyArray, "..."]

    @classmethod
    def drawn(cls, random: np.random.Generator, count: int) -> "MemberDraws":
        """A Latin hypercube with exactly the right mean and variance, so that a few members span each unknown."""
        strata = ndtri((np.arange(count) + 0.5) / count)
        strata = (strata / max(strata.std(), 1e-6)).astype(np.float32)
        return cls(*(random.permutation(strata) for _ in cls._fields))


class ParameterUncertainty(NamedTuple):
    """Standard deviations, in the logarithm."""

    demand: np.float32  # of its level at every entrance
    capacity: np.float32  # of all links together
    toll: np.float32  # of what a toll means to drivers
    advice: np.float32  # of the share who follow it
    # The window was fitted under these tolls, so only the response to a change from them is in doubt.
    fitted_disutility: Float[np.ndarray, " links"]
    most_advice: np.float32  # a factor on the share who follow it, beyond which that would be more than everybody

    @classmethod
    def none(cls, links: int) -> "ParameterUncertainty":
        zero = np.float32(0)
        return cls(zero, zero, zero, zero, np.zeros(links, np.float32), np.float32(1))

    def settled(self, parameters: Parameters, controls: Controls, draws: MemberDraws) -> tuple[Parameters, Controls]:
        links = parameters.links._replace(capacity=parameters.links.capacity * jnp.exp(self.capacity * draws.capacity))
        change = (controls.disutility - self.fitted_disutility) * jnp.expm1(self.toll * draws.toll)
        controls = controls._replace(disutility=controls.disutility + change)
        if controls.route_share is not None:
            factor = jnp.minimum(jnp.exp(self.advice * draws.advice), self.most_advice)
            controls = controls._replace(route_share=factor * controls.route_share)
        inflow = parameters.inflow * jnp.exp(self.demand * draws.demand)
        return parameters._replace(links=links, inflow=inflow), controls
