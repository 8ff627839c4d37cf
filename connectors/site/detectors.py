"""`detector.csv`: the link that each detector is on, and where along it."""

from pathlib import Path

import polars as pl

from connectors.files.tables import read_table
from connectors.site.ids import references, unique_ids

_SCHEMA = {
    "detector_id": pl.String,
    "link_id": pl.String,
    "position": pl.Float64,
    "lanes": pl.Float64,
    "doubt": pl.String,
}


def read_detectors(path: Path, links: pl.DataFrame, left_out: pl.Series, notes: list[str]) -> pl.DataFrame:
    """`detector_id`, `link_id`, `position`, the link's `lanes` and any `doubt` of the placing."""
    if not path.exists():
        return pl.DataFrame(schema=_SCHEMA)
    table = read_table(path, ["detector_id", "link_id"], notes)
    (position,) = table.strict_numbers("position")
    detectors = pl.DataFrame(
        {
            "detector_id": unique_ids(table, "detector_id"),
            "link_id": references(table, "link_id", pl.concat([links["link_id"], left_out]), "link.csv"),
            "doubt": table.text("doubt"),
        }
    ).join(links.select("link_id", "length", "lanes"), on="link_id", how="left", maintain_order="left")
    length = detectors["length"]
    table.refuse(length.is_null(), "link_id", "is a link that cars can't use")
    table.refuse(position < 0, "position", "is negative")
    # Rounding, or a length measured along another line, can put a detector a little past the end.
    if len(beyond := (position > 1.05 * length + 1).arg_true()):
        row = beyond[0]
        table.fail(row, f"position {position[row]:g} m is beyond the end of its link, which is {length[row]:g} m long")
    return detectors.with_columns(position=position.fill_null(length / 2).clip(0, length)).select(list(_SCHEMA))
