"""From rows of measurements, in whatever units and times they came, to readings."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

import polars as pl

from connectors.errors import InputError, located, shown
from connectors.formats.counts.clock import localised, offsets, parse_stamps
from connectors.formats.counts.shapes import Long
from connectors.formats.options import FlowUnit, Options, SpeedUnit, Stamp
from connectors.readings import IDENTITY, MAX_SECONDS, MAX_SPEED, SCHEMA, no_readings
from connectors.site.ids import without_zero_decimals
from connectors.site.units import METRES_A_SECOND

_SENTINELS = [9999.0, 65535.0, 99999.0, 999999.0]
_TOTAL = r"(?i)^(all|total|sum|any|totaal|alle|rijbaan)([ _-]?(lanes?|vehicles?|classes))?(CompleteCarriageway)?$"
_STREAM = ["detector_id", "lane", "class"]
_MOST_STATION_FLOW = 15_000  # veh/h
_ENOUGH = 12  # values, to tell a rate from a count


@dataclass(frozen=True)
class Source:
    path: Path | None
    options: Options
    notes: list[str]

    def say(self, what: str) -> None:
        self.notes.append(located(what, self.path))

    def fail(self, cause: str, line: int | None = None) -> NoReturn:
        raise InputError(cause, self.path, line)

    def without(self, rows: pl.DataFrame, unwanted: pl.Expr, what: str) -> pl.DataFrame:
        """Leave rows out, with one note for all."""
        unwanted = unwanted.fill_null(False)
        if not len(lines := rows.select(pl.col("line").filter(unwanted)).to_series()):
            return rows
        self.notes.append(located(f"{what}: {len(lines):,} left out", self.path, lines[0]))
        return rows.filter(~unwanted)


def to_readings(long: Long, source: Source) -> pl.DataFrame:
    rows, count = long.rows, pl.col("count")
    if rows.is_empty():
        source.fail("there are no rows under its header")
    rows = source.without(rows, pl.col("detector_id").is_null(), "rows with no detector")
    rows = with_totals_named(rows)
    # Times come first: a row that is left out still shows which pass through a repeated hour its neighbours are in.
    rows = _with_starts(rows, long.is_end, source)
    rows = source.without(rows, pl.col("is_imputed"), "values flagged as imputed or faulty (see --min-observed)")
    rows = source.without(rows, count.is_infinite() | count.is_nan(), "counts that are not numbers")
    is_missing = count.is_null() | (count < 0) | count.is_in(_SENTINELS)
    source.without(rows, is_missing, "counts that are empty or marked as missing")
    rows = rows.with_columns(count=pl.when(~is_missing).then(count))
    if (source.options.flow_unit or _flow_unit(rows, long.titles["count"], source)) == "hourly":
        rows = rows.with_columns(count=count * pl.col("seconds") / 3600)
    rows = rows.with_columns(
        speed=pl.col("speed") * _to_kph(rows, long.titles.get("speed", ""), source),
        occupancy=pl.col("occupancy") / _occupancy_scale(rows, long.titles.get("occupancy", "")),
    )
    return combined(_without_repeats(rows, source))


def with_totals_named(rows: pl.DataFrame) -> pl.DataFrame:
    """The lane or the class of a total is empty."""
    names = (pl.when(~pl.col(key).str.contains(_TOTAL)).then(key).fill_null("").alias(key) for key in ("lane", "class"))
    return rows.with_columns(names).with_columns(
        without_zero_decimals(pl.col("lane").str.replace(r"(?i)^lane[ _]?", ""))
    )


def combined(rows: pl.DataFrame) -> pl.DataFrame:
    """Each vehicle once: a total stands for its classes and its lanes. Classes with one missing have no sum."""
    if rows.is_empty():
        return no_readings()
    count, speed = pl.col("count"), pl.col("speed")
    rows = rows.with_columns(
        speed=pl.when(speed.is_between(0, MAX_SPEED, closed="right") & (count > 0)).then(speed),
        occupancy=pl.when(pl.col("occupancy").is_between(0, 1)).then("occupancy"),
    )
    rows = rows.with_columns(classes=pl.lit(None, pl.String))
    if (rows["class"] != "").any():
        is_total = pl.col("class") == ""
        timed = count.filter(speed.is_not_null()).sum()
        part = pl.format("{}={}", pl.col("class").str.replace_all(r"[=|]", "").str.head(40), count.round(3))
        rows = (
            rows.with_columns(classes=part.filter(~is_total).str.join("|").over(IDENTITY).replace("", None))
            .filter(is_total | ~is_total.any().over(IDENTITY))
            .group_by(IDENTITY, maintain_order=True)
            .agg(
                pl.col("offset", "seconds", "classes").first(),
                pl.col("occupancy").max(),
                count=pl.when(count.null_count() == 0).then(count.sum()),
                speed=pl.when(timed > 0).then((count * speed).sum() / timed),
            )
        )
    rows, is_station = rows.filter(count.is_not_null()), pl.col("lane") == ""
    if rows["lane"].n_unique() > 1:
        rows = rows.filter(is_station | ~is_station.any().over("detector_id", "start"))
    rows = rows.with_columns(count.round(3), speed.round(2), pl.col("occupancy").round(5))
    return rows.select(SCHEMA.names()).cast(SCHEMA)


def _with_starts(rows: pl.DataFrame, is_end: bool, source: Source) -> pl.DataFrame:
    options, lines = source.options, rows["line"]

    def parsed(cells: pl.Series) -> pl.DataFrame:
        return parse_stamps(cells, options.date_order, lambda row, cause: source.fail(cause, lines[row]), source.say)

    rows = rows.hstack(parsed(rows["stamp"]))
    if rows["wall"].is_null().all():
        source.fail(
            f"{shown(rows['stamp'].first() or '')} is not a date and time such as 2026-03-03 07:00",
            lines[0] if len(lines) else None,
        )
    if rows["end"].is_not_null().any():
        span = parsed(rows["end"])["wall"] - rows["wall"]
        span = (span + 59) // 60 * 60 if (span % 60 == 59).any() else span
        # Across midnight or a clock change, the difference on the clock is off by a day or an hour.
        rows = rows.with_columns(
            pl.col("seconds").fill_null(span.set((span - span.mode().min()) % 3600 == 0, span.mode().min()))
        )
    rows = source.without(rows, pl.col("wall").is_null(), "rows with no readable time")
    rows = _with_seconds(rows, source)
    stamp = options.stamp or _stamp_kind(rows, is_end, source)
    wall, seconds = pl.col("wall"), pl.col("seconds")
    if stamp == "last-minute":
        rows = rows.with_columns(wall=wall - wall % seconds)
    back = rows["seconds"] * (stamp == "end")
    start = rows["wall"] - back - rows["offset"]
    if rows["offset"].has_nulls():
        if not options.timezone:
            source.fail("its times have no UTC offset; give --timezone, such as Europe/London or UTC")
        # An end may be the clock's reading at that moment, or the start's plus the length. They differ at a change.
        ways = [localised(rows.with_columns(wall=wall - back), options.timezone, _STREAM)]
        ways += [localised(rows, options.timezone, _STREAM) - back] if stamp == "end" else []
        start = start.fill_null(
            ways[0] if len(ways) == 1 else max(ways, key=lambda way: rows.select(*_STREAM, way).drop_nulls().n_unique())
        )
    offset = offsets(start, options.timezone) if options.timezone else rows["offset"]
    rows = rows.with_columns(start=start, offset=offset)
    return source.without(rows, pl.col("start").is_null(), f"times that the clocks skip in {options.timezone}")


def _with_seconds(rows: pl.DataFrame, source: Source) -> pl.DataFrame:
    """Where nothing states an interval's length, it is the commonest step between a detector's times."""
    if source.options.seconds:
        return rows.with_columns(seconds=pl.lit(source.options.seconds, pl.Int64))
    if rows["seconds"].has_nulls():
        steps = rows.select("detector_id", "wall").unique().sort("detector_id", "wall")
        steps = steps.select("detector_id", step=pl.col("wall").diff().over("detector_id")).drop_nulls()
        if steps.is_empty():
            source.fail("one time alone doesn't show how long a count is for; give --seconds")
        usual = (
            steps.group_by("detector_id").agg(pl.col("step").mode().min(), pl.len()).filter(pl.col("len") >= _ENOUGH)
        )
        own = pl.col("detector_id").replace_strict(
            usual["detector_id"], usual["step"], default=None, return_dtype=pl.Int64
        )
        rows = rows.with_columns(pl.coalesce("seconds", own, pl.lit(steps["step"].mode().min())))
    is_usable = pl.col("seconds").is_between(1, MAX_SECONDS)
    if rows.filter(is_usable).is_empty():
        source.fail(f"its counts are {rows['seconds'][0]:,} s apart, and none may be for over an hour; see --seconds")
    return source.without(rows, ~is_usable, "counts for no time, or for over an hour")


def _stamp_kind(rows: pl.DataFrame, is_end: bool, source: Source) -> Stamp:
    seconds = pl.col("seconds")
    short = seconds - pl.col("wall") % seconds
    if rows.select(((short == 1) | ((short == 60) & (seconds >= 300))).mean()).item() > 0.9:
        source.say("each time is taken for the last minute or second of its interval")
        return "last-minute"
    if is_end or rows["is_24"].any():
        source.say("each time is taken for the end of its interval")
        return "end"
    return "start"


def _flow_unit(rows: pl.DataFrame, title: str, source: Source) -> FlowUnit:
    if re.search(r"(?i)vph|(/|per)[ _]?h(ou)?r?\b|veh_h|hourly|rate|intensit", title):
        return "hourly"
    counts = rows.filter(pl.col("count") > 0, pl.col("seconds") < 3600).select("count", hourly=3600 / pl.col("seconds"))
    if counts.is_empty() or re.search(r"(?i)count|anzahl|\d.?min|carriageway", title):
        return "count"
    if counts["count"].n_unique() >= _ENOUGH and (counts["count"] % counts["hourly"] == 0).all():
        source.say(
            "its flows are taken for vehicles an hour, as all are multiples of the intervals in one; see --flow-unit"
        )
        return "hourly"
    if (counts["count"] * counts["hourly"] > _MOST_STATION_FLOW).mean() > 0.1:  # type: ignore[operator]
        source.fail("its flows are too high for counts, and may be vehicles an hour; give --flow-unit")
    source.say("its flows are taken for vehicles in each interval; --flow-unit hourly says otherwise")
    return "count"


def _to_kph(rows: pl.DataFrame, title: str, source: Source) -> float:
    marks: dict[SpeedUnit, str] = {"mph": r"mph|mi/h|miles", "kph": r"km|kph|snelheid", "mps": r"m/s|mps|_m_s"}
    unit = source.options.speed_unit or next(
        (unit for unit, mark in marks.items() if re.search(mark, title.lower())), None
    )
    if unit is None and rows["speed"].is_not_null().any():
        source.say("its speeds have no unit, and are taken for km/h; --speed-unit mph says otherwise")
    return 3.6 * METRES_A_SECOND[unit or "kph"]


def _occupancy_scale(rows: pl.DataFrame, title: str) -> float:
    known = rows["occupancy"].filter(rows["occupancy"].is_between(0, 100, closed="right"))
    return 100.0 if re.search(r"(?i)%|pct|percent", title) or ((known > 1).mean() or 0) > 0.02 else 1.0  # type: ignore[operator]


def _without_repeats(rows: pl.DataFrame, source: Source) -> pl.DataFrame:
    """A few repeats are corrections. Many that differ mean that a column which tells them apart was not understood."""
    key = pl.struct(*_STREAM, "start")
    is_superseded = rows.select(~key.is_last_distinct()).to_series()
    if not is_superseded.any():
        return rows
    differing = rows.filter(key.is_duplicated()).filter(pl.col("count").n_unique().over(key) > 1)
    if len(differing) > max(len(rows) / 2, 3):
        cause = "most rows share their detector and time with another; name what tells them apart"
        source.fail(f"{cause}, with --column lane=TITLE, class=TITLE or direction=TITLE", differing["line"][0])
    return source.without(rows, pl.lit(is_superseded), "rows that a later one repeats or corrects")
