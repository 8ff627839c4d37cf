import json

import numpy as np
import polars as pl
import pytest

import twin
from tests.support.needs import shared_data
from tests.support.sites import FILES, write_commute, write_site
from twin.cli import run
from twin.statistics.patterns import find_patterns


def assigned(site, out, *arguments):
    assert run(["assign", str(site), "--out", str(out), *arguments]) == 0
    return pl.read_csv(out / "link_flow.csv"), json.loads((out / "summary.json").read_text())


def test_sioux_falls_has_its_best_known_flows(tmp_path):
    source = shared_data("tntp/SiouxFalls")
    assert run(["import", "tntp", str(source), "--out", str(tmp_path / "site")]) == 0
    flows, summary = assigned(tmp_path / "site", tmp_path / "out")
    best = np.loadtxt(source / "SiouxFalls_flow.tntp", skiprows=1)
    assert flows.columns == ["link_id", "from_node_id", "to_node_id", "volume", "travel_time"]
    np.testing.assert_allclose(flows[:, 1:].to_numpy(), best, rtol=2e-3)
    assert summary["price_of_anarchy"] == pytest.approx(7_480_225 / 7_194_256, rel=1e-3)


def test_periods_classes_and_a_rota_and_trips_with_no_route(tmp_path, capsys):
    demand = "origin,destination,volume,period\nhome,work,2400,0700_0800\nhome,work,100,2300_0100\nwork,home,9,\n"
    classes = "[assignment.classes]\ncar = {share = 0.9}\nlorry = {share = 0.1, car_units = 2}\n"
    site = write_commute(tmp_path / "site", demand_csv=demand, twin_toml=classes)
    flows, summary = assigned(site, tmp_path / "out", "--rota", "0.3")
    assert "trips with no route are left out" in capsys.readouterr().err
    assert (summary["period"], flows["volume"][0]) == ("07:00-08:00", 2400)
    night = pl.read_csv(tmp_path / "out/link_flow_by_period.csv").filter(link_id="bridge", start_time="00:00")
    assert night.select("user_class", "volume").rows() == [("car", 45), ("lorry", 5)]
    assert set(pl.read_csv(tmp_path / "out/rota_routes.csv")["links"]) == {"in;south;bypass;out"}
    assert assigned(site, tmp_path / "out", "--at", "23:30")[0]["volume"][0] == 50


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("assign BARE --out OUT", "there is none; `twin estimate-demand` makes one"),
        ("assign SITE --out OUT --at noon", "--at: 'noon' is not a time"),
        ("assign SITE --out OUT --rota 2", "--rota: the share must be"),
        ("estimate-demand SITE", "pass --overwrite"),
        ("estimate-demand BARE --minutes 7", "multiple of 5"),
        ("estimate-demand BARE --day-type sunday", "too few counts on a sunday"),
    ],
)
def test_bad_requests_are_refused(tmp_path, capsys, arguments, message):
    paths = {"SITE": write_commute(tmp_path / "site"), "BARE": write_site(tmp_path / "bare"), "OUT": tmp_path / "out"}
    assert run([str(paths.get(word, word)) for word in arguments.split()]) == 2
    assert message in capsys.readouterr().err


def test_a_site_with_no_zones_gets_a_table_between_its_entrances_and_exits(tmp_path, capsys):
    site = write_site(
        tmp_path,
        link_csv=FILES["link.csv"].replace("bypass,D,E,900,1,72,1800\n", ""),
        detector_csv="detector_id,link_id\nd-in,in\nd-north,north\nd-south,south\n",
    )
    assert run(["estimate-demand", str(site)]) == 0
    assert "don't determine a table uniquely" in capsys.readouterr().out
    trips = twin.open_site(site).network.trips
    assert (trips.origins, trips.destinations) == (("A",), ("D", "F"))
    assert 3600 * trips.between(6 * 3600, 7 * 3600)[0] == pytest.approx([360, 840], rel=0.04)


def test_patterns_recover_a_commute_and_a_weekend_through_gaps():
    random, slot = np.random.default_rng(0), np.arange(48)
    times = np.exp(-(((slot[:, None] - [16, 30]) / [3, 6]) ** 2))
    counts = np.einsum("ir,jr,kr->ijk", random.uniform(20, 200, (9, 2)), times, [[1, 0.1]] * 5 + [[0, 1]] * 2)
    found = find_patterns(np.where(random.random(counts.shape) < 0.1, np.nan, counts), 2)
    assert sorted(found.time.argmax(axis=0)) == [16, 30]
    assert np.abs(found.counts() - counts).mean() < 0.03 * counts.mean()
