"""Turning volumes as a table of trips: each driver who enters turns at every junction as its volumes do."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import polars as pl
from scipy import sparse
from scipy.sparse.linalg import splu

from connectors.errors import listed
from connectors.formats.utdf.lanes import Movement

Ends = Mapping[str, tuple[str, str]]  # each link's nodes
_ONWARD = 0.9999  # keeps a loop with no way out from holding infinite traffic
_FEWEST_TRIPS = 0.05  # an hour
_MOST_GEH = 5.0


def trips_table(
    ends: Ends, edges: Collection[str], movements: Sequence[Movement], notes: list[str]
) -> pl.DataFrame | None:
    """Return the trips an hour between the nodes at the network's `edges`, or None if no volume leads in."""
    place, counted = {link: row for row, link in enumerate(ends)}, defaultdict[str, float](float)
    for each in movements:
        counted[each.from_link] += each.volume
    shares = {
        (each.from_link, each.to_link): each.volume / counted[each.from_link] for each in movements if each.volume
    }
    through = _through_bends(ends, edges, counted)
    shares |= dict.fromkeys(through.items(), 1.0)
    entering = {link: _first_volume(link, through, counted) for link, (start, _) in ends.items() if start in edges}
    if not (entering := {link: volume for link, volume in entering.items() if volume}):
        return None

    source, target = np.array([(place[first], place[second]) for first, second in shares]).T
    onward = sparse.csc_array((list(shares.values()), (target, source)), (len(place), len(place)))
    joining = np.zeros((len(place), len(entering)))
    joining[[place[link] for link in entering], range(len(entering))] = list(entering.values())
    flows = splu(sparse.eye_array(len(place), format="csc") - _ONWARD * onward).solve(joining)

    carried = dict(zip(ends, flows.sum(axis=1), strict=True))
    if missed := [
        link for link, own in counted.items() if 2 * (carried[link] - own) ** 2 > _MOST_GEH**2 * (carried[link] + own)
    ]:
        cause = "neighbouring junctions' volumes don't add up, and the trips miss them by a GEH over 5 on"
        notes.append(f"{cause} {listed(missed)}")
    rows = [
        (ends[first][0], end, round(flows[place[last], column], 2))
        for column, first in enumerate(entering)
        for last, (_, end) in ends.items()
        if end in edges and end != ends[first][0] and flows[place[last], column] >= _FEWEST_TRIPS
    ]
    return pl.DataFrame(rows, ["o_zone_id", "d_zone_id", "volume"], orient="row") if rows else None


def _through_bends(ends: Ends, edges: Collection[str], counted: Mapping[str, float]) -> dict[str, str]:
    """Return the next link of each that has no volumes and only one way on."""
    leaving = defaultdict(list)
    for link, (start, _) in ends.items():
        leaving[start].append(link)
    ways_on = {
        link: [each for each in leaving[end] if ends[each][1] != start]
        for link, (start, end) in ends.items()
        if end not in edges and not counted.get(link)
    }
    return {link: ways[0] for link, ways in ways_on.items() if len(ways) == 1}


def _first_volume(link: str, through: Mapping[str, str], counted: Mapping[str, float]) -> float:
    for _ in through:
        link = through.get(link, link)
    return counted.get(link, 0.0)
