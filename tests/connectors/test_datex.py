"""DATEX II as its specification has it, in versions 2 and 3. The documents are made up."""

from datetime import UTC, datetime, timedelta
from itertools import permutations

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import twin
from connectors.kafka.reader import Message
from tests.support.datex import document
from tests.support.sites import write_site
from twin.cli import run
from twin.service.messages.intake import take_in
from twin.service.store import open_store

ROAD = {
    "node_csv": "node_id,x_coord,y_coord\nn0,5.0001,52\nn1,5.0146,52\nn2,5.0292,52\nr,5.0200,51.9990\n",
    "link_csv": "link_id,from_node_id,to_node_id,length,lanes,free_speed,facility_type\n"
    "m0,n0,n1,1000,3,100,motorway\nm1,n1,n2,1000,3,100,motorway\nramp,r,n2,650,1,60,on_ramp\n",
    "detector_csv": "detector_id,link_id\ns1,m0\n",
    "twin_toml": '[site]\ntimezone = "Europe/Amsterdam"\n',
}
ON_M0, ON_M1 = 5.005, 5.019


def xml(**children):
    return "".join(
        f"<{tag}>{each}</{tag}>"
        for tag, given in children.items()
        for each in (given if isinstance(given, list) else [given])
    )


def at(day, hour):
    return f"2026-03-{day:02}T{hour:02}:00:00Z"


CLOSED = xml(roadOrCarriagewayOrLaneManagementType="roadClosed")
LANES_CLOSED = xml(roadOrCarriagewayOrLaneManagementType="laneClosures")
FOUR_DAYS = xml(overallStartTime=at(2, 5), overallEndTime=at(6, 5))


def situation(
    body=CLOSED, times=FOUR_DAYS, status="definedByValidityTimeSpec", lon=ON_M0, name="a", kind="real", **more
):
    validity = xml(validityStatus=status, **more, validityTimeSpecification=times)
    place = xml(locationForDisplay=xml(latitude=52, longitude=lon))
    record = xml(situationRecordVersionTime=at(2, 5), validity=validity, groupOfLocations=place) + body
    header = xml(headerInformation=xml(informationStatus=kind))
    return f'<situation id="s-{name}">{header}<situationRecord id="{name}">{record}</situationRecord></situation>'


def published(*parts, hour=5, method=None):
    return document(xml(updateMethod=method) if method else "", xml(publicationTime=at(2, hour)), *parts)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return twin.open_site(write_site(tmp_path_factory.mktemp("road"), [], **ROAD))


def message(text, number=0, topic="events"):
    return Message(f"twin.fork.{topic}", number % 3, 0, number, text.encode())


def events_of(site, text):
    return [event for event, _ in take_in(site, [message(text)]).events]


def hours(events):
    return [tuple(time and f"{time.astimezone(UTC):%d %H}" for time in (each.start, each.end)) for each in events]


def vehicles(**characteristics):
    return xml(forVehiclesWithCharacteristicsOf=xml(**characteristics))


@pytest.mark.parametrize(
    ("text", "capacity"),
    [
        (situation(), 0),
        (situation(CLOSED + vehicles(vehicleType="anyVehicle")), 0),
        (situation(CLOSED + vehicles(vehicleType=["lorry", "car"])), 0),
        (situation(CLOSED + vehicles(vehicleType="lorry")), None),
        (situation(CLOSED + vehicles(heightCharacteristic=xml(vehicleHeight=4))), None),
        (situation(xml(temporarySpeedLimit=60) + vehicles(vehicleType="lorry")), None),
        (situation(kind="test"), None),
        (situation(kind="securityExercise"), None),
        (situation(status="suspended"), None),
        (situation(status="planned"), None),
        (situation(CLOSED + xml(probabilityOfOccurrence="riskOf")), None),
        (situation(CLOSED + xml(lifeCycleManagement=xml(cancel="true"))), None),
        (situation(CLOSED + xml(carriageway="cycleTrack")), None),
        (situation(LANES_CLOSED + xml(lane="hardShoulder", numberOfLanesRestricted=1)), None),
        (situation(LANES_CLOSED + xml(lane=["lane1", "hardShoulder"])), 2 / 3),
        (situation(LANES_CLOSED + xml(lane=[xml(laneNumber=1), xml(laneNumber=2)])), 1 / 3),
    ],
    ids=range(16),
)
def test_only_what_holds_up_the_general_traffic_is_an_event(site, text, capacity):
    found = [each.capacity_factor for each in events_of(site, published(text))]
    assert found == ([] if capacity is None else [pytest.approx(capacity)])


def period(tag="validPeriod", **children):
    return xml(**{tag: xml(**children)})


