"""The parameters' starting values and physical bounds, and the coordinates in which they are fitted."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from twin.calibration.settings import CalibrationSettings
from twin.engines import LinkParameters
from twin.engines.protocol import NEUTRAL_WEIGHT
from twin.network import Network

_LOGIT_RANGE = (0.0, 2 * NEUTRAL_WEIGHT)
_UNMAPPED_EXIT = -2.5  # lets a ramp that the map lacks take over a third of the traffic
# One unit of a coordinate is a change of this size: in the logarithm for the first three, which are positive.
_UNIT = LinkParameters(0.15, 0.1, 0.2, 1.0, 1.0, 1.0)  # type: ignore[arg-type]
_POSITIVE = 3


class Ranges(NamedTuple):
    default: LinkParameters
    low: LinkParameters
    high: LinkParameters

    def clip(self, links: LinkParameters) -> LinkParameters:
        return jax.tree.map(
            lambda *each: np.clip(*map(np.asarray, each)).astype(np.float32), links, self.low, self.high
        )


def link_ranges(network: Network, settings: CalibrationSettings) -> Ranges:
    links = network.links

    def scaled(speed: float, density: float, capacity: float, logit: float) -> LinkParameters:
        logits = [np.full(len(links), logit)] * 3
        values = (links.free_speed * speed, links.jam_density * density, links.capacity * capacity, *logits)
        return LinkParameters(*(jnp.asarray(value.astype(np.float32)) for value in values))

    low, high = zip(
        settings.free_speed_range, settings.jam_density_range, settings.capacity_range, _LOGIT_RANGE, strict=True
    )
    least = np.full(len(links), _LOGIT_RANGE[0], np.float32)
    least[network.unmapped_exits] = _UNMAPPED_EXIT
    return Ranges(scaled(1, 1, 1, NEUTRAL_WEIGHT), scaled(*low)._replace(exit_weight=jnp.asarray(least)), scaled(*high))


def to_coordinates(links: LinkParameters, default: LinkParameters) -> jnp.ndarray:
    """One row a parameter, zero at the default, in units of comparable effect."""
    return jnp.stack(
        [
            (jnp.log(value / origin) if row < _POSITIVE else value - origin) / unit
            for row, (value, origin, unit) in enumerate(zip(links, default, _UNIT, strict=True))
        ]
    )


def from_coordinates(coordinates: jnp.ndarray, default: LinkParameters) -> LinkParameters:
    return LinkParameters(
        *(
            origin * jnp.exp(value * unit) if row < _POSITIVE else origin + value * unit
            for row, (value, origin, unit) in enumerate(zip(coordinates, default, _UNIT, strict=True))
        )
    )
