"""The kernel's own: storage on short links, a tape, and cases that must end in a defined way."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tests.support.roads import Road, chain, engine_of, ensemble_mean, network_of, parameters_of, run, steady
from twin.engines import Controls, Parameters
from twin.engines.agents import memory

MERGE = network_of([Road("west", "merge"), Road("south", "merge"), Road("merge", "east")])


@pytest.mark.parametrize("platoon", [1, 5, 10])
@pytest.mark.parametrize("pieces", [1, 7, 30, 125, 400])
def test_a_road_stores_the_same_queue_however_it_is_cut(platoon, pieces):
    """A kilometre at 0.2 veh/m, between a road in and one that is shut."""
    network = network_of(chain({"length": 200.0}, *[{"length": 1000.0 / pieces}] * pieces, {"length": 200.0}))
    engine, links = engine_of(network, platoon_size=platoon), parameters_of(network)
    shut = links._replace(capacity=links.capacity.at[-1].set(1e-6))

    stored = ensemble_mean(engine, lambda seen: seen.link_time[-1, :-1].sum() / 100, 16)(shut, steady((12, 0.7)))

    assert stored == pytest.approx(1200 * 0.2, rel=0.02)


def ring(length, count):
    """A ring with a way in and no way out."""
    roads = [Road(f"n{index}", f"n{(index + 1) % count}", length) for index in range(count)]
    network = network_of([Road("in", "n0", 200.0), *roads])
    return engine_of(network), parameters_of(network)


@pytest.mark.parametrize("length", [1.0, 100.0], ids=["1 m links", "100 m links"])
def test_a_ring_locks_solid_and_the_run_still_covers_every_interval(length):
    engine, links = ring(length, 12)
    inflow = steady((30, 0.5))

    state, observed = run(engine, links, inflow)
    by_inflow = jax.grad(lambda inflow: run(engine, links, inflow)[1].travel_time)(inflow)

    held = state.platoons.sum()
    assert held == pytest.approx(0.2 * (200 + 12 * length), abs=2)
    assert held + state.backlog[0] == pytest.approx(1500)
    assert not observed.link_count[-1].any()
    assert observed.link_time[-1].sum() == pytest.approx(100 * held)
    # Nobody ever leaves, so each vehicle counts from its arrival to the end.
    assert observed.travel_time == pytest.approx(0.5 * 3000**2 / 2, rel=0.01)
    assert np.isfinite(by_inflow).all()


def travel_times_and_gradients(engine):
    def travel_time(links, load):
        inflow = load * steady((10, [0.45, 0.6]))
        parameters, controls = Parameters(links, inflow), Controls(jnp.zeros((10, 3)))
        return engine.simulate(parameters, controls, engine.empty_state(), jax.random.key(0))[1].travel_time

    loads = jnp.array([0.001, 1.0])
    return jax.device_get(jax.jit(jax.vmap(jax.value_and_grad(travel_time), (None, 0)))(parameters_of(MERGE), loads))


@pytest.mark.parametrize("lengths", [(2, 2), (100, 10**5), (10**5, 100)], ids=["both", "events", "passings"])
def test_a_tape_that_fills_up_gives_the_same_run_and_gradient(monkeypatch, lengths):
    expected = travel_times_and_gradients(engine_of(MERGE))
    monkeypatch.setattr(memory, "first_tape_lengths", lambda *_: memory.TapeLengths(*lengths))

    jax.tree.map(np.testing.assert_array_equal, travel_times_and_gradients(engine_of(MERGE)), expected)


def test_a_road_carries_four_times_the_capacity_that_its_engine_was_built_for():
    network = network_of(chain(*[{"capacity": 0.5, "length": 300.0}] * 4))
    links = parameters_of(network)

    observed = run(engine_of(network), links._replace(capacity=4 * links.capacity), steady((6, 3.0)))[1]

    assert observed.link_exits[-1].sum() == pytest.approx(200, abs=1)


@pytest.mark.parametrize("name", ["free_speed", "jam_density", "capacity", "choice_weight", "merge_priority"])
def test_a_parameter_that_is_not_a_number_shows_in_the_results(name):
    links = parameters_of(MERGE)
    links = links._replace(**{name: getattr(links, name).at[2].set(np.nan)})

    assert np.isnan(run(engine_of(MERGE), links, steady((10, [0.45, 0.6])))[1].travel_time)


def test_a_state_of_nonsense_ends_in_a_run_and_not_a_crash():
    engine, random = engine_of(MERGE), np.random.default_rng(0)
    for _ in range(50):
        state = jax.tree.map(
            lambda each: random.integers(-999, 999, each.shape).astype(each.dtype), engine.empty_state()
        )

        observed = run(engine, parameters_of(MERGE), steady((10, [0.45, 0.6])), state=state)[1]

        assert observed.link_exits.sum() <= 0.8 * 1000 + 1


def test_a_state_of_another_engine_is_refused():
    other = engine_of(MERGE, platoon_size=5).empty_state()

    with pytest.raises(ValueError, match="the state is not this engine's"):
        run(engine_of(MERGE), parameters_of(MERGE), steady((10, [0.45, 0.6])), state=other)
