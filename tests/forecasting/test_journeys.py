"""Journey times through a forecast, and the queued share of a link."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import twin
from tests.support.sites import write_site
from twin.forecasting.journeys import follow
from twin.screening.queues import queued_share

LENGTHS = arrays(float, 4, elements=st.floats(50, 4000))
SPEEDS = arrays(float, (12, 4), elements=st.floats(1, 35))
CLOSURES = arrays(bool, (12, 4))


def driven(length, speed, is_closed, time):
    """One driver, from one change of link or interval to the next."""
    for link, left in enumerate(length):
        while time < 3600:
            interval = int(time // 300)
            pace, until = 0 if is_closed[interval, link] else speed[interval, link], 300 * (interval + 1)
            if pace * (until - time) >= left:
                time, left = time + left / pace, 0
                break
            time, left = until, left - pace * (until - time)
        time += left / speed[-1, link]
    return time


@given(LENGTHS, SPEEDS, CLOSURES)
def test_a_journey_meets_each_link_as_it_is_on_arrival_and_nobody_overtakes(length, speed, is_closed):
    length += np.pi  # so that no link ends just as an interval does
    departures = 300 * np.arange(12)
    arrivals = departures + follow(length, speed, is_closed)
    assert arrivals == pytest.approx([driven(length, speed, is_closed, time) for time in departures])
    assert (np.diff(arrivals) >= -1e-6).all()


def test_a_jam_that_forms_ahead_is_met_though_the_road_was_clear_at_departure():
    speed = np.full((12, 2), 20.0)
    speed[1:, 1] = 2.0
    assert follow(np.array([6000.0, 1000.0]), speed)[0] == pytest.approx(300 + 500)


@pytest.mark.parametrize("share", [0.0, 0.5, 1.0])
def test_a_queue_over_part_of_a_link_is_found_from_the_links_means(tmp_path, share):
    network = twin.open_site(write_site(tmp_path, [])).network
    links, flow = network.links, network.links.capacity / 3
    wave = links.capacity / (links.jam_density - links.capacity / links.free_speed)
    density = share * (links.jam_density - flow / wave) + (1 - share) * flow / links.free_speed
    assert queued_share(network, density, flow / density, links.free_speed) == pytest.approx(share, abs=1e-4)
