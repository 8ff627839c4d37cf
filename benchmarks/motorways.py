"""Replays of real motorways, scored against what their detectors went on to read."""

import json
import runpy
import shutil
import subprocess
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from statistics import fmean, median
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import polars as pl

import twin
from benchmarks.common import data, tool
from benchmarks.trees import trees_forecasts
from twin.measurements import COUNT, INTERVAL, SPEED
from twin.network.main_roads import MainRoads
from twin.screening.pending import Pacing
from twin.screening.stations import Stations
from twin.service.runner import Runner
from twin.service.windows.archive import Recording
from twin.service.windows.grid import calendar_of, on_grid
from twin.site.times import instant
from twin.statistics import DetectorModel, History

Record = dict[str, Any]
Key = tuple[str, datetime]  # a detector, and a cycle in local time
FIELDS = ("count", "speed")
_STEP = timedelta(seconds=INTERVAL)
_UPSTREAM = 10_000.0  # m
_FIRST_CYCLES = 6  # after a crash
_NEAR_IN_TIME = 1800  # s after a logged crash's end, within which an alarm is no false one


def _key(record: Record) -> Key:
    return record["id"], datetime.fromisoformat(record["cycle"]).replace(tzinfo=None)


def _times(site: twin.Site, spans: Iterable[Sequence[str]]) -> list[int]:
    ends = ([instant(site, time, "", site.recorded.accepted) for time in span] for span in spans)
    return [time for first, last in ends for time in range(first, last + 1, INTERVAL)]


def _replayed(site: twin.Site, times: Iterable[int]) -> Iterator[tuple[int, Record]]:
    """The detectors' messages, each with its link's bands, the simulation's own forecast, and the cycle's fit."""
    runner, recording, detectors = Runner(site), Recording(site.recorded.accepted), site.network.detectors
    for time in sorted(set(times)):
        results = runner.run(recording, time)
        nowcasts, fit = results.nowcasts, results.cycle.fit and results.cycle.fit.model_dump()
        assert runner.outcome is not None
        simulated = runner.outcome.hour.nowcast.issued.simulated if runner.outcome.hour else np.empty(0)
        for index, message in enumerate(nowcasts[: len(detectors)]):
            link = nowcasts[len(detectors) + detectors.link[index]].model_dump(mode="json")
            own = {"count": simulated[:, COUNT, index].tolist(), "speed": (3.6 * simulated[:, SPEED, index]).tolist()}
            yield time, message.model_dump(mode="json") | {"simulated": own, "link": link, "fit": fit}


class Truth:
    """As the independent scorer reads it."""

    def __init__(self, folder: Path) -> None:
        self._series = runpy.run_path(str(tool("score_nowcast.py")))["read_truth"](folder, INTERVAL)

    def values(self, records: Sequence[Record], field: str, steps: range = range(12)) -> np.ndarray:
        keys = map(_key, records)
        return np.array(
            [[self._series[field][name].get(at + step * _STEP, np.nan) for step in steps] for name, at in keys]
        )

    def ratio(self, records: Sequence[Record], field: str, other: np.ndarray) -> float:
        """Our mean absolute error over that of `other`, on the same points."""
        actual = self.values(records, field)
        ours, theirs = np.abs(_column(records, field) - actual), np.abs(other - actual)
        is_scored = np.isfinite(ours + theirs)
        return float(ours[is_scored].sum() / theirs[is_scored].sum())

    def error(self, records: Sequence[Record], field: str) -> float:
        return float(np.nanmean(np.abs(_column(records, field) - self.values(records, field))))

    def over_holding(self, records: Sequence[Record], field: str) -> float:
        before = np.ma.masked_invalid(self.values(records, field, range(-3, 0)))
        return self.ratio(records, field, before.mean(axis=1, keepdims=True).filled(np.nan))

    def inside(self, records: Sequence[Record], field: str, bands: Sequence[Record]) -> float:
        actual = self.values(records, field)
        is_inside = (_column(bands, f"{field}_low") <= actual) & (actual <= _column(bands, f"{field}_high"))
        return float(is_inside[np.isfinite(actual)].mean())


def _column(records: Sequence[Record], field: str) -> np.ndarray:
    return np.array([each[field] for each in records], float)


def _of_trees(name: str, records: Sequence[Record]) -> Mapping[str, np.ndarray]:
    """NaN where they have no forecast."""
    keys, none = list(map(_key, records)), dict.fromkeys(FIELDS, [np.nan] * 12)
    found: dict[Key, Record] = {}
    wanted = set(keys)
    for day in sorted({f"{cycle:%Y-%m-%d}" for _, cycle in keys}):
        found |= {key: each for each in trees_forecasts(name, day) if (key := _key(each)) in wanted}
    return {field: _column([found.get(key, none) for key in keys], field) for field in FIELDS}


