"""Writes a site's files all together, or none of them."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import mkdtemp

import polars as pl

from connectors.errors import InputError


@contextmanager
def staged(folder: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a scratch folder, whose files move into `folder` if the block ends well."""
    made = [each for each in (folder, *folder.parents) if not each.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(mkdtemp(dir=folder, prefix=".staging-"))
    except OSError as error:
        raise InputError(f"a site can't be written here ({error.strerror})", folder) from error
    try:
        yield scratch
        files = sorted(scratch.iterdir())
        if not overwrite and (taken := [file.name for file in files if (folder / file.name).exists()]):
            others = f" and {len(taken) - 1} more" if len(taken) > 1 else ""
            raise InputError(f"it already has {taken[0]}{others}; pass --overwrite to replace", folder)
        for file in files:
            file.replace(folder / file.name)
    finally:
        shutil.rmtree(scratch)
        for each in made:
            with suppress(OSError):  # it stays if the files arrived
                each.rmdir()


def write_config(folder: Path, name: str, crs: str | None = None) -> None:
    """The twin writes networks in metres and km/h."""
    config = {"dataset_name": name, "short_length": "meter", "long_length": "meter", "speed": "kph", "crs": crs}
    write_table(folder / "config.csv", pl.DataFrame([config]))


def write_table(path: Path, table: pl.DataFrame) -> None:
    """Columns with nothing in them are left out."""
    table = table.with_columns(pl.col(pl.Float64).fill_nan(None))
    table.drop(column.name for column in table if len(table) and column.is_null().all()).write_csv(path)
