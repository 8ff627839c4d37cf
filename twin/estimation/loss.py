"""How far a run is from the readings."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from twin.engines import AnyArray, Observables
from twin.measurements import Measurements
from twin.screening.noise import count_variance

_SPEED_ERROR = 3.0  # m/s
_SPEED_WEIGHT = 0.1
_OCCUPANCY_ERROR = 0.4  # in the logarithm
_OCCUPANCY_WEIGHT = 0.25
_EMPTY_LOOP = 0.05  # an occupancy below which differences say little
# A speed averaged over fewer vehicles than this says little about the road.
_SPEED_VEHICLES = 10.0


def _error_variance(count: Array, resolution: float) -> Array:
    """Of a simulated count less a measured one: the detector's noise, and the rounding to whole platoons."""
    return count_variance(count) + resolution**2 / 2


def misfit(observed: Observables, measured: Measurements, resolution: float) -> Float[Array, ""]:
    """A negative log likelihood with linear tails, so that no detector pulls harder for being further off.

        sum(H(e / sd)) / 2 + sum(H(cumsum(e) / sd)) / (intervals + 1) + 0.1 sum(H(speed error / 3 m/s))

    for count errors e, each over the deviation sd of its own count. Counts are compared interval by interval, which
    times the inflows, and cumulatively, where the rounding to platoons cancels instead of adding up. The two are
    weighted so that a steady error is counted once. Where there are signals, occupancies are compared too.
    """
    has_count, has_speed = jnp.isfinite(measured.counts), jnp.isfinite(measured.speeds)
    count = jnp.where(has_count, measured.counts, 0.0)
    error = jnp.where(has_count, observed.detector_count - count, 0.0)

    def count_cost(error: Array, count: Array) -> Array:
        variance = _error_variance(count, resolution)
        return jnp.where(has_count, pseudo_huber(error / jnp.sqrt(variance)), 0.0).sum()

    speed_error = jnp.where(has_speed, observed.detector_speed - jnp.nan_to_num(measured.speeds), 0.0)
    speed_cost = (count / (count + _SPEED_VEHICLES) * pseudo_huber(speed_error / _SPEED_ERROR)).sum()
    cumulative_cost = count_cost(error.cumsum(0), count.cumsum(0))
    total = count_cost(error, count) / 2 + cumulative_cost / (len(count) + 1) + _SPEED_WEIGHT * speed_cost
    if observed.detector_occupancy is None:
        return total
    return total + _OCCUPANCY_WEIGHT * _occupancy_cost(observed.detector_occupancy, measured.occupancy)


def _occupancy_cost(simulated: Array, measured: AnyArray) -> Float[Array, ""]:
    """Loops differ in length, so it is the ratio that counts."""
    ratio = (simulated + _EMPTY_LOOP) / (jnp.nan_to_num(measured) + _EMPTY_LOOP)
    return jnp.where(jnp.isfinite(measured), pseudo_huber(jnp.log(ratio) / _OCCUPANCY_ERROR), 0.0).sum()


def pseudo_huber(error: Array) -> Array:
    """H(e) = sqrt(1 + e**2) - 1: e**2 / 2 near zero, and |e| far from it (Charbonnier et al. 1994, ICIP 2:168)."""
    return jnp.sqrt(1 + error**2) - 1