NIGHTS = xml(startTimeOfPeriod="22:00:00", endTimeOfPeriod="05:00:00")
OPEN = xml(overallStartTime=at(2, 5))
PAST = OPEN + xml(overallEndTime=at(2, 7))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (situation(times=FOUR_DAYS + period(startOfPeriod=at(5, 22), endOfPeriod=at(9, 5))), [("05 22", "06 05")]),
        (
            situation(times=FOUR_DAYS + period(recurringTimePeriodOfDay=NIGHTS)),
            [("02 21", "03 04"), ("03 21", "04 04"), ("04 21", "05 04"), ("05 21", "06 04")],
        ),
        (
            situation(
                times=FOUR_DAYS
                + period(
                    recurringTimePeriodOfDay=NIGHTS.replace(":00<", ":00Z<"),
                    recurringDayWeekMonthPeriod=xml(applicableDay="tuesday"),
                )
            ),
            [("03 22", "04 05")],
        ),
        (
            situation(times=FOUR_DAYS + period("exceptionPeriod", startOfPeriod=at(3, 0), endOfPeriod=at(4, 0))),
            [("02 05", "03 00"), ("04 00", "06 05")],
        ),
        (situation(times=OPEN), [("02 05", "02 17")]),
        (situation(times=OPEN + xml(overallEndTime="9999-12-31T23:59:59Z")), [("02 05", "02 17")]),
        (situation(times=PAST), [("02 05", "02 07")]),
        (situation(times=PAST, status="active"), [("02 05", "02 17")]),
        (situation(times=PAST, overrunning="true"), [("02 05", "02 17")]),
        (
            situation(times=xml(overallStartTime=at(3, 5), overallEndTime=at(3, 6)), status="planned"),
            [("03 05", "03 06")],
        ),
    ],
    ids=range(10),
)
def test_an_event_holds_when_its_validity_says(site, text, expected):
    assert hours(events_of(site, published(text, hour=15))) == expected


_SPANS = st.lists(st.tuples(st.integers(0, 23), st.integers(0, 23)), max_size=3)


@given(_SPANS, _SPANS)
def test_it_holds_in_the_valid_periods_and_outside_the_exceptions(site, valid, exceptions):
    times = xml(overallStartTime=at(3, 2), overallEndTime=at(3, 20)) + "".join(
        period(tag, startOfPeriod=at(3, first), endOfPeriod=at(3, last))
        for tag, spans in (("validPeriod", valid), ("exceptionPeriod", exceptions))
        for first, last in spans
    )
    events = events_of(site, published(situation(times=times)))
    for hour in range(24):
        moment = datetime.fromisoformat(at(3, hour)) + timedelta(minutes=30)
        inside = [any(first <= hour < last for first, last in spans) for spans in (valid or [(0, 24)], exceptions)]
        assert sum(each.start < moment < each.end for each in events) == (2 <= hour < 20 and inside == [True, False])


@pytest.mark.parametrize(
    ("ways", "lon", "links", "doubt"),
    [
        ("entrySlipRoad", ON_M1, ["ramp"], ""),
        (["mainCarriageway", "slipRoads"], ON_M1, ["m1", "ramp"], ""),
        (xml(carriageway="entrySlipRoad"), ON_M1, ["ramp"], ""),  # version 3 nests it
        ("exitSlipRoad", ON_M1, [], "exitSlipRoad"),
        ("entrySlipRoad", ON_M0, [], "entrySlipRoad"),
        ("parallelCarriageway", ON_M0, [], "parallelCarriageway"),
    ],
)
def test_a_closure_is_on_its_own_carriageway_or_is_reported(site, ways, lon, links, doubt):
    taken = take_in(site, [message(published(situation(CLOSED + xml(carriageway=ways), lon=lon)))])
    assert sorted(event.link_id for event, _ in taken.events) == links
    assert [doubt in each.detail for each in taken.rejections] == [True] * bool(doubt)


def test_a_record_that_cannot_be_read_spoils_no_other(site):
    weekly = period(recurringDayWeekMonthPeriod=xml(applicableWeek="secondWeekOfMonth"))
    taken = take_in(site, [message(published(situation(times=FOUR_DAYS + weekly), situation(name="b")))])
    assert [event.event_id for event, _ in taken.events] == ["b"]
    assert "recurs by applicableWeek" in taken.rejections[0].detail


V3_CLOSED = '<elementReference><managementStatus>closed</managementStatus><reference id="s-a"/></elementReference>'


@pytest.mark.parametrize(
    ("first", "update", "left"),
    [
        (situation(), published(situation("")), []),
        (situation(), published(situation(lon=ON_M1)), ["m1"]),
        (situation(times=FOUR_DAYS + period(recurringTimePeriodOfDay=NIGHTS)), published(situation()), ["m0"]),
        (situation(), published(V3_CLOSED), []),
        (situation(), published(situation(kind="test", lon=ON_M1)), ["m0"]),
        (situation(times=OPEN), published(method="snapshot"), []),
        (situation(times=OPEN), published(situation(times=OPEN), method="snapshot"), ["m0"]),
        (situation(times=OPEN), published(), ["m0"]),
        (situation(), published(method="snapshot"), ["m0"]),
    ],
    ids=range(9),
)
def test_an_update_replaces_all_that_a_record_gave_whichever_is_read_first(site, tmp_path, first, update, left):
    for number, order in enumerate(permutations([message(published(first), 1), message(update, 2)])):
        with open_store(tmp_path / str(number), "fork") as store:
            for each in order:
                store.add(take_in(site, [each]), {}, {})
                store.tidy(0, site.settings)
            assert [event.link_id for event in store.events()] == left