def against_trees(name: str, spans: list[list[str]], crash_days: list[str], settings: list[str]) -> dict[str, float]:
    site = twin.open_site(data(name), settings)
    usual, after_crashes = _times(site, spans), _after_crashes(site, crash_days) if crash_days else {}
    replayed, truth = list(_replayed(site, [*usual, *after_crashes])), Truth(site.folder)
    records = [record for time, record in replayed if time in usual]
    trees = _of_trees(name, records)
    figures = {
        **{f"{field}_over_trees": truth.ratio(records, field, trees[field]) for field in FIELDS},
        **{f"{field}_over_holding": truth.over_holding(records, field) for field in FIELDS},
        "inside_band": truth.inside(records, "count", records),
        "inside_speed_band": truth.inside(records, "speed", records),
    }
    if records := [record for time, record in replayed if record["id"] in after_crashes.get(time, ())]:
        figures["incident_over_trees"] = truth.ratio(records, "speed", _of_trees(name, records)["speed"])
    return figures


def at_detectors(name: str, spans: list[list[str]], settings: list[str]) -> dict[str, float]:
    """Return the forecast's errors over those of holding the last 15 minutes, and calibration's over none."""
    site = twin.open_site(data(name), settings)
    records, truth = [record for _, record in _replayed(site, _times(site, spans))], Truth(site.folder)
    fitted, unfitted = (fmean(each["fit"][key] for each in records) for key in ("count_mae", "count_mae_uncalibrated"))
    return (
        {f"{field}_over_holding": truth.over_holding(records, field) for field in FIELDS}
        | {"fit_error": fitted / unfitted}
        | _of_simulation(site, records)
    )


def simulated_hour(name: str, spans: list[list[str]], settings: list[str]) -> dict[str, float]:
    """Score the hour on which plans are judged, with none of the corrections of the published forecast."""
    site = twin.open_site(data(name), settings)
    return _of_simulation(site, [record for _, record in _replayed(site, _times(site, spans))])


def _of_simulation(site: twin.Site, records: Sequence[Record]) -> dict[str, float]:
    with TemporaryDirectory() as scratch:
        path = Path(scratch, "nowcasts.jsonl")
        path.write_text("".join(json.dumps(each | each["simulated"]) + "\n" for each in records))
        command = [sys.executable, tool("score_queues.py"), site.folder, path]
        scores = json.loads(subprocess.run(list(map(str, command)), check=True, stdout=subprocess.PIPE).stdout)
    return {
        "simulated_delay_error": scores["delay_error"],
        "simulated_delay_bias": scores["delay_bias"],
        "simulated_speed_over_held": scores["speed_mae"] / scores["held_speed_mae"],
    }


def _crashes(site: twin.Site, days: Sequence[str]) -> pl.DataFrame:
    """With the detectors within reach upstream of each one's link. Only the scoring reads this log."""
    is_on_those_days = pl.col("start").str.head(10).is_between(pl.lit(days[0]), pl.lit(days[1]))
    log = pl.read_csv(site.folder / "incident-log.csv").filter(is_on_those_days)
    network, roads = site.network, MainRoads.of(site.network)
    link_end = dict(zip(network.links.ids, roads.link_place + network.links.length / 2, strict=True))
    behind = (link_end[link] - roads.detector_place for link in log["link_id"])
    return log.with_columns(
        pl.col("start", "end").str.to_datetime(time_zone="UTC").dt.epoch("s"),
        detectors=pl.Series([np.flatnonzero((each >= 0) & (each <= _UPSTREAM)).tolist() for each in behind]),
        is_serious=(pl.col("lanes_blocked") > 0) & (pl.col("minutes") >= 15),
    )


def _after_crashes(site: twin.Site, days: Sequence[str]) -> dict[int, set[str]]:
    """The detectors to score, by cycle."""
    scored: dict[int, set[str]] = defaultdict(set)
    for start, detectors in _crashes(site, days).filter("is_serious").select("start", "detectors").rows():
        for step in range(1, _FIRST_CYCLES + 1):
            scored[start - start % INTERVAL + step * INTERVAL] |= {
                site.network.detectors.ids[each] for each in detectors
            }
    return scored


