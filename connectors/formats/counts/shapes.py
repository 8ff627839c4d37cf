"""From a table, long or wide, to one row for each measurement."""

from dataclasses import dataclass

import polars as pl

from connectors.errors import InputError, listed, located
from connectors.files.tables import LINE, OVERFULL, Table
from connectors.formats.counts.roles import MEASURES, lane_columns, time_columns
from connectors.formats.options import Options
from connectors.site.ids import plain_ids

_NO_TEXT = pl.lit(None, pl.String)


@dataclass(frozen=True)
class Long:
    """`rows` has `line`, `detector_id`, `lane`, `class` and `stamp` as text, the measures, and `is_imputed`."""

    rows: pl.DataFrame
    titles: dict[str, str]  # by role, since they can state units
    is_end: bool  # the stamps are those of the intervals' ends


def to_long(table: Table, roles: dict[str, str], options: Options) -> Long:
    table.warn(table.rows[OVERFULL], "a row with more cells than the header is left out")
    table = table.where(~table.rows[OVERFULL])
    by_time = time_columns(table) if "count" not in roles and "date" in roles else {}
    stamps, is_end = (table.text(roles["date"]), False) if by_time else _stamps(table, roles, "start")
    base = pl.DataFrame(
        {
            "line": table.rows[LINE],
            "detector_id": detector_ids(table, roles, options),
            **{role: table.text(roles.get(role, "")) for role in ("lane", "class")},
            "stamp": stamps,
            "end": _stamps(table, roles, "end")[0] if "end" in roles and not is_end else table.text(""),
            "seconds": _lengths(table, roles),
            "is_imputed": _is_imputed(table, roles, options),
        }
    )
    own = {role: roles[role] for role in MEASURES if role in roles}
    day = pl.col("stamp").str.replace(r"[ T]00:00(:00)?$", "")
    parts: list[tuple[dict[str, pl.Expr], dict[str, str]]]
    if "count" in roles:
        parts = [({}, own)]
    elif by_time:
        parts = [({"stamp": day + f" {time}"}, {"count": key}) for key, time in by_time.items()]
    elif lanes := lane_columns(table):
        parts = [({"lane": pl.lit(lane)}, columns) for lane, columns in lanes.items()]
    else:
        parts = [
            ({"detector_id": pl.lit(table.titles[key])}, {"count": key}) for key in _detector_columns(table, roles)
        ]
    keys = list(dict.fromkeys(key for _, columns in parts for key in columns.values()))
    numbers = dict(zip(keys, table.numbers(*keys), strict=True))
    none = pl.lit(None, pl.Float64)
    rows = pl.concat(
        base.with_columns(**labels, **{role: numbers[columns[role]] if role in columns else none for role in MEASURES})
        for labels, columns in parts
    )
    titles = {role: table.titles[key] for role, key in parts[0][1].items()}
    if "detector_id" in parts[0][0] or by_time:
        titles["count"] = "flow"
    elif "detector" not in roles and not options.detector:
        table.notes.append(located("it names no detector, so its own name is used; --detector gives one", table.path))
    return Long(rows.sort("line", maintain_order=True) if len(parts) > 1 else rows, titles, is_end)


def detector_ids(table: Table, roles: dict[str, str], options: Options) -> pl.Series:
    """A station that counts in several directions is a detector for each."""
    if "detector" in roles:
        cells = table.text(roles["detector"])
        ids = cells.replace_strict(
            distinct := cells.drop_nulls().unique(), plain_ids(distinct), default=None, return_dtype=pl.String
        )
    else:
        ids = pl.repeat(options.detector or table.path.name.partition(".")[0], len(table.rows), eager=True)
    if "direction" not in roles:
        return ids
    name, way = pl.col("name"), pl.col("way")
    split = pl.when(way.drop_nulls().n_unique().over(name) > 1).then(name + "-" + way).otherwise(name)
    return pl.DataFrame({"name": ids, "way": table.text(roles["direction"])}).select(split).to_series()


def _stamps(table: Table, roles: dict[str, str], wanted: str) -> tuple[pl.Series, bool]:
    found = next((role for role in (wanted, "time", "end", "date") if role in roles), None)
    if found is None:
        raise InputError("no column is titled as a time; name it with --column start=TITLE", table.path)
    cells = table.text(roles[found])
    if found != "date" and "date" in roles and cells.str.len_chars().median() <= len("12:00:00 AM"):  # type: ignore[operator]
        day = table.text(roles["date"]).str.replace(r"[ T]00:00(:00)?$", "")
        cells = day + " " + cells.str.replace(r"^(\d{1,2})$", "$1:00").str.replace(r"^(\d{1,2})(\d\d)$", "$1:$2")
    if roles[found].endswith(("_utc", "_gmt")):
        cells = (
            cells.str.replace(r"(:\d\d(:\d\d)?)$", "${1}Z")
            if not cells.str.contains(r"[-+]\d\d:\d\d$").any()
            else cells
        )
    return cells, found == "end"


def _lengths(table: Table, roles: dict[str, str]) -> pl.Series:
    """Only a title that states its unit is believed; otherwise the times show the length."""
    key = roles.get("seconds", "")
    factor = 60 if "min" in key else 1 if "sec" in key or key.endswith("_s") else None
    return (table.numbers(key if factor else "")[0].fill_nan(None) * (factor or 1)).round().cast(pl.Int64, strict=False)


def _is_imputed(table: Table, roles: dict[str, str], options: Options) -> pl.Series:
    flagged = table.text(roles.get("imputed", "")).str.contains(r"(?i)^(1(\.0)?|true|t|yes|y)$").fill_null(False)
    if "observed" not in roles:
        return flagged
    cells = table.text(roles["observed"]).str.strip_suffix("%").str.replace(",", ".").str.to_lowercase()
    observed = cells.replace({"true": "1", "yes": "1", "false": "0", "no": "0"}).cast(pl.Float64, strict=False)
    is_share = "%" not in table.titles[roles["observed"]] and not (observed > 1).any()
    return flagged | (observed * (100 if is_share else 1) < options.min_observed).fill_null(False)


def _detector_columns(table: Table, roles: dict[str, str]) -> list[str]:
    """A wide table has nothing but its times and a column of numbers for each detector."""
    others = [key for key in table.titles if key not in roles.values()]
    if not others or roles.keys() & {"detector", "speed", "occupancy"}:
        raise InputError("no column is titled as a count; name it with --column count=TITLE", table.path)
    if worded := [key for key in others if _is_words(table.text(key).drop_nulls().head(200))]:
        titles = listed([table.titles[key] for key in worded])
        raise InputError(
            f"no column is titled as a count, and {titles} can't be a detector's; use --column", table.path
        )
    table.notes.append(
        located(f"each of its {len(others):,} other columns is taken for a detector's counts", table.path)
    )
    return others


def _is_words(cells: pl.Series) -> bool:
    return 5 * cells.str.contains(r"^[-+]?[\d.,' ]+$").sum() < len(cells)
