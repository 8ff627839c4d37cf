"""Against SUMO itself, on the fork."""

import json
import subprocess
from datetime import timedelta
from types import SimpleNamespace

import pytest

import twin
from connectors.files.markup import read_elements
from connectors.messages import TollAction
from connectors.sumo.city import running_city
from connectors.sumo.drivers import Habits
from tests.support.daemon import TWIN, json_lines
from tests.support.sites import MORNING, write_commute
from tests.support.sumo import write_scenario

MIDNIGHT = MORNING.replace(hour=0)


@pytest.fixture
def fork(tmp_path):
    site = twin.open_site(write_commute(tmp_path / "site"))
    return site, write_scenario(site, tmp_path, {("in", "out"): 1500}, minutes=75)


def test_readings_are_those_of_sumos_own_output_and_a_toll_holds_only_for_its_period(fork, tmp_path):
    site, config = fork
    start, end = MORNING + timedelta(minutes=10), MORNING + timedelta(minutes=25)
    toll = TollAction(link_id="bridge", start=start, end=end, amount=9, currency="USD")
    with running_city(config, MIDNIGHT, site.tables.detectors, Habits(18), seed=0) as city:
        city.follow(SimpleNamespace(status="proposed", valid_from=start, actions=[toll]))
        north = [city.advance().filter(detector_id="d-north")["count"].item() for _ in range(7)]
        totals = city.finish()
    own = [each.number("nVehContrib") for each in read_elements(tmp_path / "north.xml", ["interval"], [])]
    assert north == pytest.approx(own[:7], abs=1)
    assert north[3] == north[4] == 0
    assert min(north[1], north[6]) > 50
    assert (totals.trips, totals.unfinished) == (pytest.approx(1875, abs=1), 0)


def test_the_twins_tolls_save_sumos_drivers_time(fork, tmp_path):
    site, config = fork
    span = ["--from", "2025-06-03T06:30", "--to", "2025-06-03T07:05"]
    command = [*TWIN, "closed-loop", site.folder, config, *span, "--out", tmp_path / "out"]
    said = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    plans = json_lines(tmp_path / "out/plans.jsonl")
    assert {plan["assumptions"]["mode"] for plan in plans} == {"active"}
    assert "proposed" in {plan["status"] for plan in plans}
    without = float(said.partition("vehicle-hours, against ")[2].split()[0])
    assert json.loads((tmp_path / "out/trips.json").read_text())["vehicle_hours"] < without - 1
