"""Any CSV or Excel table of counts or of detectors' places, and the agencies' formats that are such tables."""

import re
from dataclasses import replace
from pathlib import Path

import polars as pl

from connectors.errors import InputError
from connectors.files.sheets import read_text_or_sheet
from connectors.files.tables import Table, column_key, parse_any_table, parse_headerless
from connectors.formats.counts.readings import Source, to_readings
from connectors.formats.counts.roles import find_roles, looks_like_header
from connectors.formats.counts.shapes import detector_ids, to_long
from connectors.formats.imported import Imported
from connectors.formats.options import Options
from connectors.site.locations import headings, locations

_PEMS_HEADER = (
    "Timestamp,Station,District,Freeway,Way,Lane Type,Length,Samples,"
    "% Observed,Total Flow (Veh/5 Minutes),Avg Occupancy,Avg Speed (mph)"
)
_PEMS_ROW = re.compile(rb'\s*"?\d+[/-]\d+[/-]\d+ [\d:]+"?([,;\t])"?\d+"?\1"?\d+"?\1"?\w+"?\1"?[NSEW]"?\1')
_PEMS_KINDS = {"ML": "mainline", "OR": "ramp", "FR": "ramp", "FF": "ramp", "HV": "part"}
_BRITISH_GRID = 27700


def read_csv(path: Path, options: Options, notes: list[str]) -> Imported:
    table = _table(read_text_or_sheet(path, notes, options.sheet), path, options, notes)
    if "id_meetlocatie" in table:  # NDW's Dexter
        options = replace(options, timezone=options.timezone or "Europe/Amsterdam")
    return _from_table(table, options)


def read_pems(path: Path, options: Options, notes: list[str]) -> Imported:
    """A clearinghouse `station_5min` file, station metadata, or a report from the web site."""
    data, options = (
        read_text_or_sheet(path, notes, options.sheet),
        replace(options, timezone=options.timezone or "America/Los_Angeles"),
    )
    if first := _PEMS_ROW.match(data):
        return _station_5min(data, first[1], path, options, notes)
    table = _table(data, path, options, notes)
    found = _from_table(table, replace(options, speed_unit=options.speed_unit or "mph"))
    if found.readings is None and found.locations is not None and "type" in table:
        kinds = dict(zip(table.text("id"), table.text("type").replace_strict(_PEMS_KINDS, default=None), strict=True))
        found.locations = found.locations.with_columns(
            kind=pl.col("detector_id").replace_strict(kinds, default=None, return_dtype=pl.String)
        )
    return found


def _station_5min(data: bytes, delimiter: bytes, path: Path, options: Options, notes: list[str]) -> Imported:
    """It has no header, and five columns for each lane after the station's own."""
    table = parse_headerless(data, path, notes, _PEMS_HEADER.split(","), delimiter.decode())
    # The clearinghouse writes seconds, and the month first. A spreadsheet may have changed both.
    is_as_issued = bool(re.match(rb'\s*"?\d\d/\d\d/\d{4} \d\d:\d\d:\d\d', data))
    order = options.date_order or ("mdy" if is_as_issued else None)
    return _from_table(table, replace(options, date_order=order, seconds=300))


def read_webtris(path: Path, options: Options, notes: list[str]) -> Imported:
    """A site report, or the table of a daily report. Times are a quarter of an hour's last minute, in British time."""
    table = _table(read_text_or_sheet(path, notes, options.sheet), path, options, notes)
    site = next((line for line in table.preamble[1:] if line.strip(",; \t")), "")
    british = replace(
        options,
        timezone=options.timezone or "Europe/London",
        date_order=options.date_order or "dmy",
        stamp=options.stamp or "last-minute",
        seconds=options.seconds or 900,
        flow_unit=options.flow_unit or "count",
        speed_unit=options.speed_unit or ("kph" if "speed_value" in table else None),
        detector=options.detector or re.split(r"[,;\t]", site)[0].strip('" ') or None,
    )
    found = _from_table(table, british)
    if (grid := re.search(r"GPS Ref: *(\d+);(\d+)\W*(\w*)", site)) and british.detector:
        import pyproj

        lon, lat = pyproj.Transformer.from_crs(_BRITISH_GRID, 4326, always_xy=True).transform(
            int(grid[1]), int(grid[2])
        )
        found.locations = locations([british.detector], [lon], [lat], headings(pl.Series([grid[3]])))
    return found


def _table(data: bytes, path: Path, options: Options, notes: list[str]) -> Table:
    wanted = {column_key(title) for title in options.columns.values() if title}
    for is_header in (
        (lambda keys: wanted <= set(keys) and looks_like_header(keys)),
        (lambda keys: bool(wanted) and wanted <= set(keys)),
    ):
        try:
            return parse_any_table(data, path, notes, is_header)
        except InputError as error:
            if "is a header" not in error.cause:
                raise
    return parse_any_table(data, path, notes)


def _from_table(table: Table, options: Options) -> Imported:
    roles, found = find_roles(table, options.columns), Imported()
    if roles.keys() >= {"detector", "lon", "lat"} or roles.keys() >= {"detector", "link"}:
        ids = detector_ids(table, roles, options)
        first = table.where(keep := ids.is_first_distinct() & ids.is_not_null())
        if "link" in roles:
            position = first.strict_numbers(roles.get("position", ""))[0]
            found.detectors = pl.DataFrame(
                {"detector_id": ids.filter(keep), "link_id": first.text(roles["link"]), "position": position}
            )
        else:
            lon, lat = first.numbers(roles["lon"], roles["lat"])
            first.refuse(
                ((lon.abs() > 180) | (lat.abs() > 90)) & (lon + lat).is_finite(),
                roles["lat"],
                "and its longitude are not in degrees",
            )
            found.locations = locations(ids.filter(keep), lon, lat, headings(first.text(roles.get("direction", ""))))
        if not roles.keys() & {"start", "end", "date", "time"}:
            return found
    found.readings = to_readings(to_long(table, roles, options), Source(table.path, options, table.notes))
    return found
