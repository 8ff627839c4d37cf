"""Small networks for tests, and ways to run them."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from twin.engines import Controls, LinkParameters, Parameters
from twin.engines.catalogue import EngineSettings, build_engine
from twin.network import DemandTable, Detectors, Links, Nodes, build_network
from twin.network.trips import with_trips

ENGINES = ("agents", "ltm", "cells")


@dataclass(frozen=True)
class Road:
    start: str
    end: str
    length: float = 1000.0
    free_speed: float = 20.0
    capacity: float = 0.8  # veh/s a lane
    jam_density: float = 0.2  # veh/m a lane
    lanes: int = 1


def chain(*roads):
    """Roads end to end, each given as the keywords of a Road."""
    return [Road(f"n{index}", f"n{index + 1}", **road) for index, road in enumerate(roads)]


def network_of(roads, detectors=None, zones=(), **options):
    """By default every road has a detector at its midpoint. Links are named by their index."""
    names = list(dict.fromkeys(name for road in roads for name in (road.start, road.end)))
    unknown = np.full(len(names), np.nan)
    nodes = Nodes(tuple(names), unknown, unknown, np.isin(names, list(zones)), np.zeros(len(names), bool))
    links = Links(
        ids=tuple(map(str, range(len(roads)))),
        from_node=np.array([names.index(road.start) for road in roads]),
        to_node=np.array([names.index(road.end) for road in roads]),
        length=np.array([road.length for road in roads], float),
        lanes=np.array([road.lanes for road in roads], float),
        free_speed=np.array([road.free_speed for road in roads], float),
        capacity=np.array([road.capacity * road.lanes for road in roads]),
        jam_density=np.array([road.jam_density * road.lanes for road in roads]),
    )
    if detectors is None:
        detectors = [(index, road.length / 2) for index, road in enumerate(roads)]
    placed = Detectors(
        tuple(f"d{index}" for index in range(len(detectors))),
        np.array([link for link, _ in detectors], int),
        np.array([position for _, position in detectors], float),
    )
    return build_network(nodes, links, placed, **{"turn_prior": False, **options})


def with_pairs(roads, rates, **options):
    """The network with a demand table of {(origin, destination): veh/s}, all day."""
    network = network_of(roads, zones={zone for pair in rates for zone in pair}, **options)
    ids, ones = network.nodes.ids, np.ones(len(rates), int)
    origin, destination = (np.array([ids.index(zone) for zone in ends]) for ends in zip(*rates, strict=True))
    table = DemandTable(origin, destination, 0 * ones, 86_400 * ones, np.array(list(rates.values())))
    return with_trips(network, np.arange(len(ids)), ids, table)[0]


def parameters_of(network):
    links, middle = network.links, jnp.full(len(network.links), 2.5, float)
    physical = map(jnp.asarray, (links.free_speed, links.jam_density, links.capacity))
    return LinkParameters(*physical, middle, middle, middle)


def engine_of(network, interval=100.0, headroom=1.0, **settings):
    ceiling = jax.tree.map(lambda values: values * headroom, parameters_of(network))
    return build_engine(network, ceiling, interval, EngineSettings(**{"platoon_size": 1, **settings}))


@jax.jit
def run(engine, links, inflow, seed=0, state=None, disutility=None):
    inflow = jnp.asarray(inflow, float)
    if disutility is None:
        disutility = jnp.zeros((len(inflow), len(links.capacity)))
    state = engine.empty_state() if state is None else state
    return engine.simulate(Parameters(links, inflow), Controls(disutility), state, jax.random.key(seed))


def steady(*periods):
    """Inflow rows from (intervals, rate at each entrance) pairs."""
    return np.concatenate([np.tile(np.atleast_1d(rates), (count, 1)) for count, rates in periods]).astype(float)


def ensemble_mean(engine, measure, seeds):
    """The function (links, inflow) -> mean of measure(observables) over the seeds."""

    def mean(links, inflow):
        return jax.vmap(lambda seed: measure(run(engine, links, inflow, seed)[1]))(jnp.arange(seeds)).mean(axis=0)

    return jax.jit(mean)
