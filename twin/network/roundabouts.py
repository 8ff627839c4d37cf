"""Finds roundabouts by their right of way, so that a map needn't name them.

A ring locks only when each of its links is full and waits for the next. If those on it always go before those who
enter, nobody can take its last free place while the link before is full. So it can't lock while its exits are free.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from twin.network.graph import Network

_LONGEST_RING = 800.0  # m


def ring_links(network: Network) -> list[int]:
    """Return the links with the right of way at a merge, to which traffic can come round without giving way."""
    junctions, length = network.intersections, network.links.length
    signalled = {turn for signal in junctions.signals for turn in signal.turns}
    turns = zip(*(each.tolist() for each in network.turns.pairs()), strict=True)
    free = {turn for turn in turns if turn not in junctions.foes and turn not in signalled}
    merges = sorted({foe for turn, foes in junctions.foes.items() for foe in foes if foe[1] == turn[1]} & free)
    if not merges:
        return []
    source, target = np.array(sorted(free)).T
    graph = csr_array((length[target], (source, target)), (len(length), len(length)))
    return [link for link, onward in merges if np.isfinite(dijkstra(graph, indices=onward, limit=_LONGEST_RING)[link])]
