"""The TNTP text files of the Transportation Networks collection."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from connectors.errors import InputError, located, shown
from connectors.files.text import read_utf8
from connectors.site.nodes import to_degrees, to_plane
from connectors.site.units import METRES, Config

_LINK_COLUMNS = ("capacity", "length", "time", "b", "power", "speed", "toll", "type")
_UNIT_WORDS = {
    "mile": r"miles?|mi",
    "kilometer": r"kms?|kilomet\w+",
    "foot": r"feet|foot|ft",
    "meter": r"met(er|re)s?|m",
}
_SECONDS = {r"min\w*": 60.0, r"h|hrs?|hours?": 3600.0, r"s|secs?|seconds?": 1.0}


@dataclass(frozen=True)
class Tntp:
    # `from_node`, `to_node`, `capacity` (veh/h), `length` (m), `time` (s), `b`, `power`, `speed` (m/s), `toll`, `type`
    links: pl.DataFrame
    nodes: pl.DataFrame  # `node`, `x`, `y`
    trips: pl.DataFrame | None  # `origin`, `destination`, `volume`
    zones: int  # nodes 1 to this
    first_thru_node: int
    name: str


def read_tntp(paths: Sequence[Path], notes: list[str], length_unit: str | None = None) -> Tntp:
    """`paths` are the `_net`, `_node` and `_trips` files, or their folder. Only the first is needed."""
    files = _by_kind(paths)
    net = files["net"]
    text = read_utf8(net, notes).decode()
    links = _links(net, text)
    nodes = pl.DataFrame({"node": pl.concat([links["from_node"], links["to_node"]]).unique().sort()})
    places = _places(files["node"], notes) if "node" in files else nodes.with_columns(x=np.nan, y=np.nan)
    nodes = (
        nodes.join(places, on="node", how="full", coalesce=True)
        .sort("node")
        .with_columns(pl.col("x", "y").fill_null(np.nan))
    )
    if (declared := _declared(text, "NUMBER OF LINKS")) not in (None, len(links)):
        raise InputError(f"it declares {declared:,} links but has {len(links):,}; is it cut short?", net)
    header = " ".join(re.findall(r"^.*~.*$", text[:20_000], re.MULTILINE)).lower()
    metres = METRES[length_unit or _length_unit(net, header, links, nodes, notes)]
    seconds = next((s for words, s in _SECONDS.items() if re.search(rf"(time|fftt)\s*\(({words})\)", header)), 60.0)
    per = 3600 if metres >= 1000 else seconds
    links = links.with_columns(
        pl.col("length") * metres, pl.col("time") * seconds, speed=pl.col("speed") * metres / per
    )
    trips = _trips(files["trips"], notes) if "trips" in files else None
    zones = _declared(text, "NUMBER OF ZONES") or 0
    return Tntp(links, nodes, trips, zones, _declared(text, "FIRST THRU NODE") or 1, re.split("(?i)_net", net.stem)[0])


def _by_kind(paths: Sequence[Path]) -> dict[str, Path]:
    files: dict[str, Path] = {}
    for path in (each for given in paths for each in (sorted(given.glob("*.tntp*")) if given.is_dir() else [given])):
        named = re.findall(r"(?i)(net|node|trips|flow)", path.name)
        kind = named[-1].lower() if named else _kind_by_content(path)
        if files.setdefault(kind, path) != path and kind != "flow":
            raise InputError(f"this and {files[kind]} are both {kind} files; give one of each", path)
    if "net" not in files:
        raise InputError("there is no TNTP network file, such as NAME_net.tntp", paths[0])
    return files


def _kind_by_content(path: Path) -> str:
    head = read_utf8(path, [])[:5000].upper()
    return "net" if b"NUMBER OF LINKS" in head else "trips" if b"ORIGIN" in head else "node"


def _declared(text: str, tag: str) -> int | None:
    found = re.search(rf"(?i)<{tag}>\s*(\d{{1,9}})", text[:20_000])
    return int(found[1]) if found else None


def _rows(path: Path, text: str, least: int) -> Iterator[tuple[int, list[float]]]:
    """The numbers on each line of data. A line of words is a header only until the data starts."""
    has_started = False
    for line, content in enumerate(text.split("\n"), 1):
        cells = content.partition("~")[0].replace(";", " ").split()
        if not cells or cells[0].startswith("<") or not (has_started or cells[0][0].isdigit()):
            continue
        has_started = True
        if len(cells) < least:
            raise InputError(f"the row has {len(cells)} values, and needs {least}", path, line)
        yield line, [_number(cell, path, line) for cell in cells]


def _number(cell: str, path: Path, line: int) -> float:
    try:
        value = float(cell)
    except ValueError:
        value = np.nan
    if not abs(value) < 1e15:
        raise InputError(f"{shown(cell)} is not a number", path, line)
    return value


def _node(value: float, path: Path, line: int) -> int:
    if not value.is_integer():
        raise InputError(f"node {value:g} is not a whole number", path, line)
    return int(value)


def _links(path: Path, text: str) -> pl.DataFrame:
    rows = []
    for line, (start, end, *values) in _rows(path, text, least=5):
        for name, value in zip(_LINK_COLUMNS[:-1], values, strict=False):
            if value < 0:
                raise InputError(f"{name} {value:g} is negative", path, line)
        values = [*values, *(0.15, 4.0, 0.0, 0.0, 1.0)[len(values) - 3 :]][: len(_LINK_COLUMNS)]
        rows.append((_node(start, path, line), _node(end, path, line), *values))
    if not rows:
        raise InputError("there are no links", path)
    schema = {"from_node": pl.Int64, "to_node": pl.Int64, **dict.fromkeys(_LINK_COLUMNS, pl.Float64)}
    return pl.DataFrame(rows, schema, orient="row")


def _places(path: Path, notes: list[str]) -> pl.DataFrame:
    rows = _rows(path, read_utf8(path, notes).decode(), least=3)
    places = [(_node(node, path, line), x, y) for line, (node, x, y, *_) in rows]
    return pl.DataFrame(places, {"node": pl.Int64, "x": pl.Float64, "y": pl.Float64}, orient="row").unique("node")


def _trips(path: Path, notes: list[str]) -> pl.DataFrame:
    rows, origin = [], None
    for line, content in enumerate(read_utf8(path, notes).decode().split("\n"), 1):
        content = content.partition("~")[0].strip()
        if content.lower().startswith("origin"):
            origin = _node(_number(content[6:].strip(), path, line), path, line)
        elif content and not content.startswith("<"):
            for entry in filter(str.strip, content.split(";")):
                destination, colon, volume = (part.strip() for part in entry.partition(":"))
                if origin is None or not colon or _number(volume, path, line) < 0:
                    raise InputError(f"{shown(entry.strip())} is not `zone : trips` under an Origin", path, line)
                rows.append((origin, _node(_number(destination, path, line), path, line), float(volume)))
    return pl.DataFrame(rows, {"origin": pl.Int64, "destination": pl.Int64, "volume": pl.Float64}, orient="row")


def _length_unit(path: Path, header: str, links: pl.DataFrame, nodes: pl.DataFrame, notes: list[str]) -> str:
    """The format has no field for it. Try the header's words, then the geometry, and say so if neither tells."""
    for unit, words in _UNIT_WORDS.items():
        if re.search(rf"length\s*\(({words})\)", header):
            return unit
    x, y = nodes["x"].to_numpy(), nodes["y"].to_numpy()
    lon, lat = to_degrees(x, y, Config(path), [])
    if is_metres := bool(np.isfinite(lon).any()):
        x, y = to_plane(lon, lat, np.nanmean(lon), np.nanmean(lat))
    start, end = (np.searchsorted(nodes["node"], links[key]) for key in ("from_node", "to_node"))
    apart, length = np.hypot(x[end] - x[start], y[end] - y[start]), links["length"].to_numpy()
    if (both := (apart > 0) & (length > 0)).any():
        ratio = np.median(length[both] / apart[both])
        # On a plane of unknown unit, miles go with feet and kilometres with metres.
        for unit, per_coordinate in (METRES if is_metres else {"mile": 5280.0, "kilometer": 1000.0}).items():
            if 0.9 <= ratio * per_coordinate <= 1.3:
                return unit
    unit = "mile" if np.median(length) <= 50 else "meter"
    notes.append(located(f"nothing shows the unit of length, so {unit} is assumed; --length-unit sets it", path))
    return unit
