"""What a road network is made of. The arrays live on the host; each engine lays them out its own way."""

from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Bool, Float, Int


@dataclass(frozen=True, eq=False)
class Nodes:
    ids: tuple[str, ...]
    x: Float[np.ndarray, " nodes"]  # m east, on a local plane; NaN where unknown
    y: Float[np.ndarray, " nodes"]  # m north
    is_zone: Bool[np.ndarray, " nodes"]  # trips start and end here
    is_centroid: Bool[np.ndarray, " nodes"]  # a zone that no trip passes through


@dataclass(frozen=True, eq=False)
class Links:
    ids: tuple[str, ...]
    from_node: Int[np.ndarray, " links"]
    to_node: Int[np.ndarray, " links"]
    length: Float[np.ndarray, " links"]  # m
    lanes: Float[np.ndarray, " links"]
    free_speed: Float[np.ndarray, " links"]  # m/s
    capacity: Float[np.ndarray, " links"]  # veh/s, over all lanes
    jam_density: Float[np.ndarray, " links"]  # veh/m, over all lanes

    def __len__(self) -> int:
        return len(self.ids)


@dataclass(frozen=True, eq=False)
class Detectors:
    ids: tuple[str, ...]
    link: Int[np.ndarray, " detectors"]
    position: Float[np.ndarray, " detectors"]  # m from the link's start

    def __len__(self) -> int:
        return len(self.ids)


@dataclass(frozen=True, eq=False)
class Turns:
    """Where a driver can go from the end of each link, padded to the largest junction."""

    # The next link. The number of links stands for "leave the network", and also pads.
    target: Int[np.ndarray, "options links"]
    # Log of the share that takes the option before calibration; -inf on padding.
    preference: Float[np.ndarray, "options links"]

    @property
    def exists(self) -> Bool[np.ndarray, "options links"]:
        return np.isfinite(self.preference)

    @property
    def is_exit(self) -> Bool[np.ndarray, "options links"]:
        return self.exists & (self.target == self.target.shape[1])

    def pairs(self) -> tuple[Int[np.ndarray, " turns"], Int[np.ndarray, " turns"]]:
        """Every turn from link to link, as (from, to)."""
        option, link = np.nonzero(self.exists & ~self.is_exit)
        return link, self.target[option, link]


@dataclass(frozen=True, eq=False)
class Network:
    nodes: Nodes
    links: Links
    detectors: Detectors
    turns: Turns
    entrances: Int[np.ndarray, " entrances"]  # the links at whose start vehicles join
    # Links with a way in or out that the map doesn't have, and that the counts may call for.
    unmapped_entrances: Int[np.ndarray, " some"] = field(default_factory=lambda: np.zeros(0, int))
    unmapped_exits: Int[np.ndarray, " some"] = field(default_factory=lambda: np.zeros(0, int))

    @property
    def exits(self) -> Int[np.ndarray, " exits"]:
        """The links at whose end vehicles can leave."""
        return np.flatnonzero(self.turns.is_exit.any(axis=0))
