"""The agents obey meters, speed limits and route advice, as the cells do."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tests.engines.test_cells import DETOUR
from tests.support.roads import Road, chain, engine_of, network_of, parameters_of, steady, with_pairs
from twin.engines import Controls, Parameters
from twin.engines.protocol import NO_LIMIT
from twin.network.corridors import distinct_paths
from twin.network.graph import Corridor

pytestmark = pytest.mark.usefixtures("compile_quickly")


@jax.jit
def controlled(engine, links, inflow, state=None, **actions):
    controls = Controls(jnp.zeros((len(inflow), len(links.capacity))), **actions)
    return engine.simulate(Parameters(links, inflow), controls, state or engine.empty_state(), jax.random.key(0))


def on_link(link, value, intervals, links):
    return jnp.full((intervals, links), NO_LIMIT).at[:, link].set(value)


def test_a_meter_passes_its_rate_and_its_queue_has_the_gradient_of_queueing_theory():
    network, inflow = network_of(chain({}, {})), steady((8, 0.4))
    engine, links = engine_of(network), parameters_of(network)

    def run(rate):
        return controlled(engine, links, inflow, meter_rate=on_link(0, rate, 8, 2))[1]

    assert run(0.25).link_count[2:, 1].mean() == pytest.approx(25, abs=0.3)
    # Departures rise at the rate from 50 s on, and those who leave the second link 50 s later are gone.
    assert jax.grad(lambda rate: run(rate).travel_time)(0.25) == pytest.approx(-(700**2) / 2, rel=0.1)


def test_a_speed_limit_slows_its_link_and_takes_the_capacity_that_the_diagram_says():
    network = network_of(chain({}, {}))
    engine, links, limit = engine_of(network), parameters_of(network), on_link(1, 10.0, 8, 2)[..., None]
    light, heavy = (controlled(engine, links, steady((8, rate)), speed_limit=limit)[1] for rate in (0.2, 0.78))
    np.testing.assert_allclose(light.detector_speed[-1], [20, 10], rtol=0.02)
    assert heavy.link_count[3:, 1].mean() == pytest.approx(100 * 0.2 * 10 * 5 / (10 + 5), rel=0.02)


def test_advice_changes_drivers_paths_and_not_where_they_leave_even_across_a_pause():
    network = network_of(DETOUR)
    network = replace(network, corridors=(Corridor("round", distinct_paths(network, 0, 3, 3)),))
    engine, links = engine_of(network), parameters_of(network)
    inflow, shares = steady((20, [0.3, 0.1]), (10, [0.0, 0.0])), jnp.tile(jnp.array([[0], [1.0]]), (30, 1, 1))
    usual, advised = (controlled(engine, links, inflow, route_share=share * shares)[1] for share in (0.0, 0.6))
    np.testing.assert_allclose(advised.link_exits.sum(axis=0), usual.link_exits.sum(axis=0), atol=12)
    # Of 600 vehicles, a quarter are bound for the end by the main road, and half by the detour already.
    assert (advised.link_count - usual.link_count).sum(axis=0)[5] == pytest.approx(0.6 * 150, abs=8)
    assert advised.advised_count.sum(axis=0)[5] == pytest.approx(0.6 * 450, rel=0.03)

    state, _ = controlled(engine, links, inflow[:15], route_share=0.6 * shares[:15])
    _, resumed = controlled(engine, links, inflow[15:], state, route_share=0.6 * shares[15:])
    np.testing.assert_array_equal(resumed.advised_count, advised.advised_count[15:])


def test_with_destinations_only_those_who_are_bound_that_way_are_advised():
    roads = [Road("a", "b"), Road("b", "c"), Road("c", "d"), Road("b", "c", 4000), Road("b", "e")]
    network = with_pairs(roads, {("a", "d"): 0.2, ("a", "e"): 0.2})
    network = replace(network, corridors=(Corridor("round", ((0, 1, 2), (0, 3, 2))),))
    shares = jnp.tile(jnp.array([[0], [0.5]]), (16, 1, 1))
    engine, inflow = engine_of(network), steady((10, 0.4), (6, 0.0))
    _, observed = controlled(engine, parameters_of(network), inflow, route_share=shares)
    np.testing.assert_allclose(observed.link_count.sum(axis=0), [400, 100, 200, 100, 200], atol=8)


@pytest.mark.parametrize("name", ["agents", "ltm"])
def test_with_no_destinations_what_is_still_to_go_is_what_the_turns_lead_to(name):
    network = network_of(DETOUR)
    engine, links, inflow = engine_of(network, name=name), parameters_of(network), steady((3, [0.3, 0.1]), (9, [0, 0]))
    (state, first), (_, whole) = (controlled(engine, links, each) for each in (inflow[:3], inflow))
    assert first.travel_time + engine.to_go(links, state).time == pytest.approx(float(whole.travel_time), rel=0.04)
