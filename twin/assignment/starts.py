"""Where a static solution can start the dynamic twin."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from twin.assignment.costs import Delays
from twin.assignment.equilibrium import Equilibrium, Problem, solve
from twin.assignment.paths import Graph, Pairs
from twin.network import Network, Trips, Turns

_GAP, _ITERATIONS = 1e-3, 20
_DOUBT = 0.1  # the weight left to the turning shares that the roads' sizes suggest


def plain_problem(network: Network, rates: Float[np.ndarray, "origins destinations"]) -> Problem:
    origin, destination = np.nonzero(rates)
    pairs, fixed = Pairs(origin, destination, 0 * origin), np.zeros((1, len(network.links)))
    return Problem(Graph.of(network), Delays.of(network.links), pairs, rates[origin, destination].astype(float), fixed)


def marginal_tolls(optimum: Equilibrium, delays: Delays) -> Float[np.ndarray, " links"]:
    """Seconds: the delay that a vehicle causes the others. Charged as tolls, they make the optimum an equilibrium."""
    return optimum.link_flow * delays.slope(optimum.link_flow)


def starting_tolls(network: Network, rates: Float[np.ndarray, "origins destinations"]) -> Float[np.ndarray, " links"]:
    problem = plain_problem(network, rates)
    return marginal_tolls(solve(problem.for_optimum(), _GAP, _ITERATIONS), problem.delays)


def equilibrium_turns(network: Network, trips: Trips) -> Turns:
    """The network's turns, with the shares of the equilibrium of `trips` in their busiest hour."""
    turns = network.turns
    found = solve(plain_problem(replace(network, trips=trips), trips.busiest_hour()), _GAP, _ITERATIONS)
    by_link, (source, target) = found.incidence.tocsc(), turns.pairs()
    # A path passes each node once, so one that has two links which meet turns from the one into the other.
    flow = np.zeros(turns.target.shape)
    flow[turns.exists & ~turns.is_exit] = by_link[:, source].multiply(by_link[:, target]).T @ found.path_flow
    flow += turns.is_exit * (found.link_flow - flow.sum(axis=0)).clip(0)
    total = flow.sum(axis=0)
    shares = np.where(total > 0, (1 - _DOUBT) * flow / np.maximum(total, 1e-12), 0.0) + _DOUBT * np.exp(
        turns.preference
    )
    with np.errstate(divide="ignore"):
        return replace(turns, preference=np.log(shares / shares.sum(axis=0)))
