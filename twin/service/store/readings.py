"""Reads the readings out of a store, which a running twin may be using."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import polars as pl

from connectors.readings import SCHEMA
from twin.service.messages.intake import VERSION
from twin.service.store.tables import explained

_AT_ONCE = 200_000
_COLUMNS = pl.Schema([*SCHEMA.items(), *((name, pl.Int64) for name in VERSION)])


def stored_readings(path: Path, site: str) -> Iterator[pl.DataFrame]:
    """Yield them in batches, with their `VERSION` columns. There are none if that is not the site's store."""
    if not path.is_file():
        return
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as database:
            if database.execute("SELECT value FROM facts WHERE name = 'site'").fetchone() == (json.dumps(site),):
                cursor = database.execute(f"SELECT {', '.join(_COLUMNS)} FROM readings")
                while rows := cursor.fetchmany(_AT_ONCE):
                    yield pl.DataFrame(rows, _COLUMNS, orient="row")
    except sqlite3.Error as error:
        raise explained(error, path) from error
