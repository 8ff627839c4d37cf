"""Times as people write them, and local times through the clock changes. All are seconds since 1970."""

from collections.abc import Callable
from typing import NoReturn

import polars as pl

from connectors.errors import shown
from connectors.formats.options import DateOrder

_MONTHS = {name: str(n) for n, name in enumerate("jan feb mar apr may jun jul aug sep oct nov dec".split(), 1)}  # noqa: SIM905
_DATE = r"(?<a>\d{1,4}|[a-z]{3,9})(?<mark>[-/. ])\s*(?<b>\d{1,2}|[a-z]{3,9})[-/., ]\s*(?<c>\d{1,4})"
_TIME = r"(?<h>\d{1,2})[:.](?<m>\d\d)(?:[:.](?<s>\d\d)(?<fraction>[.,]\d+)?)?\s*(?<half>[ap]m)?"
_ZONE = r"(?<zone>z|utc|gmt|(?<sign>[-+])(?<zh>\d\d):?(?<zm>\d\d)?)"
_STAMP = rf"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?{_DATE}(?:(?:t|,?\s+){_TIME}\s*{_ZONE}?)?$"
_DAY = 86_400
# Spreadsheets count days from the end of 1899.
_SPREADSHEET_1970, _SPREADSHEET_DAYS = 25_569, (32_874, 80_000)

Fail = Callable[[int, str], NoReturn]


def parse_stamps(cells: pl.Series, order: DateOrder | None, fail: Fail, say: Callable[[str], None]) -> pl.DataFrame:
    """`wall`, the time on the clock; `offset`, if one is written; and `is_24`, for midnight written as 24:00.

    `wall` is null where a cell is no time. Each distinct cell is parsed once.
    """
    distinct = cells.unique(maintain_order=True).alias("cell").to_frame()
    text = (
        pl.col("cell")
        .str.to_lowercase()
        .str.replace(r"^((?:19|20)\d\d)(\d\d)(\d\d)[t ]?(\d\d):?(\d\d)(?::?(\d\d))?", "$1-$2-$3 $4:$5:$6")
        .str.replace(r":(z?)$", "$1")
    )
    parts = distinct.with_columns(text.str.extract_groups(_STAMP).alias("parts")).unnest("parts")
    a, b, c = (pl.col(key).str.head(3).replace(_MONTHS) for key in "abc")
    a, b, c = (
        pl.coalesce(pl.col(k).cast(pl.Int64, strict=False), x.cast(pl.Int64, strict=False))
        for k, x in zip("abc", (a, b, c), strict=True)
    )
    is_iso, is_named = pl.col("a").str.contains(r"^\d{4}$"), [pl.col(key).str.contains("[a-z]") for key in "ab"]

    def day_of(day_first: bool) -> pl.Expr:
        first = pl.when(is_named[0]).then(False).when(is_named[1]).then(True).otherwise(day_first)
        year = pl.when(is_iso).then(a).when(c < 100).then(c + 2000).otherwise(c)
        month, day = (
            pl.when(is_iso | first).then(b).otherwise(a),
            pl.when(is_iso).then(c).when(first).then(a).otherwise(b),
        )
        date = pl.format("{}-{}-{}", year, month, day).str.to_date("%Y-%m-%d", strict=False)
        return pl.when(year.is_between(1971, 2199)).then(date.cast(pl.Int64))

    days = parts.select("cell", "mark", dmy=day_of(True), mdy=day_of(False))
    order = order or _date_order(days, lambda cell, cause: fail(cells.index_of(cell) or 0, cause), say)
    hour, minute, second, zone_hour, zone_minute = (
        pl.col(key).cast(pl.Int64).fill_null(0) for key in ("h", "m", "s", "zh", "zm")
    )
    hour = pl.when(pl.col("half").is_null()).then(hour).otherwise(hour % 12 + 12 * (pl.col("half") == "pm"))
    # A spreadsheet's 00:15 can come out as 00:14:59.999.
    clock = 3600 * hour + 60 * minute + second + pl.col("fraction").str.contains(r"^.99").fill_null(False)
    offset = (3600 * zone_hour + 60 * zone_minute) * pl.when(pl.col("sign") == "-").then(-1).otherwise(1)
    number = pl.col("cell").cast(pl.Float64, strict=False)
    epoch = pl.when(number.is_between(5e8, 7e9)).then(number).when(number.is_between(5e11, 7e12)).then(number / 1000)
    serial = pl.when(number.is_between(*_SPREADSHEET_DAYS)).then(((number - _SPREADSHEET_1970) * _DAY).round())
    is_valid = (clock <= _DAY) & (minute < 60) & (second < 60) & (offset.abs() <= 18 * 3600)
    parsed = parts.with_columns(day=days[order]).select(
        "cell",
        wall=pl.coalesce(
            pl.when(is_valid).then(_DAY * pl.col("day") + clock), pl.coalesce(epoch, serial).cast(pl.Int64)
        ),
        offset=pl.when(pl.col("zone").is_not_null())
        .then(offset)
        .when(pl.col("day").is_null() & epoch.is_not_null())
        .then(0),
        is_24=clock == _DAY,
    )
    return cells.alias("cell").to_frame().join(parsed, on="cell", how="left", maintain_order="left").drop("cell")


