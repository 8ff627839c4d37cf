"""The road graph as arrays, with the detectors on it. Everything is SI: metres, seconds, vehicles."""

from twin.network.graph import DemandTable, Detectors, Links, Network, Nodes, Trips, Turns
from twin.network.turns import build_network

__all__ = ["DemandTable", "Detectors", "Links", "Network", "Nodes", "Trips", "Turns", "build_network"]
