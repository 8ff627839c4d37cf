"""A bottleneck with a capacity drop, against a point queue that is served at the lower rate."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tests.support.roads import chain, engine_of, network_of, parameters_of, steady
from twin.engines import Controls, Parameters
from twin.engines.laws import steady_conditions

INTERVAL, CAPACITY, DROP = 300.0, 1.6, 0.1
DISCHARGE = (1 - DROP) * CAPACITY
BETWEEN = (CAPACITY + DISCHARGE) / 2

for_each_platoon_size = pytest.mark.parametrize("platoon", [1, 5])


@functools.cache
def road(platoon):
    """Three lanes narrow to two."""
    network = network_of(chain({"length": 1000.0, "lanes": 3}, {"length": 5000.0, "lanes": 3}, {"lanes": 2}))
    return engine_of(network, INTERVAL, headroom=1.1, platoon_size=platoon), parameters_of(network)


@jax.jit
def run(engine, links, inflow, meter=1e3, state=None):
    conditions, none = steady_conditions(len(inflow), 3), jnp.zeros((len(inflow), 3))
    conditions = conditions._replace(capacity_drop=none.at[:, 2].set(DROP))
    controls = Controls(none, meter_rate=(none + 1e3).at[:, 0].set(meter))
    state = engine.empty_state() if state is None else state
    return engine.simulate(Parameters(links, inflow, conditions), controls, state, jax.random.key(0))


def outflow(platoon, *periods):
    return np.asarray(run(*road(platoon), steady(*periods))[1].link_count[:, 2]) / INTERVAL


@for_each_platoon_size
def test_a_demand_between_the_two_capacities_sustains_a_queue_and_does_not_start_one(platoon):
    assert outflow(platoon, (12, BETWEEN))[3:].mean() == pytest.approx(BETWEEN, rel=0.01)
    assert outflow(platoon, (2, 1.9), (10, BETWEEN))[3:].mean() == pytest.approx(DISCHARGE, rel=0.01)


@for_each_platoon_size
def test_the_full_capacity_returns_once_the_queue_has_gone(platoon):
    assert outflow(platoon, (2, 1.9), (3, 0.4), (7, BETWEEN))[7:].mean() == pytest.approx(BETWEEN, rel=0.01)


def test_a_meter_that_prevents_the_breakdown_saves_what_queueing_theory_says():
    def point_queue(rate):
        """1.9 veh/s for half an hour, and then none."""
        return (1.9 - rate) * 1800 * (1.9 * 1800 / rate) / 2

    free, metered = (run(*road(1), steady((6, 1.9), (6, 0.0)), rate)[1].travel_time for rate in (1e3, 0.99 * CAPACITY))
    # The first two minutes pass at the full capacity, and all who come later gain by that.
    head_start = 120 * DROP * CAPACITY * 1.9 * 1800 / DISCHARGE
    assert free - metered == pytest.approx(point_queue(DISCHARGE) - head_start - point_queue(0.99 * CAPACITY), rel=0.05)


def test_a_breakdown_lasts_from_one_run_into_the_next():
    inflow = steady((4, 1.9))
    state, _ = run(*road(1), inflow)
    assert run(*road(1), inflow, state=state)[1].link_count[0, 2] == pytest.approx(DISCHARGE * INTERVAL, abs=2)


def test_the_gradient_of_the_delay_is_that_of_the_lower_capacity():
    engine, links = road(1)

    def time(capacity):
        return run(engine, links._replace(capacity=links.capacity.at[2].set(capacity)), steady((6, 1.9), (6, 0.0)))[
            1
        ].travel_time

    difference = float(time(CAPACITY + 0.03) - time(CAPACITY - 0.03)) / 0.06
    assert float(jax.grad(time)(CAPACITY)) == pytest.approx(difference, rel=0.04)
