"""The search for prices, by gradient through the simulation."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Float, UInt32

from twin.control.flow_target import Junctions, excess, link_load
from twin.control.limits import Periods, Prices, within_limits
from twin.control.settings import ControlSettings
from twin.engines import Controls, Engine
from twin.engines.compute import compiled, over_members
from twin.engines.seeds import Seeds, as_key
from twin.nowcast import Outlook

# A price must take this many vehicles off the objective, for each logit unit and interval, to be worth setting.
PRICE_COST = 1.0
_FIRST_RATE = 0.5  # logit units
_LAST_RATE = 0.06
# A link is a candidate if its price has at least this share of the effect of the best link's.
_CANDIDATE_SHARE = 0.1
_ADAM = optax.scale_by_adam(b1=0.5, b2=0.9)


class Task(NamedTuple):
    outlook: Outlook
    junctions: Junctions
    periods: Periods
    limit: Float[np.ndarray, " links"]
    in_force: Float[np.ndarray, "intervals links"]
    disutility_per_toll: np.float32


def search_prices(
    engine: Engine,
    task: Task,
    tollable: Bool[np.ndarray, " links"],
    settings: ControlSettings,
    seeds: Seeds,
    out_of_time: Callable[[], bool],
) -> tuple[Prices, Bool[np.ndarray, " links"]]:
    """Unrounded prices within the limits, and the few links chosen to carry them."""
    covers, now = task.periods.covers, task.in_force[settings.lead - 1]
    prices = (covers.T @ task.in_force / covers.sum(axis=0)[:, None]).astype(np.float32)

    def gradient_at(prices: Prices, step: int) -> np.ndarray:
        keys = seeds.of(step).key_data(settings.runs)
        return np.asarray(_gradient(engine, task, prices.astype(np.float32), keys))

    gradient = gradient_at(prices, 0)
    priced = _candidates(gradient, prices, tollable, settings)
    cost = PRICE_COST * task.disutility_per_toll * covers.sum(axis=0)[:, None]
    optimiser = _start(prices)
    for step, rate in enumerate(np.linspace(_FIRST_RATE, _LAST_RATE, settings.iterations)):
        if not priced.any() or (step and out_of_time()):
            break
        gradient = gradient_at(prices, step) if step else gradient
        # At a price of zero the cost resists a move either way.
        gradient = np.where(prices == 0, gradient - gradient.clip(-cost, cost), gradient + cost * np.sign(prices))
        direction, optimiser = _direction(gradient.astype(np.float32), optimiser)
        prices = within_limits(prices - rate / task.disutility_per_toll * np.asarray(direction), priced, now, settings)
    return prices, priced


def prepare_search(engine: Engine, task: Task, settings: ControlSettings) -> None:
    prices = (task.periods.covers.T @ task.in_force).astype(np.float32)
    _gradient.prepare(engine, task, prices, Seeds((0,)).key_data(settings.runs))
    _direction.prepare(prices, _start(prices))


def _candidates(gradient: np.ndarray, prices: Prices, tollable: np.ndarray, settings: ControlSettings) -> np.ndarray:
    slope = gradient.sum(axis=0)
    effect = np.where(tollable, np.abs(slope) if settings.allow_discounts else -slope, 0.0)
    wanted = (effect > 0) & (effect >= _CANDIDATE_SHARE * effect.max())
    rank = np.where(prices.any(axis=0) & tollable, np.inf, np.where(wanted, effect, 0.0))
    return (rank > 0) & np.isin(np.arange(len(rank)), np.argsort(-rank, kind="stable")[: settings.max_links])


@compiled
def _start(prices: Prices) -> optax.OptState:
    return _ADAM.init(prices)


@compiled
def _direction(gradient: Prices, optimiser: optax.OptState) -> tuple[Array, optax.OptState]:
    return _ADAM.update(gradient, optimiser)


@compiled
def _gradient(engine: Engine, task: Task, prices: Prices, seeds: UInt32[np.ndarray, "seeds 2"]) -> Array:
    parameters, state = task.outlook

    def objective(prices: Prices, seed: Array) -> Array:
        controls = Controls(jnp.asarray(task.disutility_per_toll * task.periods.spread(prices, task.in_force)))
        _, observed = engine.simulate(parameters, controls, state, as_key(seed))
        load = link_load(task.junctions, parameters, controls, observed, engine.interval)
        return jnp.sum(excess(load, task.limit, task.periods.covers, engine.interval))

    gradient = over_members(lambda seed: jax.grad(objective)(prices, seed), seeds).mean(axis=0)
    return jnp.where(jnp.isfinite(gradient), gradient, 0.0)
