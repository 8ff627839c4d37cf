"""Refilling the simulated road to the queues that its detectors show."""

import numpy as np
import pytest

from tests.support.roads import chain, network_of, parameters_of
from twin.estimation.queues import smoothed_densities
from twin.measurements import WINDOW, Measurements
from twin.network.main_roads import MainRoads

FREE, SLOW = 30.0, 8.0


def refilled(speeds):
    """The density of a link of 4 km, with detectors at 2.4 and 3.6 km, that the simulation has flowing."""
    network = network_of(chain({"free_speed": FREE, "lanes": 2, "length": 4000.0}), [(0, 2400.0), (0, 3600.0)])
    speeds = np.tile(speeds, (WINDOW, 1))
    measured, links = Measurements(np.full_like(speeds, 250), speeds, np.nan * speeds), parameters_of(network)
    roads, unchanged = MainRoads.of(network), np.full(1, np.nan)
    return smoothed_densities(network, roads, links, measured, np.full(2, FREE), WINDOW, otherwise=unchanged)[0]


def test_a_queue_at_one_of_a_links_detectors_fills_only_the_stretch_nearest_to_it():
    flowing, queued = 250 / 300 / FREE, refilled([SLOW, SLOW])
    assert queued > 2 * flowing
    assert refilled([FREE, SLOW]) == pytest.approx(0.75 * flowing + 0.25 * queued, rel=1e-3)
    assert refilled([SLOW, FREE]) == pytest.approx(0.25 * flowing + 0.75 * queued, rel=1e-3)
    assert np.isnan(refilled([FREE, FREE]))
