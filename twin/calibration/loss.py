"""How far a run is from the readings."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from twin.engines import Observables

_COUNT_ERROR = 0.05  # what a sound loop is off by, as a share
_SPEED_ERROR = 3.0  # m/s
_SPEED_WEIGHT = 0.3
# A speed averaged over fewer vehicles than this says little about the road.
_SPEED_VEHICLES = 10.0


class Measurements(NamedTuple):
    """A window of readings. NaN is missing, which is never the same as zero."""

    counts: Float[np.ndarray, "intervals detectors"]  # vehicles
    speeds: Float[np.ndarray, "intervals detectors"]  # m/s


def misfit(observed: Observables, measured: Measurements, resolution: float) -> Float[Array, ""]:
    """A negative log likelihood with linear tails, so that no detector pulls harder for being further off.

    Counts are compared interval by interval, which times the inflows, and cumulatively, where the rounding to
    platoons cancels instead of adding up.
    """
    has_count, has_speed = jnp.isfinite(measured.counts), jnp.isfinite(measured.speeds)
    count = jnp.where(has_count, measured.counts, 0.0)
    error = jnp.where(has_count, observed.detector_count - count, 0.0)

    def count_cost(error: Array, count: Array) -> Array:
        variance = 1 + count + (_COUNT_ERROR * count) ** 2 + resolution**2 / 2
        return jnp.where(has_count, _pseudo_huber(error / jnp.sqrt(variance)), 0.0).sum()

    speed_error = jnp.where(has_speed, observed.detector_speed - jnp.nan_to_num(measured.speeds), 0.0)
    speed_cost = (count / (count + _SPEED_VEHICLES) * _pseudo_huber(speed_error / _SPEED_ERROR)).sum()
    return count_cost(error, count) + count_cost(error.cumsum(0), count.cumsum(0)) + _SPEED_WEIGHT * speed_cost


def _pseudo_huber(error: Array) -> Array:
    return jnp.sqrt(1 + error**2) - 1


def mean_absolute_error(simulated: np.ndarray, measured: np.ndarray) -> float | None:
    known = np.isfinite(measured)
    return float(np.abs(simulated - measured)[known].mean()) if known.any() else None
