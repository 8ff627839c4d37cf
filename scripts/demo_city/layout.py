"""The town's streets, zones and loops.

A river runs north to south through a town that is taller than it is wide. Three one-lane bridges cross it in the
centre; the ring road crosses it at the far ends. Inner junctions are named by column (a to c on the west bank, d to f
on the east bank) and row (1 to 5 from the north), ring junctions by compass side.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

Facility = Literal["ring", "arterial", "connector"]

# fmt: off
JUNCTIONS: dict[str, tuple[int, int]] = {
    "nw": (1640, 4760), "n1": (2120, 4950), "n2": (2960, 5000), "ne": (3560, 4800),
    "w1": (1130, 4170), "b1": (1900, 4090), "c1": (2330, 3990), "e1": (3110, 4200), "x1": (3930, 4160),
    "w2": (860, 3400), "a2": (1440, 3360), "b2": (1900, 3330), "c2": (2230, 3300),
    "d2": (2590, 3330), "e2": (3060, 3380), "f2": (3580, 3400), "x2": (4130, 3450),
    "w3": (800, 2660), "a3": (1380, 2690), "b3": (1840, 2720), "c3": (2160, 2720),
    "d3": (2510, 2700), "e3": (2990, 2680), "f3": (3550, 2720), "x3": (4190, 2750),
    "w4": (900, 1940), "a4": (1470, 2030), "b4": (1930, 2090), "c4": (2270, 2120),
    "d4": (2630, 2090), "e4": (3080, 2020), "f4": (3570, 2010), "x4": (4120, 1960),
    "w5": (1200, 1180), "b5": (2000, 1250), "d5": (2750, 1420), "e5": (3170, 1270), "x5": (3910, 1170),
    "sw": (1680, 620), "s1": (2200, 420), "s2": (3040, 420), "se": (3560, 630),
}
# fmt: on

# Name, facility, lanes each way, and the junctions along the street.
STREETS: tuple[tuple[str, Facility, int, str], ...] = (
    ("North Ring", "ring", 2, "w1 nw n1 n2 ne x1"),
    ("East Ring", "ring", 2, "x1 x2 x3 x4 x5"),
    ("South Ring", "ring", 2, "x5 se s2 s1 sw w5"),
    ("West Ring", "ring", 2, "w5 w4 w3 w2 w1"),
    ("Orchard Road", "arterial", 1, "w1 b1 c1"),
    ("College Road", "arterial", 1, "e1 x1"),
    ("Mill Road", "arterial", 2, "w2 a2"),
    ("Mill Street", "arterial", 1, "a2 b2 c2"),
    ("Mill Bridge", "arterial", 1, "c2 d2"),
    ("Abbey Street", "arterial", 2, "d2 e2 f2 x2"),
    ("Western Avenue", "arterial", 2, "w3 a3"),
    ("High Street", "arterial", 1, "a3 b3 c3"),
    ("Market Bridge", "arterial", 1, "c3 d3"),
    ("Exchange Avenue", "arterial", 2, "d3 e3 f3 x3"),
    ("Tanner Road", "arterial", 2, "w4 a4"),
    ("Tanner Street", "arterial", 1, "a4 b4 c4"),
    ("Iron Bridge", "arterial", 1, "c4 d4"),
    ("Foundry Street", "arterial", 2, "d4 e4 f4 x4"),
    ("Meadow Road", "arterial", 1, "w5 b5"),
    ("Dock Road", "arterial", 1, "d5 e5 x5"),
    ("Linden Street", "arterial", 1, "a2 a3 a4"),
    ("Weaver Avenue", "arterial", 2, "n1 b1 b2 b3 b4 b5 s1"),
    ("West Quay", "arterial", 1, "c1 c2 c3 c4"),
    ("Abbey Quay", "arterial", 1, "d2 d3"),
    ("Dock Quay", "arterial", 1, "d4 d5"),
    ("Station Avenue", "arterial", 2, "n2 e1 e2 e3 e4 e5 s2"),
    ("Beacon Street", "arterial", 1, "f2 f3 f4"),
)

# Zone id: the junction that its connectors join, and where its centroid lies.
ZONES: dict[str, tuple[str, tuple[int, int]]] = {
    "northgate": ("n1", (2020, 5430)),
    "hillgate": ("w2", (380, 3520)),
    "westgate": ("w3", (300, 2630)),
    "moorgate": ("w4", (430, 1800)),
    "southgate": ("s2", (3130, -60)),
    "eastgate": ("x3", (4690, 2790)),
    "fengate": ("x4", (4590, 1830)),
    "orchards": ("a2", (1490, 3760)),
    "lindens": ("a4", (1530, 1620)),
    "tanneries": ("c4", (2310, 1730)),
    "meadows": ("b5", (2370, 1150)),
    "college": ("e1", (2750, 4330)),
    "abbey": ("d2", (2690, 3720)),
    "market": ("d3", (2610, 2350)),
    "beacon": ("f2", (3550, 3800)),
    "foundry": ("f4", (3550, 1610)),
}

SPEED_KPH: dict[Facility, int] = {"ring": 70, "arterial": 50, "connector": 50}
CONNECTOR_LANES = 3
BOTTLENECKS = ("c2-d2", "c3-d3", "c4-d4")

# Real coverage has holes: these streets have no loops in either direction, nor do these single links.
STREETS_WITHOUT_LOOPS = ("Linden Street", "Beacon Street", "Dock Quay", "Meadow Road", "Abbey Quay")
# fmt: off
LINKS_WITHOUT_LOOPS = (
    "tanneries-in", "beacon-in", "fengate-in", "tanneries-out", "orchards-out", "meadows-out", "moorgate-out",
    "college-out", "b1-c1", "c1-b1", "c2-c1", "d5-e5", "e5-d5", "nw-w1", "ne-n2", "se-s2", "sw-w5", "b5-b4", "f2-e2",
)
# fmt: on

NODES = JUNCTIONS | {zone: point for zone, (_, point) in ZONES.items()}


@dataclass(frozen=True)
class Link:
    """One direction of a street between two nodes; also one SUMO edge, of the same id."""

    id: str
    name: str
    start: str
    end: str
    lanes: int
    facility: Facility

    @property
    def length(self) -> int:
        """Metres from node to node."""
        return round(math.dist(NODES[self.start], NODES[self.end]))

    @property
    def heading(self) -> float:
        """Degrees anticlockwise from east."""
        (x0, y0), (x1, y1) = NODES[self.start], NODES[self.end]
        return math.degrees(math.atan2(y1 - y0, x1 - x0))

    @property
    def speed_kph(self) -> int:
        return SPEED_KPH[self.facility]


@dataclass(frozen=True)
class Detector:
    """A station with one loop in each lane, `position` metres from the start of its link."""

    id: str
    link: Link
    position: int


def entrance_id(zone: str) -> str:
    """The connector on which trips from `zone` enter the network."""
    return f"{zone}-in"


def exit_id(zone: str) -> str:
    """The connector on which trips to `zone` leave the network."""
    return f"{zone}-out"


def _links() -> list[Link]:
    links = []
    for name, facility, lanes, junctions in STREETS:
        for a, b in pairwise(junctions.split()):
            links.append(Link(f"{a}-{b}", name, a, b, lanes, facility))
            links.append(Link(f"{b}-{a}", name, b, a, lanes, facility))
    for zone, (junction, _) in ZONES.items():
        links.append(Link(entrance_id(zone), f"From {zone.title()}", zone, junction, CONNECTOR_LANES, "connector"))
        links.append(Link(exit_id(zone), f"To {zone.title()}", junction, zone, CONNECTOR_LANES, "connector"))
    return links


LINKS = {link.id: link for link in _links()}
DETECTORS = tuple(
    Detector(f"loop-{link.id}", link, link.length // 2)
    for link in LINKS.values()
    if link.name not in STREETS_WITHOUT_LOOPS and link.id not in LINKS_WITHOUT_LOOPS
)


def approaches(node: str) -> list[Link]:
    """The links that end at `node`."""
    return [link for link in LINKS.values() if link.end == node]


def successors(link: Link) -> list[Link]:
    """The links a driver may take next. U-turns are banned, which also keeps routes from crossing a centroid."""
    return [onward for onward in LINKS.values() if onward.start == link.end and onward.end != link.start]
