"""`channel.csv`: what each index of a DATEX II site measures, as its site table says."""

from pathlib import Path
from typing import NamedTuple

import polars as pl

from connectors.files.tables import read_table


class Channel(NamedTuple):
    lane: str
    vehicle_class: str
    seconds: int | None


Channels = dict[str, dict[str, Channel]]  # by detector, then index


def read_channels(path: Path, notes: list[str]) -> Channels:
    channels: Channels = {}
    if path.exists():
        table = read_table(path, ["detector_id", "index"], notes)
        texts = (table.text(key).fill_null("") for key in ("detector_id", "index", "lane", "vehicle_class"))
        for name, index, lane, kind, seconds in zip(*texts, table.strict_numbers("seconds")[0], strict=True):
            channels.setdefault(name, {})[index] = Channel(lane, kind, round(seconds) if seconds else None)
    return channels


def channel_table(channels: Channels) -> pl.DataFrame:
    rows = [(name, index, *channel) for name, each in channels.items() for index, channel in each.items()]
    schema = {**dict.fromkeys(("detector_id", "index", "lane", "vehicle_class"), pl.String), "seconds": pl.Int64}
    return pl.DataFrame(rows, schema, orient="row")
