"""Links agree with their detectors, and lie between them."""

from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

import twin
from tests.support.roads import Road, chain, network_of, parameters_of
from tests.support.sites import readings
from twin.engines import Parameters
from twin.estimation.balance import FlowBalance
from twin.forecasting.link_counts import AtDetectors, link_counts
from twin.measurements import INTERVAL
from twin.network.main_roads import MainRoads

READ = {"first": (200, 95.0), "last": (240, 55.0)}  # a count and a speed


@pytest.fixture(scope="module")
def forecast():
    """Five kilometres of motorway, with a silent detector half-way."""
    links = [
        {"link_id": f"l{n}", "from_node_id": n, "to_node_id": n + 1, "length": 1000, "lanes": 3, "free_speed": 100}
        for n in range(5)
    ]
    detectors = {"detector_id": ["first", "silent", "last"], "link_id": ["l0", "l2", "l4"]}
    times = {row["start"] for row in readings(8)}
    counts = [
        {"detector_id": name, "start": time, "seconds": 300, "count": count + step % 3, "speed": speed}
        for step, time in enumerate(sorted(times))
        for name, (count, speed) in READ.items()
    ]
    return twin.forecast(twin.build_site(links, detectors=detectors, counts=counts), at="2025-06-03T06:40")


def test_a_link_has_the_forecast_of_the_detector_on_it(forecast):
    for detector, link in (("first", "l0"), ("silent", "l2"), ("last", "l4")):
        ours, theirs = forecast.links.filter(link_id=link), forecast.detectors.filter(detector_id=detector)
        np.testing.assert_allclose(ours["count"], theirs["count"], rtol=0.02)
        np.testing.assert_allclose(ours["speed"], theirs["speed"], rtol=0.02)


def test_speeds_fall_along_the_road_from_one_detector_to_the_next_each_within_its_band(forecast):
    soon = forecast.links.filter(pl.col("minute") == pl.col("minute").min())
    assert (np.diff(soon["speed"]) < 0).all()
    assert soon["speed"][2] == pytest.approx(81, abs=3)  # nearer the faster
    assert ((soon["speed_low"] < soon["speed"]) & (soon["speed"] < soon["speed_high"])).all()
    assert np.diff(soon.select("speed_low", "speed_high").to_numpy()[[0, -1]]).ravel().argmax() == 1  # wider when slow


def test_an_uncounted_side_street_does_not_take_the_errors_of_the_detectors_round_it():
    streets = [Road(*ends, free_speed=12) for ends in ("ab", "bc", "bd")]
    network = network_of(streets, [(0, 500.0), (1, 500.0)])
    calibrator = SimpleNamespace(network=network, roads=MainRoads.of(network), balance=FlowBalance(network))
    parameters = Parameters(parameters_of(network), inflow=np.array([[200 / INTERVAL]]))
    simulated = np.array([[200.0, 180.0, 20.0]])
    # Each is a tenth off. To add up with them, the side street would have to carry 58.
    at = AtDetectors(forecast=np.array([[220.0, 162.0]]), simulated=simulated[:, :2], is_known=np.ones(2, bool))
    ((into, ahead, side),) = link_counts(calibrator, SimpleNamespace(routes=None), parameters, simulated, at).mean
    assert (into, ahead) == (220, 162)
    assert 20 < side < 25


def test_a_road_goes_on_past_a_ramp_that_is_as_large_as_itself():
    roads = [Road("n1", "off"), Road("on", "n2"), *chain({}, {}, {}, {})]
    between = MainRoads.of(network_of(roads, [(2, 500.0), (5, 500.0)])).between(np.ones(2, bool))
    np.testing.assert_allclose(between.interpolate(np.array([0.0, 12.0]))[2:], [0, 5.82, 6.18, 12], atol=0.01)
    assert between.cover.tolist() == [0, 0, 1, 1, 1, 1]
