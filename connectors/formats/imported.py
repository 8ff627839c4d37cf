"""What a foreign format's files amount to, with the columns of a site's own, in metres and km/h."""

from dataclasses import dataclass, field

import polars as pl

from connectors.messages import Event


@dataclass
class Imported:
    name: str | None = None
    crs: str | None = None
    nodes: pl.DataFrame | None = None
    links: pl.DataFrame | None = None
    movements: pl.DataFrame | None = None
    demand: pl.DataFrame | None = None
    # `detector_id`, with `link_id` and `position`, or with `lon`, `lat` and `heading` for those still to be placed.
    detectors: pl.DataFrame | None = None
    events: list[Event] = field(default_factory=list)
