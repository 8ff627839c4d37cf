"""A loop in a signal's queue."""

import numpy as np
import pytest

from tests.support.streets import SPEED, one_approach
from twin.estimation.inflows import InflowGuesser
from twin.measurements import Measurements
from twin.screening.incidents import Blockages
from twin.screening.occupancy import effective_length
from twin.screening.stations import Stations

AT_THE_LINE, FAR_BACK = (one_approach(detectors=[(0, position)]) for position in (580.0, 100.0))


def is_incident(network, count, speed, occupancy):
    """After an hour of 60 vehicles an interval in free flow."""
    seen = Measurements(*np.array([(60, SPEED, 0.1)] * 12 + [(count, speed, occupancy)]).T[..., None])
    return bool(Blockages.blank(1).watch(Stations.of(network), seen, usual=np.full((2, 1), np.nan)).age[0])


def test_a_queue_at_red_with_one_green_fewer_is_no_incident_but_a_blocked_junction_is():
    assert is_incident(FAR_BACK, 40, 4.0, 0.6)
    assert not is_incident(AT_THE_LINE, 40, 4.0, 0.6)
    assert is_incident(AT_THE_LINE, 3, 4.0, 0.9)


def test_what_a_green_lets_through_is_not_taken_for_the_demand():
    assert [InflowGuesser.of(each).detector.tolist() for each in (FAR_BACK, AT_THE_LINE)] == [[0], [-1]]


def test_the_loops_length_is_found_from_the_readings_in_which_nobody_stopped():
    occupancy = 5.0 * 60 / 300 / SPEED + np.resize([0.0, 0.3], (24, 1))
    seen = Measurements(np.full((24, 1), 60.0), np.full((24, 1), SPEED), occupancy)
    assert effective_length(Stations.of(AT_THE_LINE), seen) == pytest.approx(5.0)
