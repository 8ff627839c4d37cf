"""The agents on random networks, against the link transmission model and against finite differences."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tests.support.roads import Road, engine_of, network_of, parameters_of, run, with_pairs

INTERVALS = 9
SEEDS = {"agents": 128, "ltm": 1}
LAYERS, WIDTH = 4, 3
# Demand at each entrance, in veh/s. The roads' capacities are 0.35 to 0.8.
LOADS = {"light": 0.15, "queued": 0.45}
# For finite differences.
STEPS = {"capacity": 0.015, "inflow": 0.015, "toll": 0.15}
LIGHT_STEPS = STEPS | {"capacity": 0.04, "free_speed": 0.5}
TIME, COUNTS = range(2)


def random_network(seed, has_destinations):
    """Layers of nodes, each joined to two of the next. With no loop it can't lock, where any two runs would part."""
    random = np.random.default_rng(seed)
    pairs = [(f"in{row}", f"0.{row}") for row in range(WIDTH)] + [(f"{LAYERS - 1}.{row}", "out") for row in range(2)]
    for layer, row in np.ndindex(LAYERS - 1, WIDTH):
        onward = (row, (row + random.integers(1, WIDTH)) % WIDTH) if layer < LAYERS - 2 else (0, 1)
        pairs += [(f"{layer}.{row}", f"{layer + 1}.{other}") for other in onward]
    roads = [
        Road(
            *ends,
            random.uniform(150, 500),
            random.uniform(12, 25),
            random.uniform(0.35, 0.8),
            random.uniform(0.15, 0.2),
        )
        for ends in pairs
    ]
    if has_destinations:
        return with_pairs(roads, {(f"in{row}", "out"): 0.1 for row in range(WIDTH)})
    return network_of(roads)


def inputs_at(seed, has_destinations, load):
    links = parameters_of(random_network(seed, has_destinations))
    toll, inflow = jnp.zeros_like(links.capacity), jnp.full(WIDTH, load, jnp.float32)
    return {"free_speed": links.free_speed, "capacity": links.capacity, "toll": toll, "inflow": inflow}


@functools.cache
def ensemble(engine_name, seed, has_destinations):
    """From inputs to two objectives, travel time and a random mix of the counts; and to the counts and that time."""
    network = random_network(seed, has_destinations)
    engine = engine_of(network, headroom=1.25, name=engine_name)
    weights = np.random.default_rng(seed).normal(size=len(network.links))

    def means(inputs):
        links = parameters_of(network)._replace(free_speed=inputs["free_speed"], capacity=inputs["capacity"])
        inflow, toll = (jnp.tile(inputs[name], (INTERVALS, 1)) for name in ("inflow", "toll"))
        runs = jax.vmap(lambda seed: run(engine, links, inflow, seed, disutility=toll)[1])(
            jnp.arange(SEEDS[engine_name])
        )
        counts, time = runs.link_count.sum(axis=1).mean(axis=0), runs.travel_time.mean()
        return jnp.array([time, weights @ counts]), (counts, time)

    return jax.jit(means)


@functools.cache
def gradients(seed, has_destinations):
    gradient = jax.jit(jax.jacrev(ensemble("agents", seed, has_destinations), has_aux=True))
    return {name: jax.device_get(gradient(inputs_at(seed, has_destinations, load))[0]) for name, load in LOADS.items()}


def differences(seed, has_destinations, load, name, step):
    """Central differences of the agents' two objectives, by each of one input's values."""
    means, inputs = ensemble("agents", seed, has_destinations), inputs_at(seed, has_destinations, LOADS[load])
    moves = step * np.eye(len(inputs[name]), dtype=np.float32)
    above, below = ([means(inputs | {name: inputs[name] + move})[0] for move in way] for way in (moves, -moves))
    return (np.array(above) - np.array(below)).T / (2 * step)


def cosine(first, second):
    return first @ second / np.linalg.norm(first) / np.linalg.norm(second)


def distance(first, second):
    return np.linalg.norm(first - second) / np.linalg.norm(second)


on_random_networks = pytest.mark.parametrize(("seed", "has_destinations"), [(0, False), (1, False), (2, True)])


@on_random_networks
@pytest.mark.parametrize(("load", "within"), [("light", 0.02), ("queued", 0.1)])
def test_counts_and_travel_times_are_those_of_the_link_transmission_model(seed, has_destinations, load, within):
    """In queues the two differ by design, since a fluid divides at a fork and a platoon blocks it whole."""
    inputs = inputs_at(seed, has_destinations, LOADS[load])
    (counts, time), (fluid_counts, fluid_time) = (ensemble(name, seed, has_destinations)(inputs)[1] for name in SEEDS)

    assert distance(counts, fluid_counts) < within
    assert float(time) == pytest.approx(float(fluid_time), rel=within)


@on_random_networks
@pytest.mark.parametrize(
    ("name", "objectives", "within"),
    [("inflow", [TIME], 0.02), ("free_speed", [TIME], 0.1), ("toll", [TIME, COUNTS], 0.1), ("capacity", [TIME], 0.1)],
)
def test_gradients_are_the_finite_differences_in_light_traffic(seed, has_destinations, name, objectives, within):
    expected = differences(seed, has_destinations, "light", name, LIGHT_STEPS[name])

    for objective in objectives:
        assert distance(gradients(seed, has_destinations)["light"][name][objective], expected[objective]) < within


@on_random_networks
@pytest.mark.parametrize("name", STEPS)
def test_gradients_point_the_way_of_finite_differences_in_queues(seed, has_destinations, name):
    expected = differences(seed, has_destinations, "queued", name, STEPS[name])[TIME]

    gradient = gradients(seed, has_destinations)["queued"][name][TIME]

    assert cosine(gradient, expected) > 0.9
    assert np.linalg.norm(gradient) == pytest.approx(np.linalg.norm(expected), rel=0.3)
