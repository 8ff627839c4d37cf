"""The road graph as arrays, with the detectors on it. Everything is SI: metres, seconds, vehicles."""

from twin.network.graph import Detectors, Links, Network, Nodes, Turns
from twin.network.turns import build_network

__all__ = ["Detectors", "Links", "Network", "Nodes", "Turns", "build_network"]
