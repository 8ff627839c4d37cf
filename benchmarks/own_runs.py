"""The twin's side of each race against a peer: its agents, with default settings."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import polars as pl

from benchmarks.common import peak_gib, seconds_of
from benchmarks.seo_chicago import CHOICE_SCALE, DURATION, PLATOON, blocked_roads, network_of, scenario
from twin.engines import AnyArray, Controls, Engine, Observables, Parameters, State
from twin.engines.agents.launchers.compiling import entry_point
from twin.engines.catalogue import EngineSettings, build_engine
from twin.estimation import CalibrationSettings, link_ranges
from twin.measurements import INTERVAL
from twin.network import Network
from twin.network.trips import at_entrances
from twin.runtime.compilation import compiled
from twin.runtime.devices import ComputeSettings, use_devices

SEO_CHOICE: dict[str, Any] = {"value_of_time_spread": 0, "choice_scale_s": CHOICE_SCALE, "route_memory_s": 0}


def engine_and_demand(network: Network, duration: int, settings: EngineSettings) -> tuple[Engine, Parameters]:
    """The network's own parameters, and its demand table from time zero."""
    assert network.trips is not None
    links = link_ranges(network, CalibrationSettings()).default
    rates = [network.trips.between(start, start + INTERVAL).sum(axis=1) for start in range(0, duration, INTERVAL)]
    inflow = at_entrances(network, np.array(rates)).astype(np.float32)
    return build_engine(network, links, INTERVAL, settings), Parameters(links, inflow)


def posed(network: Network, duration: int, settings: EngineSettings) -> tuple[Engine, Parameters, AnyArray, State]:
    """The arguments of `simulate`, for an empty network with no tolls."""
    use_devices(ComputeSettings())
    engine, parameters = engine_and_demand(network, duration, settings)
    tolls = np.zeros((duration // INTERVAL, len(network.links)), np.float32)
    return jax.device_put((engine, parameters, tolls, engine.empty_state()))


def _observed(engine: Engine, parameters: Parameters, tolls: Any, state: State) -> Observables:
    return engine.simulate(parameters, Controls(tolls), state, jax.random.key(0))[1]


def _travel_time(engine: Engine, parameters: Parameters, tolls: Any, state: State) -> jax.Array:
    return _observed(engine, parameters, tolls, state).travel_time


simulate = compiled(_observed)
_value = compiled(_travel_time)
_value_and_gradient = compiled(jax.value_and_grad(_travel_time, argnums=2))


def warm_seconds(call: Callable[[], object], repeats: int) -> float:
    """The median time, once nothing is left to compile beside it."""
    call()
    entry_point("backward")
    return seconds_of(call, repeats)


def events_in(observed: Observables, platoon: int) -> float:
    """One for each link that a platoon enters, counted at the link's midpoint."""
    return float(np.sum(observed.link_count, dtype=float)) / platoon


def forward(given: tuple[Engine, Parameters, AnyArray, State], repeats: int) -> dict[str, float]:
    observed, platoon = simulate(*given), int(given[0].resolution)
    seconds, events = warm_seconds(lambda: simulate(*given), repeats), events_in(observed, platoon)
    return {
        "twin_s": seconds,
        "ns_an_event": 1e9 * seconds / events,
        "twin_vehicles": float(observed.admitted.sum()),
        "twin_arrived": float(observed.link_exits.sum()),
        "twin_link_entries": platoon * events,
        "twin_vehicle_hours": float(observed.travel_time) / 3600,
    }


def _seo_chicago() -> tuple[Engine, Parameters, AnyArray, State]:
    return posed(network_of(scenario()), DURATION, EngineSettings(platoon_size=PLATOON, **SEO_CHOICE))


def chicago_forward() -> dict[str, float]:
    return forward(_seo_chicago(), 9)


def chicago_gradient() -> dict[str, float]:
    """Of total travel time by every link's toll in every interval, with all of drivers' reaction to congestion."""
    given = _seo_chicago()
    _, gradient = _value_and_gradient(*given)
    if not (np.isfinite(gradient).all() and np.any(gradient)):
        raise SystemExit("The twin's gradient is zero or not finite, so its time would mean nothing.")
    return {
        "twin_value_s": warm_seconds(lambda: _value(*given), 9),
        "twin_gradient_s": warm_seconds(lambda: _value_and_gradient(*given), 9),
        "twin_gib": peak_gib(),
    }


def queues(links: pl.DataFrame, platoon: int) -> list[float]:
    """The vehicles that stand on each of the blocked roads."""
    given = blocked_roads(links)
    observed = simulate(*posed(network_of(given), DURATION, EngineSettings(platoon_size=platoon)))
    return (observed.link_time[-1, : len(given.pairs)] / INTERVAL).tolist()


def chicago_queues() -> list[float]:
    return queues(scenario().links, PLATOON)