def detection(name: str, days: list[str], settings: list[str]) -> dict[str, float]:
    """Every alarm of those days. Screening alone raises them, so no simulation is run."""
    site = twin.open_site(data(name), settings)
    readings, (first, *_, last) = site.recorded.accepted, _times(site, [(f"{days[0]}T00:00", f"{days[1]}T23:55")])
    begin = int(readings["start"].min())  # type: ignore[arg-type]
    intervals, screening = (last - begin) // INTERVAL, DetectorModel(Stations.of(site.network), site.settings.history)
    measured = on_grid(readings, site.tables.detectors["detector_id"], begin, intervals)
    calendar = calendar_of(site, readings, int(readings["offset"][0]), begin, intervals)
    history, pacing, alarms = History.blank(len(screening.stations)), Pacing.steady(len(screening.stations)), []
    for time in range(first, last + 1, INTERVAL):
        end = (time - begin) // INTERVAL
        rows, was_open = slice(end - 1 if time > first else 0, end), history.blockages.age > 0
        given = measured.rows(rows), calendar.rows(rows)
        history = screening.update(history, *given, end=time, cycle=last + 30 * 86_400, pacing=pacing).history
        alarms += [(time, detector) for detector in np.flatnonzero((history.blockages.age > 0) & ~was_open)]

    delays, explained, crashes = [], set(), _crashes(site, days)
    for start, end, detectors, is_serious in crashes.select("start", "end", "detectors", "is_serious").rows():
        own = [(time, at) for time, at in alarms if at in detectors and start <= time <= end + _NEAR_IN_TIME]
        explained.update(own)
        delays += [(own[0][0] - start) / 60] if own and is_serious else []
    return {
        "crashes": crashes["is_serious"].sum(),
        "crashes_found": len(delays),
        "found_after_minutes": median(delays),
        "false_alarms_a_day": (len(alarms) - len(explained)) * 86_400 / (last + INTERVAL - first),
    }


def withheld(name: str, spans: list[list[str]], settings: list[str]) -> dict[str, float]:
    scorer, whole = [sys.executable, str(tool("score_withheld.py"))], data(name)
    with TemporaryDirectory() as scratch:
        copy, path = Path(scratch, "site"), Path(scratch, "nowcasts.jsonl")
        subprocess.run([*scorer, "make", whole, copy], check=True, stdout=subprocess.DEVNULL)
        site = twin.open_site(copy, settings)
        records = [record for _, record in _replayed(site, _times(site, spans))]
        path.write_text("".join(json.dumps(each) + "\n" for each in records))
        scores = json.loads(subprocess.run([*scorer, "score", whole, path], check=True, stdout=subprocess.PIPE).stdout)
    heard, truth = set(site.recorded.accepted["detector_id"]), Truth(whole)
    unseen = [each for each in records if each["id"] not in heard]
    return {f"withheld_{field}": scores[field]["ratio"] for field in FIELDS} | {
        f"link_inside_{field}_band": truth.inside(unseen, field, [each["link"] for each in unseen]) for field in FIELDS
    }


@contextmanager
def _with_readings(
    name: str, change: Callable[[pl.DataFrame], pl.DataFrame], settings: list[str]
) -> Iterator[twin.Site]:
    """A copy of a site with its readings changed. They are given as text."""
    with TemporaryDirectory() as scratch:
        shutil.copytree(data(name), folder := Path(scratch, "site"), ignore=shutil.ignore_patterns("counts*"))
        folder.chmod(0o755)
        rows = pl.concat(pl.read_csv(each, infer_schema=False) for each in sorted(data(name).glob("counts*")))
        change(rows).write_csv(folder / "counts.csv")
        yield twin.open_site(folder, settings)


def _on_day(day: str, rows: pl.DataFrame) -> pl.DataFrame:
    return rows.filter(pl.col("start").str.starts_with(day))


def _summed(minutes: int, rows: pl.DataFrame) -> pl.DataFrame:
    """A longer reading that lacks one of its parts is left out."""
    count, speed, occupancy = (pl.col(name).cast(pl.Float64) for name in ("count", "speed", "occupancy"))
    start = pl.col("start").str.head(19).str.to_datetime().dt.truncate(f"{minutes}m").dt.strftime("%FT%T")
    return (
        rows.group_by("detector_id", start + pl.col("start").str.slice(19), maintain_order=True)
        .agg(
            seconds=pl.col("seconds").cast(pl.Int64).filter(count.is_not_null()).sum(),
            count=count.sum(),
            speed=((count * speed).sum() / count.filter(speed.is_not_null()).sum()).fill_nan(None),
            occupancy=occupancy.mean(),
        )
        .filter(pl.col("seconds") == 60 * minutes)
    )


def long_readings(name: str, span: list[str], minutes: int, settings: list[str]) -> dict[str, float]:
    """The site's readings are summed into longer ones, and the forecasts are scored against the originals."""
    with _with_readings(name, partial(_summed, minutes), settings) as site:
        times = _times(site, [span])
        issued = list(_replayed(site, times))
    truth, records = Truth(data(name)), [record for _, record in issued]
    return {
        **{f"{field}_error": truth.error(records, field) for field in FIELDS},
        "inside_band": truth.inside(records, "count", records),
        "cycles_withheld": len(times) - len({time for time, _ in issued}),
    }


def first_day(name: str, spans: list[list[str]], settings: list[str]) -> dict[str, float]:
    """Each span's day, with no reading from any other."""
    truth, days = Truth(data(name)), []
    for span in spans:
        with _with_readings(name, partial(_on_day, span[0][:10]), settings) as site:
            days.append([record for _, record in _replayed(site, _times(site, [span]))])
    return {f"first_day_{field}": fmean(truth.over_holding(records, field) for records in days) for field in FIELDS}
