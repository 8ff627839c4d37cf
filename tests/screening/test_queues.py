"""A queue is one thing along a road, with a head, a tail and a length."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from tests.support.roads import chain, network_of
from twin.network.main_roads import NO_LINK, MainRoads
from twin.screening.queues import queued_share, queues_along

NETWORK = network_of(chain(*[{"length": 500.0, "free_speed": 30.0}] * 10))


def queues(*intervals):
    return queues_along(MainRoads.of(NETWORK), NETWORK.links.length, 500.0 * np.array(intervals))


def test_one_faster_station_does_not_split_a_jam_and_a_clear_kilometre_does():
    longer, shorter = queues([0.4, 1, 1, 0, 1, 1, 0, 0, 0, 1])
    assert (longer.tail[0], longer.head[0], longer.length[0]) == (0, 5, 2700)
    assert (shorter.tail[0], shorter.head[0], shorter.length[0]) == (9, 9, 500)


def test_a_queue_that_grows_and_then_clears_from_its_head_stays_one_queue():
    none = [0] * 10
    (queue,) = queues(none, [0, 0, 0, 1, *none[4:]], [0, 1, 1, 1, *none[4:]], [1, 1, *none[2:]], none)
    assert queue.head.tolist() == [NO_LINK, 3, 3, 1, NO_LINK]
    assert queue.tail.tolist() == [NO_LINK, 3, 1, 0, NO_LINK]
    assert queue.length.tolist() == [0, 500, 1500, 1000, 0]


@given(arrays(float, (4, 10), elements=st.sampled_from([0, 0, 0.2, 1])))
def test_every_queued_metre_is_in_one_queue_that_fits_between_its_ends(shares):
    found = queues(*shares)
    assert (sum((each.length for each in found), np.zeros(4)) >= 500 * shares.sum(axis=1) - 1e-6).all()
    assert all((each.length <= 500 * (each.head - each.tail + 1) + 1e-6).all() for each in found)


def test_traffic_at_three_quarters_of_the_free_speed_is_no_queue_however_dense():
    speed = 0.75 * NETWORK.links.free_speed[None]
    assert not queued_share(NETWORK, NETWORK.links.capacity / speed, speed, NETWORK.links.free_speed).any()
