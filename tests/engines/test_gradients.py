"""Gradients against theory, and against central differences of the ensemble mean."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import pytest

from tests.support.roads import (
    Road,
    chain,
    engine_of,
    ensemble_mean,
    network_of,
    parameters_of,
    run,
    steady,
)
from twin.engines import LinkParameters

# Two roads merge into a bottleneck, which ends at a zone and a fork.
WEST, SOUTH, TRUNK, LEFT, RIGHT = range(5)
JUNCTIONS = network_of(
    [
        Road("west", "merge", 400.0),
        Road("south", "merge", 400.0),
        Road("merge", "fork", 600.0, capacity=0.5),
        Road("fork", "left", 400.0),
        Road("fork", "right", 400.0),
    ],
    zones=("fork",),
)
INTERVALS = 6
SEEDS = 1024


class Measure(NamedTuple):
    """An observable of one link, or of all, summed over the run."""

    name: str
    link: int | None = None


TRAVEL_TIME = Measure("travel_time")


def situation(name):
    """Every input that can be differentiated, by name."""
    inputs = {**parameters_of(JUNCTIONS)._asdict(), "toll": jnp.zeros(5)}
    demand = {"free": (0.2, 0.15), "two queues": (0.45, 0.4), "one queue": (0.5, 0.15), "blocked fork": (0.2, 0.2)}
    if name == "blocked fork":
        inputs["capacity"] = inputs["capacity"].at[RIGHT].set(0.12)
        inputs["jam_density"] = inputs["jam_density"].at[RIGHT].set(0.05)
    return {**inputs, "inflow": jnp.array([*demand[name], 0.0, 0.0])}


@functools.cache
def ensemble():
    """The means and their pullback. One compilation serves every case."""
    engine = engine_of(JUNCTIONS, headroom=1.25)

    def member(inputs, seed):
        links = LinkParameters(*(inputs[name] for name in LinkParameters._fields))
        inflow, toll = (jnp.tile(inputs[name], (INTERVALS, 1)) for name in ("inflow", "toll"))
        _, observed = run(engine, links, inflow, seed, disutility=toll)
        totals = {name: values.sum(axis=0) for name, values in observed._asdict().items() if values is not None}
        return {**totals, "travel_time": observed.travel_time}

    def means(inputs):
        members = jax.vmap(member, (None, 0))(inputs, jnp.arange(SEEDS))
        return jax.tree.map(lambda values: values.mean(axis=0), members)

    return jax.jit(means), jax.jit(lambda inputs, weights: jax.vjp(means, inputs)[1](weights)[0])


def slopes(traffic, parameter, link, change, measure):
    """The gradient of `measure` by one link's parameter, and the central difference over plus and minus `change`."""
    means, pull_back = ensemble()
    inputs, index = situation(traffic), () if measure.link is None else measure.link
    above, below = (means({**inputs, parameter: inputs[parameter].at[link].add(by)}) for by in (change, -change))
    weights = jax.tree.map(jnp.zeros_like, above)
    weights[measure.name] = weights[measure.name].at[index].set(1.0)
    difference = (above[measure.name] - below[measure.name])[index] / (2 * change)
    return float(pull_back(inputs, weights)[parameter][link]), float(difference)


# What changes, in which traffic, on which link and by how much; what is measured; and which way it must go.
EFFECTS = {
    "a faster road takes less time": ("free", "free_speed", TRUNK, 1.0, TRAVEL_TIME, -1),
    "a faster road reads faster": ("free", "free_speed", TRUNK, 1.0, Measure("detector_speed", TRUNK), +1),
    "a denser queue spills back less": ("blocked fork", "jam_density", TRUNK, 0.02, Measure("link_time", WEST), -1),
    "a denser queue takes in more": ("blocked fork", "jam_density", TRUNK, 0.02, Measure("link_count", TRUNK), +1),
    "a wider bottleneck cuts delay": ("two queues", "capacity", TRUNK, 0.025, TRAVEL_TIME, -1),
    "a wider bottleneck passes more": ("two queues", "capacity", TRUNK, 0.025, Measure("link_count", LEFT), +1),
    "a wider branch frees the other": ("blocked fork", "capacity", RIGHT, 0.01, Measure("link_count", LEFT), +1),
    "an avoided road carries less": ("free", "choice_weight", RIGHT, 0.2, Measure("link_count", RIGHT), -1),
    "its alternative carries more": ("free", "choice_weight", RIGHT, 0.2, Measure("link_count", LEFT), +1),
    "an avoided exit takes fewer": ("free", "exit_weight", TRUNK, 0.2, Measure("link_exits", TRUNK), -1),
    "the roads past it carry more": ("free", "exit_weight", TRUNK, 0.2, Measure("link_count", LEFT), +1),
    "a queue with priority moves more": ("two queues", "merge_priority", WEST, 0.2, Measure("link_count", WEST), +1),
    "its rival moves less": ("two queues", "merge_priority", WEST, 0.2, Measure("link_count", SOUTH), -1),
    "demand shows two nodes on": ("free", "inflow", WEST, 0.02, Measure("link_count", LEFT), +1),
    "demand lengthens a queue": ("two queues", "inflow", WEST, 0.02, TRAVEL_TIME, +1),
    "a toll turns traffic away": ("free", "toll", LEFT, 0.2, Measure("link_count", LEFT), -1),
    "a toll on a bottleneck cuts delay": ("blocked fork", "toll", RIGHT, 0.2, TRAVEL_TIME, -1),
}


@pytest.mark.parametrize("effect", EFFECTS)
def test_the_gradient_agrees_with_finite_differences_of_the_ensemble_mean(effect):
    *case, direction = EFFECTS[effect]

    gradient, difference = slopes(*case)

    assert direction * difference > 0
    assert gradient == pytest.approx(difference, rel=0.05)


# Effects that a gradient can put on the wrong link, or miss, while that of total travel time is right.
LOCAL_EFFECTS = {
    "a light road beside a queue": ("one queue", "capacity", TRUNK, 0.025, Measure("link_count", WEST)),
    "time on a link with a full entrance": ("two queues", "inflow", WEST, 0.02, Measure("link_time", WEST)),
    "exits that come sooner": ("two queues", "capacity", TRUNK, 0.025, Measure("link_exits", TRUNK)),
}


@pytest.mark.parametrize("effect", LOCAL_EFFECTS)
def test_the_gradient_puts_an_effect_where_it_happens(effect):
    gradient, difference = slopes(*LOCAL_EFFECTS[effect])

    assert gradient == pytest.approx(difference, rel=0.05)


def test_a_faster_first_link_raises_the_count_beyond_the_node():
    """The second link's midpoint has counted flow * (time - 1000 / first speed - 500 / second speed)."""
    network, flow = network_of(chain({}, {})), 0.4
    engine = engine_of(network, headroom=1.25)
    count = ensemble_mean(engine, lambda seen: seen.detector_count[:, 1].sum(), seeds=8)

    by_links, by_inflow = jax.grad(count, argnums=(0, 1))(parameters_of(network), steady((3, flow)))

    assert by_links.free_speed[0] == pytest.approx(flow * 1000 / 20**2, rel=0.05)
    assert by_inflow.sum() == pytest.approx(300 - 1500 / 20, rel=0.05)
