"""Writes the town and its readings as a site folder."""

import csv
import gzip
import json
from collections.abc import Iterable
from datetime import date
from pathlib import Path

import polars as pl

from scripts.demo_city.demand import BEGIN, END, PERIOD_SECONDS, Rates, peak_hours, peak_rates
from scripts.demo_city.junctions import capacity
from scripts.demo_city.layout import DETECTORS, LINKS, NODES, ZONES
from scripts.demo_city.recording import timestamp
from scripts.demo_city.scenario import INCIDENT


def _write_csv(path: Path, header: str, rows: Iterable[Iterable[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header.split(","))
        writer.writerows(rows)


def _clock(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}"


def write_network(site: Path) -> None:
    """Writes the GMNS tables and detector.csv."""
    _write_csv(
        site / "node.csv",
        "node_id,x_coord,y_coord,node_type,zone_id",
        ((node, x, y, *(("centroid", node) if node in ZONES else ("", ""))) for node, (x, y) in NODES.items()),
    )
    _write_csv(
        site / "link.csv",
        "link_id,name,from_node_id,to_node_id,directed,length,lanes,free_speed,capacity,facility_type",
        (
            (k.id, k.name, k.start, k.end, "true", k.length, k.lanes, k.speed_kph, capacity(k), k.facility)
            for k in LINKS.values()
        ),
    )
    _write_csv(
        site / "config.csv",
        "dataset_name,short_length,long_length,speed,currency",
        [("demo", "meter", "meter", "kph", "USD")],
    )
    _write_csv(
        site / "detector.csv",
        "detector_id,link_id,position",
        ((detector.id, detector.link.id, detector.position) for detector in DETECTORS),
    )


def write_demand(site: Path, rates: Rates | None = None) -> None:
    """Writes the mean weekday's vehicles for each pair of zones and each period."""
    rates = rates or peak_rates()
    rows = []
    for start in range(BEGIN, END, PERIOD_SECONDS):
        end = start + PERIOD_SECONDS
        hours = peak_hours(start, end).sum()
        rows += [(*pair, f"{rate * hours:.2f}", _clock(start), _clock(end)) for pair, rate in rates.items()]
    _write_csv(site / "demand.csv", "o_zone_id,d_zone_id,volume,start_time,end_time", rows)


def write_incident(site: Path) -> None:
    """Writes the truth about the incident, for scoring; it is no input of the twin."""
    start, end = (timestamp(INCIDENT.day, seconds) for seconds in (INCIDENT.start, INCIDENT.end))
    text = json.dumps({"link_id": INCIDENT.link_id, "start": start, "end": end}, indent=2)
    (site / "incident.json").write_text(text + "\n", encoding="utf-8", newline="\n")


def write_counts(site: Path, day: date, readings: pl.DataFrame) -> None:
    """Writes a day's readings with no time stamp in the gzip header, so that a rerun gives the same bytes."""
    (site / f"counts-{day}.csv.gz").write_bytes(gzip.compress(readings.write_csv().encode(), mtime=0))
