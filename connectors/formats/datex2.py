"""DATEX II, versions 2 and 3: site tables and measured data."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from itertools import groupby
from typing import NamedTuple

import polars as pl

from connectors.errors import shown
from connectors.files.markup import Node
from connectors.formats.counts.readings import with_totals_named
from connectors.site.channels import Channel, Channels
from connectors.site.locations import headings, locations

SITE_TAGS, DATA_TAG = ("measurementSiteRecord", "measurementSite"), "siteMeasurements"
USUAL_SECONDS = 60
_QUANTITIES = {"vehicleFlowRate": "count", "speed": "speed", "percentage": "occupancy"}
_SCALES = {"speed": 1.0, "occupancy": 0.01}
_COLUMNS = {
    **dict.fromkeys(("detector_id", "lane", "class"), pl.String),
    **dict.fromkeys(("line", "start", "offset", "seconds"), pl.Int64),
    **dict.fromkeys(("count", "speed", "occupancy"), pl.Float64),
}


class Value(NamedTuple):
    channel: str
    quantity: str
    number: float | None  # None where the supplier flags an error
    seconds: int | None


class Measured(NamedTuple):
    rows: pl.DataFrame  # for `combined`
    guessed: list[str]  # sites that are in no table, and whose order of values showed their lanes
    unclear: list[str]  # and those where it didn't


def read_site_table(records: Iterable[Node]) -> tuple[Channels, pl.DataFrame]:
    """What each index of each site measures, and where the sites are."""
    channels: Channels = {}
    places = []
    for record in records:
        name = record.required("id")
        indexed = (each for each in record.every("measurementSpecificCharacteristics") if "index" in each.attrib)
        channels[name] = {each.attrib["index"]: _channel(each) for each in indexed}
        places.append((name, *place_of(record)))
    names, lon, lat, heading = ([place[column] for place in places] for column in range(4))
    return channels, locations(names, lon, lat, headings(pl.Series(heading, dtype=pl.String)))


def place_of(record: Node) -> tuple[float | None, float | None, str | None]:
    """Longitude, latitude and direction of travel."""
    lon, lat = (record.text_of(f"locationForDisplay/{key}", key) for key in ("longitude", "latitude"))
    if not (lon and lat) and len(line := (record.text_of("posList") or "").split()) >= 2:
        lat, lon = line[:2]
    heading = record.text_of("bearing", "measurementSide", "tpegDirection", "directionOnLinearSection", "openlrBearing")
    return (
        record.as_number(lon, "longitude") if lon else None,
        record.as_number(lat, "latitude") if lat else None,
        heading,
    )


def moment(record: Node, *paths: str) -> datetime | None:
    if (text := record.text_of(*paths)) is None:
        return None
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        time = None
    if time is None or time.tzinfo is None or not 1971 <= time.year < 9000:
        record.fail(f"{shown(text)} is not a time with a UTC offset")
    return time


def _channel(described: Node) -> Channel:
    vehicles = described.find(".//specificVehicleCharacteristics")
    kind = " ".join(
        text for each in (() if vehicles is None else vehicles.iter()) if (text := (each.text or "").strip())
    )
    lane = described.text_of("specificLane/laneNumber", "specificLane/laneUsage", "specificLane") or ""
    return Channel(lane, kind, _period(described, "period"))


def _period(record: Node, path: str) -> int | None:
    text = record.text_of(path)
    return round(record.as_number(text, "period")) if text else None


def read_measured(
    sites: Iterable[Node], channels: Mapping[str, Mapping[str, Channel]], seconds: int | None, at_end: bool
) -> Measured:
    rows, guessed, unclear = [], dict[str, None](), dict[str, None]()
    for site in sites:
        name = site_id(site)
        time = moment(site, "measurementTimeDefault/timeValue", "measurementTimeDefault") or site.fail(
            "it has no measurementTimeDefault"
        )
        values = list(_values(site))
        if not (layout := channels.get(name)):
            layout = _layout_by_order(values)
            (guessed if layout else unclear).update(
                {name: None} if any(each.number is not None for each in values) else {}
            )
        streams: dict[tuple[str, str], dict[str, float | None]] = {}
        for value in (each for each in values if each.channel in layout):
            lane, kind, period = layout[value.channel]
            length = seconds or value.seconds or period or USUAL_SECONDS
            scale = _SCALES.get(value.quantity, length / 3600)
            known = None if value.number is None or value.number < 0 else scale * value.number
            streams.setdefault((lane, kind), {}).update(
                {value.quantity: known} | ({"seconds": length} if value.quantity == "count" else {})
            )
        offset = int(time.utcoffset().total_seconds())  # type: ignore[union-attr]
        for (lane, kind), found in streams.items():
            if length := int(found.get("seconds") or 0):
                when = int(time.timestamp()) - length * at_end, offset, length
                rows.append((name, lane, kind, site.line, *when, *map(found.get, _QUANTITIES.values())))
    return Measured(with_totals_named(pl.DataFrame(rows, _COLUMNS, orient="row")), list(guessed), list(unclear))


def site_id(site: Node) -> str:
    references = site.every("measurementSiteReference") or site.fail("it has no measurementSiteReference")
    return references[0].get("id") or (references[0].text or "").strip() or references[0].required("id")


def _values(site: Node) -> Iterator[Value]:
    for value in (each for each in site if "index" in each.attrib and isinstance(each, Node)):
        is_wrong = value.text_of("dataError") in ("true", "1")
        for tag, quantity in _QUANTITIES.items():
            if text := value.text_of("occupancy/percentage" if tag == "percentage" else tag):
                number = None if is_wrong else value.as_number(text, tag)
                yield Value(value.attrib["index"], quantity, number, _period(value, "measurementOrCalculationPeriod"))


def _layout_by_order(values: list[Value]) -> dict[str, Channel]:
    """Suppliers list a lane's flows and then its speeds. Of several flows the last is the total, if the rest add up."""
    runs = [(quantity, list(run)) for quantity, run in groupby(values, key=lambda each: each.quantity)]
    layout, lane = {}, 0
    for quantity, run in runs:
        if quantity == "count":
            lane += 1
            *classes, total = (each.number or 0.0 for each in run)
            if classes and abs(sum(classes) - total) > 0.1 * total:
                return {}
        layout[run[-1].channel] = Channel(str(lane), "", None)
    return layout
