"""What holds on any network, with any parameters and any demand.

Every new array shape costs a compilation, so there are a few random networks and many draws of everything else.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.roads import Road, engine_of, network_of, parameters_of, run
from twin.engines import Engine, LinkParameters
from twin.engines.agents.settings import shortest_reaction
from twin.engines.agents.tables import ROAD

STEPS = 240
HEADROOM = 1.25
# A seed, the range of link lengths in metres, and the engine's settings.
TOWNS = {
    "single vehicles": (0, (8.0, 400.0), {"platoon_size": 1}),
    "platoons on short links": (1, (5.0, 100.0), {"platoon_size": 4, "patience_s": 10.0}),
    "independent draws": (2, (8.0, 400.0), {"platoon_size": 2, "draws": "independent", "patience_s": 0.0}),
}

in_every_town = pytest.mark.parametrize("town", TOWNS)
conditions = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 2**31 - 1),
        "spread": st.floats(0.0, 1.0),  # how far the parameters stray from the links' own
        "load": st.sampled_from([0.05, 0.2, 0.5, 1.0, 2.0]),  # the highest demand, over the entrance's capacity
    }
)


class Scenario(NamedTuple):
    engine: Engine
    links: LinkParameters
    inflow: np.ndarray
    disutility: np.ndarray
    seed: int


@functools.cache
def random_town(name):
    """A ring with random chords, two roads in, one out and two zones. Its engine's interval is a reaction time."""
    seed, lengths, options = TOWNS[name]
    random, nodes = np.random.default_rng(seed), 6
    pairs = [(node, (node + 1) % nodes) for node in range(nodes)]
    pairs += [random.choice(nodes, 2, replace=False) for _ in range(6)]
    pairs += [("in", random.integers(nodes)), ("in", random.integers(nodes)), (random.integers(nodes), "out")]
    roads = [
        Road(
            str(start),
            str(end),
            length=np.exp(random.uniform(*np.log(lengths))),
            free_speed=random.uniform(10.0, 30.0),
            capacity=random.uniform(0.3, 0.6),
            jam_density=random.uniform(0.12, 0.2),
            lanes=random.integers(1, 4),
        )
        for start, end in pairs
    ]
    network = network_of(roads, zones=("0", "3"))
    ceiling = jax.tree.map(lambda values: values * HEADROOM, parameters_of(network))
    step = options["platoon_size"] * shortest_reaction(network.links, ceiling)
    return network, engine_of(network, interval=step, headroom=HEADROOM, **options)


def random_scenario(town, seed, spread, load):
    network, engine = random_town(town)
    random, size = np.random.default_rng(seed), len(network.links)
    physical = [values * random.uniform(0.5, HEADROOM, size) ** spread for values in parameters_of(network)[:3]]
    links = LinkParameters(*physical, *jnp.asarray(random.uniform(0.0, 5.0 * spread, (3, size))))
    periods = random.uniform(-0.3, 1.0, (4, len(network.entrances))).clip(0.0)
    inflow = np.repeat(load * periods * network.links.capacity[network.entrances], STEPS // 4, axis=0)
    disutility = np.repeat(random.uniform(-1.0, 3.0, (4, size)), STEPS // 4, axis=0)
    return Scenario(engine, links, inflow, disutility, seed)


@jax.jit
def step_by_step(scenario):
    """The state after every step and what was observed in it, from a run that is resumed at each."""
    engine, links, inflow, disutility, seed = scenario

    def advance(state, given):
        state, observed = run(engine, links, given[0][None], seed, state, given[1][None])
        return state, (state, jax.tree.map(lambda values: values[0], observed))

    return jax.lax.scan(advance, engine.empty_state(), (inflow, disutility))[1]


def history(scenario):
    return jax.device_get(step_by_step(scenario))


@in_every_town
@settings(max_examples=30, deadline=None)
@given(conditions=conditions)
def test_every_vehicle_is_waiting_driving_or_gone(town, conditions):
    scenario = random_scenario(town, **conditions)
    states, observed = history(scenario)
    engine = scenario.engine

    arrived = np.cumsum(scenario.inflow, axis=0) * engine.interval
    admitted = np.cumsum(observed.admitted, axis=0)
    np.testing.assert_allclose(admitted + states.backlog, arrived, rtol=1e-4, atol=1e-3)
    assert (admitted <= arrived + engine.resolution).all()

    driving = jax.vmap(engine.presence)(states).vehicles.sum(axis=(1, 2))
    gone = np.cumsum(observed.link_exits.sum(axis=1))
    np.testing.assert_array_equal(driving + gone, admitted.sum(axis=1))


@in_every_town
@settings(max_examples=30, deadline=None)
@given(conditions=conditions)
def test_platoons_reach_the_end_of_a_link_in_order_and_none_is_counted_twice(town, conditions):
    scenario = random_scenario(town, **conditions)
    states, observed = history(scenario)
    first_slot = np.asarray(scenario.engine.layout.topology.roads).view(ROAD)[:, 0]["first_slot"]

    for step, link in zip(*np.nonzero(states.platoons), strict=True):
        first = first_slot[link] + states.holes[step, link] + states.lent[step, link]
        to_drive = states.remaining[step, first : first + states.platoons[step, link]]
        assert (np.diff(to_drive) >= 0).all()
        assert to_drive[-1] <= 1 + 1e-3
    assert (observed.link_count >= 0).all()
    assert (np.cumsum(observed.link_exits - observed.link_count, axis=0) <= 0).all()


@in_every_town
@settings(max_examples=30, deadline=None)
@given(conditions=conditions)
def test_no_link_overflows_or_gives_an_impossible_reading_within_the_ceiling(town, conditions):
    scenario = random_scenario(town, **conditions)
    _, observed = history(scenario)

    assert not observed.overflows.any()
    assert all(np.isfinite(values).all() for values in jax.tree.leaves(observed))
    assert (observed.detector_speed >= 0).all()
    assert (observed.detector_speed <= np.asarray(scenario.links.free_speed) * (1 + 1e-5)).all()


@in_every_town
@settings(max_examples=10, deadline=None)
@given(conditions=conditions)
def test_a_run_resumed_after_every_step_equals_the_whole_run(town, conditions):
    scenario = random_scenario(town, **conditions)
    states, observed = history(scenario)

    engine, links, inflow, disutility, seed = scenario
    state, whole = run(engine, links, inflow, seed, disutility=disutility)

    jax.tree.map(np.testing.assert_array_equal, jax.tree.map(lambda values: values[-1], states), state)
    # The two are compiled apart, so sums may round differently. A distance is a difference of sums near 10 km.
    for name, resumed, expected in zip(whole._fields, jax.tree.leaves(observed), whole, strict=False):
        np.testing.assert_allclose(resumed, expected, rtol=1e-5, atol=0.05 if name == "link_distance" else 1e-3)


@in_every_town
@settings(max_examples=10, deadline=None)
@given(conditions=conditions)
def test_a_blocked_platoon_loses_patience_no_faster_than_time_passes(town, conditions):
    scenario = random_scenario(town, **conditions)
    states, _ = history(scenario)

    is_same_wait = (states.patience[1:] > 0) & (np.diff(states.choice_phase, axis=0) == 0)
    lost = -np.diff(states.patience, axis=0) * is_same_wait
    assert lost.max() <= scenario.engine.interval + 1e-3
