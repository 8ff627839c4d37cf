"""Choices follow the logit and merges follow priority, whichever way they are drawn."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tests.support.roads import Road, engine_of, network_of, parameters_of, run, steady

CROSSING = network_of([Road(*ends, 200.0) for ends in (("a", "m"), ("b", "m"), ("m", "f"), ("f", "c"), ("f", "d"))])
SEEDS, VEHICLES = 200, 200
SHARE = 1 / (1 + np.exp(-1.0))  # of an option that is better by one logit unit

for_both_kinds_of_draw = pytest.mark.parametrize("draws", ["even", "independent"])


@jax.jit
def ensemble_counts(engine, links, inflow):
    return jax.vmap(lambda seed: run(engine, links, inflow, seed)[1].link_count)(jnp.arange(SEEDS))


@functools.cache
def counts_on_the_better_branch(draws):
    links = parameters_of(CROSSING)
    links = links._replace(choice_weight=links.choice_weight.at[4].add(1.0))
    inflow = steady((4, [VEHICLES / 400, 0.0]), (1, [0.0, 0.0]))
    return np.asarray(ensemble_counts(engine_of(CROSSING, draws=draws), links, inflow))[..., 3].sum(axis=1)


@for_both_kinds_of_draw
def test_drivers_split_by_the_logit(draws):
    standard_error = np.sqrt(VEHICLES * SHARE * (1 - SHARE) / SEEDS)

    assert counts_on_the_better_branch(draws).mean() == pytest.approx(VEHICLES * SHARE, abs=3 * standard_error)


def test_even_draws_have_under_a_tenth_of_the_binomial_variance_of_independent_ones():
    binomial = VEHICLES * SHARE * (1 - SHARE)

    assert counts_on_the_better_branch("independent").var() == pytest.approx(binomial, rel=3 * np.sqrt(2 / SEEDS))
    assert counts_on_the_better_branch("even").var() < binomial / 10


@for_both_kinds_of_draw
def test_two_queues_share_a_merge_by_the_logit_of_their_priorities(draws):
    links = parameters_of(CROSSING)
    links = links._replace(merge_priority=links.merge_priority.at[0].add(1.0), capacity=links.capacity.at[2].set(0.3))

    counts = ensemble_counts(engine_of(CROSSING, draws=draws), links, steady((5, [0.8, 0.8])))

    flows = np.asarray(counts)[:, 2:, :2].mean(axis=(0, 1)) / 100
    assert flows.tolist() == pytest.approx([0.3 * SHARE, 0.3 * (1 - SHARE)], rel=0.03)
