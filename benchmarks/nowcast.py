"""The nowcast on real motorways: against boosted trees, between the detectors, after crashes and on a first day."""

from collections import defaultdict
from typing import Any

from benchmarks import motorways, town_nowcast
from benchmarks.common import UNHURRIED, finish, parse_runs, side_by_side

# The first and last cycle of each stretch that is scored, in local time.
HOURS = {
    "i210w": [[f"2014-02-0{day}T06:00", f"2014-02-0{day}T19:55"] for day in (5, 6, 7)],
    "taiwan-north": [
        ["2024-05-27T06:00", "2024-05-27T08:55"],
        ["2024-05-28T16:00", "2024-05-28T18:55"],
        ["2024-05-29T06:00", "2024-05-29T08:55"],
    ],
    "taiwan-incidents": [
        [f"2024-01-{day}T{hour:02}:00", f"2024-01-{day}T{hour:02}:55"]
        for day, hour in ((23, 7), (26, 17), (28, 11), (30, 17))
    ],
}
WITHHELD_HOURS = HOURS | {"i210w": [[first, first.replace("06:00", "08:55")] for first, _ in HOURS["i210w"]]}
FIRST_DAYS = {"ndw-a13": [["2022-06-21T06:00", "2022-06-21T19:55"]], "i210w": HOURS["i210w"][:1]}
SIMULATED_HOURS = {
    name: [[f"{day}T06:30", f"{day}T08:30"]]
    for name, day in (("i210w", "2014-02-06"), ("taiwan-north", "2024-05-23"), ("i24", "2024-07-10"))
}
CRASH_DAYS = {"taiwan-incidents": ["2024-01-22", "2024-01-31"]}
_LOWER_IS_BETTER = (
    "count_over_trees",
    "speed_over_trees",
    "withheld_count",
    "withheld_speed",
    "incident_over_trees",
    "simulated_delay_error",
    "simulated_speed_over_held",
)
_PARTS = {
    "against_trees": motorways.against_trees,
    "withheld": motorways.withheld,
    "simulated_hour": motorways.simulated_hour,
    "first_day": motorways.first_day,
    "detection": motorways.detection,
    "town": town_nowcast.figures,
}


def part(kind: str, *arguments: Any) -> dict[str, Any]:
    return _PARTS[kind](*arguments)  # type: ignore[operator]


def main() -> None:
    _, store, overrides = parse_runs(__doc__)
    # Advisory plans change no nowcast, so leaving them out only saves time.
    settings = ["control.enabled=false", *UNHURRIED, *overrides]
    runs: list[tuple] = [
        *(("against_trees", name, HOURS[name], CRASH_DAYS.get(name, []), settings) for name in reversed(HOURS)),
        *(("withheld", name, hours, settings) for name, hours in WITHHELD_HOURS.items()),
        *(("simulated_hour", name, hours, settings) for name, hours in SIMULATED_HOURS.items()),
        *(("first_day", name, hours, settings) for name, hours in FIRST_DAYS.items()),
        *(("detection", name, days, settings) for name, days in CRASH_DAYS.items()),
        ("town", "town", settings),
    ]
    sites: dict[str, dict[str, Any]] = defaultdict(dict)
    for (_, name, *_), figures in zip(runs, side_by_side(part, runs, store), strict=True):
        sites[name] |= figures

    def values(*keys: str) -> list[float]:
        return [figures[key] for figures in sites.values() for key in keys if key in figures]

    worst = {key: max(values(key)) for key in _LOWER_IS_BETTER} | {
        "first_day_ratio": max(values("first_day_count", "first_day_speed")),
        "inside_band": max(values("inside_band"), key=lambda share: abs(share - 0.8)),
        "simulated_delay_bias": max(values("simulated_delay_bias"), key=lambda bias: abs(bias - 1)),
    }
    finish(worst | sites)


if __name__ == "__main__":
    main()
