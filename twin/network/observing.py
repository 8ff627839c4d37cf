"""Which links' flows the detectors fix."""

import numpy as np
from jaxtyping import Bool

from twin.network.graph import Network


def determined_links(network: Network, is_counted: Bool[np.ndarray, " links"]) -> Bool[np.ndarray, " links"]:
    """Those counted, and those that are the last unknown at a node where no traffic joins or leaves."""
    links, nodes, known = network.links, len(network.nodes.ids), is_counted.copy()
    is_closed = np.ones(nodes, bool)
    is_closed[links.from_node[np.setdiff1d(network.entrances, network.unmapped_entrances)]] = False
    is_closed[links.to_node[np.setdiff1d(network.exits, network.unmapped_exits)]] = False
    while True:
        is_last = is_closed & (
            np.bincount(links.from_node, ~known, nodes) + np.bincount(links.to_node, ~known, nodes) == 1
        )
        if not (found := ~known & (is_last[links.from_node] | is_last[links.to_node])).any():
            return known
        known |= found