def test_a_record_that_is_sent_only_once_has_no_end(site):
    assert hours(events_of(site, published(situation(times=OPEN), method="singleElementUpdate"))) == [("02 05", None)]


def imported(folder, text, *options):
    (folder / "feed.xml").write_text(text)
    return run(["import", "datex2", str(folder / "feed.xml"), "--out", str(folder / "site"), *options])


def test_an_imported_update_that_drops_the_impact_ends_the_closure(tmp_path):
    folder = write_site(tmp_path / "site", [], **ROAD)
    assert imported(tmp_path, published(situation(times=OPEN), method="allElementUpdate")) == 0
    assert hours(twin.open_site(folder).tables.events) == [("02 05", None)]
    assert [imported(tmp_path, published(situation("")), *flag) for flag in ([], ["--overwrite"], [])] == [2, 0, 0]
    assert twin.open_site(folder).tables.events == []


def flow(rate):
    return xml(vehicleFlow=xml(vehicleFlowRate=rate))


def speed(kph):
    return xml(averageVehicleSpeed=xml(speed=kph) if kph else xml(dataError="true"))


def measured(*values, time=None):
    indexed = "".join(
        f'<measuredValue index="{n}">{xml(basicData=each)}</measuredValue>' for n, each in enumerate(values)
    )
    return xml(
        siteMeasurements='<measurementSiteReference id="s1"/>' + xml(measurementTimeDefault=time or at(2, 8)) + indexed
    )


def counts_of(site, text):
    return take_in(site, [message(document(text), topic="readings")]).readings


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ((speed(80), flow(600), speed(120), flow(900)), [(10, 80), (15, 120)]),
        ((flow(600), speed(80), flow(900), speed(120)), [(10, 80), (15, 120)]),
        ((speed(None), flow(600), speed(120), flow(900)), [(10, None), (15, 120)]),
        ((flow(600), speed(120), flow(900)), [(10, None), (15, None)]),
    ],
)
def test_with_no_table_a_speed_goes_to_its_own_lane_or_to_none(site, values, expected):
    assert counts_of(site, measured(*values)).select("count", "speed").rows() == expected


@pytest.mark.parametrize(
    ("channels", "values", "expected"),
    [
        (
            "1,|1,|1,short|1,long",
            (speed(23), xml(occupancy=xml(percentage=41)), flow(900), flow(180)),
            [(18, 23, 0.41)],
        ),
        (
            "1,|1,short|1,short|1,long|1,long",
            (flow(1200), flow(900), speed(100), flow(300), speed(80)),
            [(20, 95, None)],
        ),
        (",|1,|2,", (speed(70), flow(600), flow(900)), [(10, 70, None), (15, 70, None)]),
    ],
)
def test_a_speed_for_other_classes_or_lanes_than_the_flows_is_kept(tmp_path, channels, values, expected):
    table = "detector_id,index,lane,vehicle_class\n" + "".join(
        f"s1,{n},{row}\n" for n, row in enumerate(channels.split("|"))
    )
    site = twin.open_site(write_site(tmp_path, [], **ROAD, channel_csv=table))
    assert counts_of(site, measured(*values)).select("count", "speed", "occupancy").rows() == expected


@pytest.mark.parametrize(
    ("time", "own", "minutes", "seconds"),
    [
        (at(2, 8), "", 0, 60),
        (at(2, 8), xml(measurementOrCalculationPeriod=300, measurementOrCalculationTime=at(2, 7)), -60, 300),
        (xml(timeMeaning="endTime", timeValue=at(2, 8)), "", -1, 60),
        (xml(timeMeaning="middleTime", timeValue=at(2, 8)), "", -0.5, 60),
        (xml(period=xml(startOfPeriod=at(2, 7), endOfPeriod=at(2, 8))), "", -60, 3600),
    ],
)
def test_a_measurements_time_means_what_it_says(site, time, own, minutes, seconds):
    start = datetime.fromisoformat(at(2, 8)).timestamp() + 60 * minutes
    found = counts_of(site, measured(own + flow(600), time=time)).select("start", "seconds", pl.col("count") * 6)
    assert found.rows() == [(start, seconds, seconds)]


def test_measurements_that_are_a_test_are_not_counted_and_a_doubtful_time_is_reported(site, tmp_path, capsys):
    assert counts_of(site, xml(headerInformation=xml(informationStatus="test")) + measured(flow(600))).is_empty()
    assert imported(tmp_path, published(measured(flow(600)), hour=8)) == 0
    assert "--stamp end" in " ".join("".join(capsys.readouterr()).split())
