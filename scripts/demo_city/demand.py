"""Who travels where and when: the mean weekday, and the trips of one particular morning."""

import math
from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import NDArray

from scripts.demo_city.layout import NODES, ZONES

Rates = dict[tuple[str, str], float]

# Times are seconds after midnight, which is also SUMO's clock.
BEGIN = 5 * 3600 + 1800
END = 10 * 3600
PERIOD_SECONDS = 900

# Zone: trips an hour that start there at the top of the peak, and its pull as a destination.
# Homes are mostly on the west bank and jobs on the east bank, so the bridges fill eastbound.
ACTIVITY = {
    "northgate": (800, 4.0),
    "hillgate": (750, 3.0),
    "westgate": (850, 4.0),
    "moorgate": (750, 3.0),
    "southgate": (800, 5.0),
    "eastgate": (700, 10.0),
    "fengate": (500, 7.0),
    "orchards": (480, 3.0),
    "lindens": (520, 3.0),
    "tanneries": (300, 3.5),
    "meadows": (500, 2.5),
    "college": (300, 7.0),
    "abbey": (250, 8.0),
    "market": (250, 9.0),
    "beacon": (400, 7.0),
    "foundry": (300, 8.0),
}
SHORTEST_DRIVE_METRES = 1100  # people walk between zones that are closer

# Hour of the day, and the demand then as a share of the top of the peak.
PROFILE = ((5.0, 0.08), (6.0, 0.2), (6.5, 0.33), (7.0, 0.65), (7.3, 0.95), (7.75, 1.0), (8.2, 0.95), (8.6, 0.62),
           (9.0, 0.43), (9.5, 0.37), (10.5, 0.35))  # fmt: skip

# Standard deviations from day to day.
LEVEL_SPREAD = 0.025
PAIR_SPREAD = 0.08
SHIFT_SPREAD_SECONDS = 240


@dataclass(frozen=True, order=True)
class Trip:
    depart: int
    origin: str
    destination: str


def peak_rates() -> Rates:
    """Vehicles an hour between each pair of zones at the top of a mean weekday's peak."""
    rates: Rates = {}
    for origin, (starts, _) in ACTIVITY.items():
        pulls = {
            zone: ACTIVITY[zone][1] for zone in ZONES if math.dist(NODES[origin], NODES[zone]) >= SHORTEST_DRIVE_METRES
        }
        rates |= {(origin, zone): starts * pull / sum(pulls.values()) for zone, pull in pulls.items()}
    return rates


def peak_hours(begin: int, end: int, shift: float = 0.0) -> NDArray[np.float64]:
    """Each second's demand from `begin` to `end`, in hours of peak demand, with the profile `shift` seconds late."""
    hours, shares = zip(*PROFILE, strict=True)
    return np.interp((np.arange(begin, end) + 0.5 - shift) / 3600, hours, shares) / 3600


def seed_of(day: date) -> int:
    """The seed of everything random on `day`."""
    return day.toordinal()


def draw_trips(day: date, begin: int = BEGIN, end: int = END, rates: Rates | None = None) -> list[Trip]:
    """The trips of `day` in order of departure: Poisson arrivals round that day's variation of the mean demand."""
    rng = np.random.default_rng(seed_of(day))
    level = rng.normal(1, LEVEL_SPREAD)
    weights = peak_hours(BEGIN, END, rng.normal(0, SHIFT_SPREAD_SECONDS))
    trips = []
    for (origin, destination), rate in (rates or peak_rates()).items():
        count = rng.poisson(rate * level * rng.normal(1, PAIR_SPREAD) * weights.sum())
        departs = BEGIN + rng.choice(len(weights), count, p=weights / weights.sum())
        trips += [Trip(int(depart), origin, destination) for depart in departs if begin <= depart < end]
    return sorted(trips)
