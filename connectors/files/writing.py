"""Files that appear whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl

# How a cell starts that a spreadsheet would run. An id such as `-12#0` is harmless, and is left as it is.
FORMULA = r"[=@]|[-+].*[(|!]"


def as_csv(table: pl.DataFrame) -> bytes:
    """Text that looks like a formula gets an apostrophe, which the twin's own readers take off."""
    return table.with_columns(pl.col(pl.String).str.replace(f"^({FORMULA})", "'$1")).write_csv().encode()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path beside `path`, which takes its place if the block ends well."""
    scratch = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)