def _date_order(days: pl.DataFrame, fail: Callable[[str, str], NoReturn], say: Callable[[str], None]) -> DateOrder:
    only_dmy, only_mdy = (
        days.filter(pl.col(a).is_not_null(), pl.col(b).is_null()) for a, b in (("dmy", "mdy"), ("mdy", "dmy"))
    )
    if len(only_dmy) and len(only_mdy):
        fail(
            only_mdy["cell"][0],
            f"{shown(only_mdy['cell'][0])} has the month first, but {shown(only_dmy['cell'][0])} the day",
        )
    if len(only_mdy):
        return "mdy"
    differing = days.filter(pl.col("dmy") != pl.col("mdy"))
    if len(only_dmy) or differing.is_empty() or (differing["mark"] == ".").all():
        return "dmy"
    orders: tuple[DateOrder, ...] = ("dmy", "mdy")
    running = [order for order in orders if (days[order].drop_nulls().unique().sort().diff() == 1).any()]
    if len(running) != 1:
        fail(
            differing["cell"][0],
            f"{shown(differing['cell'][0])} could have the day or the month first; give --date-order",
        )
    say(f"dates are read as {running[0]}, in which they are consecutive days")
    return running[0]


def localised(rows: pl.DataFrame, zone: str, stream: list[str]) -> pl.Series:
    """The instant of each `wall` time; null for one that the clocks skip.

    In the hour that the clocks repeat, a stream is in its second pass once a time comes again or goes back.
    """
    wall = pl.from_epoch(pl.col("wall"))
    early, late = (
        wall.dt.replace_time_zone(zone, ambiguous=which, non_existent="null").dt.epoch("s")
        for which in ("earliest", "latest")
    )
    known = rows.select(pl.col("wall").unique()).with_columns(early=early, late=late)
    both = rows.select("wall", *stream).join(known, on="wall", how="left", maintain_order="left").with_row_index("row")
    twice = both.filter(pl.col("early") != pl.col("late"))
    if twice.is_empty():
        return both["early"]
    if (steps := both.select(pl.col("wall").diff().over(stream)).to_series()).lt(0).sum() > steps.gt(0).sum():
        twice = twice.reverse()  # the newest rows come first
    night = [*stream, pl.col("wall") // _DAY]
    is_again = ~pl.col("wall").is_first_distinct() | (pl.col("wall") < pl.col("wall").cum_max())
    second = twice.filter(is_again.over(night))
    return both["early"].scatter(second["row"], second["late"])


def offsets(instants: pl.Series, zone: str) -> pl.Series:
    distinct = instants.drop_nulls().unique()
    local = pl.from_epoch(distinct).dt.replace_time_zone("UTC").dt.convert_time_zone(zone).dt.replace_time_zone(None)
    return instants.replace_strict(distinct, local.dt.epoch("s") - distinct, default=None, return_dtype=pl.Int64)
