"""Two equal roads merge into a third. Queueing theory gives the total travel time and its derivatives.

From 450 s, 0.45 + 0.6 veh/s reach a merge that serves 0.8. Its queue grows to 150 vehicles by 1,050 s and clears
187.5 s later: 59,062.5 vehicle-seconds of delay, on top of 100 s for each of 810 vehicles.
"""

import jax
import pytest

from tests.support.roads import ENGINES, Road, engine_of, ensemble_mean, network_of, parameters_of, steady


@pytest.fixture(scope="module", params=ENGINES)
def y_merge(request):
    network = network_of([Road("west", "merge"), Road("south", "merge"), Road("merge", "east")])
    engine = engine_of(network, headroom=1.25, name=request.param)
    travel_time = ensemble_mean(engine, lambda observed: observed.travel_time, 1 if engine.is_deterministic else 8)
    inflow = steady((4, [0.45, 0.0]), (6, [0.45, 0.6]), (10, [0.0, 0.0]))
    total, (by_links, by_inflow) = jax.value_and_grad(travel_time, argnums=(0, 1))(parameters_of(network), inflow)
    return total, by_links, (by_inflow * (inflow > 0)).sum(axis=0)


def test_total_travel_time_is_that_of_queueing_theory(y_merge):
    total, _, _ = y_merge
    assert total == pytest.approx(140_062.5, rel=0.02)


def test_more_demand_costs_its_own_time_and_the_delay_it_causes_others(y_merge):
    _, _, by_demand = y_merge
    assert by_demand.tolist() == pytest.approx([392_500, 352_500], rel=0.05)


def test_a_faster_road_past_the_merge_saves_only_its_own_driving_time(y_merge):
    _, by_links, _ = y_merge
    assert by_links.free_speed[2] == pytest.approx(-810 * 1000 / 20**2, rel=0.05)
