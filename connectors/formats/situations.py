"""DATEX II situations, as events on the links nearest to them."""

from collections.abc import Iterable, Mapping
from datetime import timedelta

import polars as pl

from connectors.errors import shown
from connectors.files.markup import Node
from connectors.formats.datex2 import moment, place_of
from connectors.messages import Event
from connectors.site.locations import headings
from connectors.site.placing import Placer

SITUATION_TAG = "situationRecord"
_OPEN_ENDED = timedelta(hours=2)  # from its latest version; a feed repeats a situation while it lasts
_CLOSURES = {"roadClosed", "carriagewayClosures", "roadBlocked", "carriagewayBlocked"}
_OVER = ("lifeCycleManagement/end", "lifeCycleManagement/cancel")


def read_situations(records: Iterable[Node], placer: Placer, links: pl.DataFrame) -> tuple[list[Event], list[str]]:
    """The events, and why any record nearby gave none. Records elsewhere, or with no effect, are passed over."""
    roads = {name: (lanes, speed) for name, lanes, speed in links.select("link_id", "lanes", "free_speed").iter_rows()}
    events, doubts = [], []
    for record in records:
        name, (lon, lat, direction) = record.required("id"), place_of(record)
        if lon is None or lat is None:
            doubts.append(f"situation {shown(name)} has no coordinates")
        elif found := placer.place(lon, lat, headings(pl.Series([direction], dtype=pl.String))[0]):
            if (event := _event(record, found.link, roads)) and found.is_ambiguous:
                doubts.append(f"situation {shown(name)} {found.doubt}")
            elif event:
                events.append(event)
    return events, doubts


def _event(record: Node, link: str, roads: Mapping[str, tuple[float, float]]) -> Event | None:
    def number(tag: str) -> float | None:
        return None if (text := record.text_of(tag)) is None else record.as_number(text, tag)

    (lanes, free_speed), capacity = roads[link], None
    left, shut, limit = (
        number("numberOfOperationalLanes"),
        number("numberOfLanesRestricted"),
        number("temporarySpeedLimit"),
    )
    if (percent := number("capacityRemaining")) is not None:
        capacity = percent / 100
    elif left is not None:
        capacity = left / max(left + shut if shut else lanes, 1)
    elif {
        record.text_of("roadOrCarriagewayOrLaneManagementType"),
        record.text_of("trafficConstrictionType"),
    } & _CLOSURES:
        capacity = 0.0
    elif shut is not None:
        capacity = 1 - shut / (number("originalNumberOfLanes") or lanes)
    is_over = record.text_of("validityStatus") == "suspended" or record.text_of(*_OVER) == "true"
    if capacity is None and limit is None and not is_over:
        return None
    start = moment(record, "overallStartTime") or record.fail("it has no overallStartTime")
    version = moment(record, "situationRecordVersionTime") or start
    end = moment(record, "overallEndTime") or max(start, version) + _OPEN_ENDED
    return Event(
        event_id=record.required("id")[:200],
        link_id=link,
        start=start,
        end=max(start, min(end, version) if is_over else end),
        capacity_factor=min(max(1.0 if capacity is None else capacity, 0.0), 1.0),
        speed_factor=min(max(limit / 3.6 / free_speed, 0.0), 1.0) if limit else 1.0,
        announced=moment(record, "situationRecordCreationTime"),
    )
