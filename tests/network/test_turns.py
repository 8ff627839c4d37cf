"""The turns, entrances and exits that a table of links implies."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.roads import Road, chain, network_of
from twin.network import build_network

TWO_WAY_STREET = [Road("a", "b"), Road("b", "c"), Road("c", "b"), Road("b", "a")]


def turns_of(network):
    return set(zip(*(links.tolist() for links in network.turns.pairs()), strict=True))


def shares_from(network, link):
    """By next link, with "exit" for leaving the network."""
    turns = network.turns
    return {
        "exit" if turns.is_exit[option, link] else turns.target[option, link]: np.exp(turns.preference[option, link])
        for option in np.flatnonzero(turns.exists[:, link])
    }


def with_nodes(network, **changes):
    nodes = replace(network.nodes, **{name: np.array(values) for name, values in changes.items()})
    return build_network(nodes, network.links, network.detectors)


def test_traffic_joins_where_nothing_leads_in_and_leaves_where_nothing_leads_on():
    network = network_of(chain({}, {}, {}))

    assert turns_of(network) == {(0, 1), (1, 2)}
    assert (network.entrances.tolist(), network.exits.tolist()) == ([0], [2])


def test_a_zone_on_a_through_road_lets_traffic_join_leave_and_pass():
    network = network_of(chain({}, {}), zones=("n1",))

    assert (network.entrances.tolist(), network.exits.tolist()) == ([0, 1], [0, 1])
    assert shares_from(network, 0) == pytest.approx({1: 0.8, "exit": 0.2})


def test_no_trip_passes_through_a_centroid():
    network = with_nodes(network_of(chain({}, {}), zones=("n1",)), is_centroid=[False, True, False])

    assert turns_of(network) == set()
    assert (network.entrances.tolist(), network.exits.tolist()) == ([0, 1], [0, 1])


def test_without_u_turns_the_ends_of_a_two_way_street_are_entrances_and_exits():
    network = network_of(TWO_WAY_STREET)

    assert turns_of(network) == {(0, 1), (2, 3)}
    assert (network.entrances.tolist(), network.exits.tolist()) == ([0, 2], [1, 3])


def test_with_u_turns_traffic_joins_and_leaves_a_two_way_street_only_at_zones():
    network = network_of(TWO_WAY_STREET, zones=("a",), u_turns=True)

    assert turns_of(network) == {(0, 1), (0, 3), (1, 2), (2, 1), (2, 3), (3, 0)}
    assert (network.entrances.tolist(), network.exits.tolist()) == ([0], [3])


def test_parallel_roads_are_separate_choices():
    network = network_of([Road("a", "b"), Road("b", "c"), Road("b", "c", lanes=3)])

    assert shares_from(network, 0) == pytest.approx({1: 0.5, 2: 0.5})


def test_before_calibration_shares_go_with_the_square_of_capacity():
    network = network_of([Road("a", "b", lanes=4), Road("b", "c", lanes=4), Road("b", "ramp")], turn_prior=True)

    assert shares_from(network, 0) == pytest.approx({1: 16 / 17, 2: 1 / 17})


def test_before_calibration_going_straight_is_likelier_than_turning():
    junction = network_of([Road("west", "middle"), Road("middle", "east"), Road("middle", "north")])

    shares = shares_from(with_nodes(junction, x=[-1.0, 0.0, 1.0, 0.0], y=[0.0, 0.0, 0.0, 1.0]), 0)

    assert shares[1] / shares[2] == pytest.approx(np.e)
