"""What the twin understood of a site."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from connectors.errors import listed, located
from connectors.readings import END
from twin.service.site import Site
from twin.service.spans import local_time


@dataclass(frozen=True)
class Findings:
    site: str
    nodes: int
    links: int
    length_km: float
    zones: int
    entrances: int
    exits: int
    detectors: int
    readings: int
    vehicles: float
    first_reading: str | None
    last_reading: str | None
    rejected: int
    rejected_by_reason: dict[str, int]
    warnings: list[str]


def check_site(site: Site) -> Findings:
    network, (accepted, rejected) = site.network, (site.recorded.accepted, site.recorded.rejected)
    span = accepted.select(first=pl.col("start").min(), last=END.max()).row(0)
    first, last = (None if time is None else local_time(site, time, accepted).isoformat() for time in span)
    vehicles = round(float(_without_doubled_lanes(accepted)["count"].sum()), 3)
    return Findings(
        site=site.name,
        nodes=len(network.nodes.ids),
        links=len(network.links),
        length_km=round(float(network.links.length.sum()) / 1000, 3),
        zones=site.tables.nodes["zone_id"].drop_nulls().n_unique(),
        entrances=len(network.entrances) - len(network.unmapped_entrances),
        exits=len(network.exits) - len(network.unmapped_exits),
        detectors=len(network.detectors),
        readings=len(accepted),
        vehicles=int(vehicles) if vehicles.is_integer() else vehicles,
        first_reading=first,
        last_reading=last,
        rejected=len(rejected),
        rejected_by_reason=dict(Counter(rejected["reason"]).most_common()),
        warnings=[*site.tables.notes, *rejection_notes(site), *_gaps(site)],
    )


def rejection_notes(site: Site) -> list[str]:
    """The first rejected reading of each kind, with how many there are."""
    kinds = site.recorded.rejected.group_by("reason", maintain_order=True).agg(pl.all().first(), pl.len())
    return [
        located(
            f"rejected: {detail}" + (f" (and {n - 1:,} more as {reason})" if n > 1 else ""), site.folder / file, line
        )
        for reason, file, line, detail, n in kinds.iter_rows()
    ]


def _without_doubled_lanes(readings: pl.DataFrame) -> pl.DataFrame:
    is_station = pl.col("lane") == ""
    return readings.filter(is_station | ~is_station.any().over("detector_id", "start"))


def _gaps(site: Site) -> list[str]:
    network, notes = site.network, []
    links, nodes = network.links, len(network.nodes.ids)
    graph = coo_array((np.ones(len(links)), (links.from_node, links.to_node)), shape=(nodes, nodes))
    sizes = np.bincount(connected_components(graph, directed=False)[1][links.from_node])
    if (parts := np.count_nonzero(sizes)) > 1:
        notes.append(f"the network is in {parts} unconnected parts; the largest has {sizes.max():,} links")
    if unused := np.setdiff1d(np.arange(nodes), [links.from_node, links.to_node]).tolist():
        notes.append(f"nodes that no road touches: {listed([network.nodes.ids[node] for node in unused])}")
    if not len(network.entrances):
        notes.append("traffic has no way in: give some nodes a zone_id, or add a link that nothing leads into")
    if not len(network.detectors):
        notes.append("there are no detectors, so cycles can't run; add detector.csv")
    elif len(site.recorded.accepted):
        heard = set(site.recorded.accepted["detector_id"].unique())
        if silent := [name for name in network.detectors.ids if name not in heard]:
            notes.append(f"detectors with no recorded reading: {listed(silent)}")
    return notes
