"""Runs a morning in SUMO and turns its lane loops into station readings."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path

import polars as pl
from defusedxml.ElementTree import parse

from scripts.demo_city.demand import BEGIN, END
from scripts.demo_city.layout import DETECTORS
from scripts.demo_city.scenario import LOOP_OUTPUT, STATISTICS_OUTPUT, loop_id, run_tool, write_scenario


@dataclass(frozen=True)
class Statistics:
    """How a run went. `vehicle_hours` covers finished trips, their wait to enter the network included."""

    vehicles: int
    vehicle_hours: float
    teleports: int
    collisions: int


def timestamp(day: date, seconds: int) -> str:
    """ISO 8601 for `seconds` after the midnight that starts `day`."""
    return (datetime.combine(day, time(), UTC) + timedelta(seconds=seconds)).isoformat()


def read_loops(folder: Path, day: date) -> pl.DataFrame:
    """The readings of the run in `folder`, with the columns of a counts file."""
    stations = {loop_id(station.id, lane): station.id for station in DETECTORS for lane in range(station.link.lanes)}
    lanes = pl.DataFrame(
        {
            "detector_id": stations[interval.attrib["id"]],
            "start": timestamp(day, round(float(interval.attrib["begin"]))),
            "seconds": round(float(interval.attrib["end"]) - float(interval.attrib["begin"])),
            "count": int(interval.attrib["nVehContrib"]),
            "speed": float(interval.attrib["speed"]) * 3.6,
            "occupancy": float(interval.attrib["occupancy"]) / 100,
        }
        for interval in parse(folder / LOOP_OUTPUT).iter("interval")
    )
    count = pl.col("count").sum()
    return (
        lanes.group_by("detector_id", "start", "seconds")
        .agg(
            count,
            pl.when(count > 0).then((pl.col("speed") * pl.col("count")).sum() / count).round(1).alias("speed"),
            pl.col("occupancy").mean().round(4),
        )
        .sort("start", "detector_id")
    )


def read_statistics(folder: Path) -> Statistics:
    """The totals of the run in `folder`."""
    totals = {element.tag: element.attrib for element in parse(folder / STATISTICS_OUTPUT).getroot()}
    trips = totals["vehicleTripStatistics"]
    return Statistics(
        vehicles=int(totals["vehicles"]["inserted"]),
        vehicle_hours=(float(trips["totalTravelTime"]) + float(trips["totalDepartDelay"])) / 3600,
        teleports=int(totals["teleports"]["total"]),
        collisions=int(totals["safety"]["collisions"]),
    )


def record(folder: Path, day: date, begin: int = BEGIN, end: int = END) -> tuple[pl.DataFrame, Statistics]:
    """Simulates `day` from empty roads at `begin`, keeping SUMO's files in `folder`."""
    run_tool("sumo", "-c", write_scenario(folder, day, begin, end))
    return read_loops(folder, day), read_statistics(folder)
