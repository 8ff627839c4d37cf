"""Tolls against SUMO's drivers, by SUMO's own trip records."""

from itertools import product
from statistics import fmean
from typing import Any

from benchmarks.cities import CITIES, morning
from benchmarks.common import finish, mean_and_low, parse_runs, side_by_side


def main() -> None:
    seeds, store, overrides = parse_runs(__doc__)
    arms = [("peak", None), ("peak", 1.0), ("offpeak", None), ("offpeak", 1.0), ("peak", 0.5), ("peak", 2.0)]
    keys = [(city, time, seed, factor) for (time, factor), seed, city in product(arms, seeds, CITIES)]
    keys = [key for key in keys if key[3] in (None, 1.0) or key[2] == 0]  # one seed at other values of time
    runs = dict(zip(keys, side_by_side(morning, [(*key, overrides) for key in keys], store), strict=True))

    def cuts(city: str, time: str, factor: float) -> list[float]:
        played = [seed for seed in seeds if (city, time, seed, factor) in runs]
        hours = [[runs[city, time, seed, arm]["vehicle_hours"] for arm in (None, factor)] for seed in played]
        return [1 - priced / usual for usual, priced in hours]

    def mean(city: str, factor: float | None, figure: str) -> float:
        return fmean(runs[city, "peak", seed, factor][figure] for seed in seeds)

    cities: dict[str, Any] = {
        city: {
            **dict(zip(("peak_cut", "peak_cut_low"), mean_and_low(cuts(city, "peak", 1.0)), strict=True)),
            "offpeak_harm": -fmean(cuts(city, "offpeak", 1.0)),
            "cut_at_half_value_of_time": fmean(cuts(city, "peak", 0.5)),
            "cut_at_double_value_of_time": fmean(cuts(city, "peak", 2.0)),
            "vehicle_hours": mean(city, None, "vehicle_hours"),
            "predicted_gain_hours": mean(city, 1.0, "predicted_gain_hours"),
            "delivered_gain_hours": mean(city, None, "vehicle_hours") - mean(city, 1.0, "vehicle_hours"),
            "teleports": [mean(city, arm, "teleports") for arm in (None, 1.0)],
        }
        for city in CITIES
    }
    worse = min(cities.values(), key=lambda each: each["peak_cut"])
    harm = max(each["offpeak_harm"] for each in cities.values())
    finish({"peak_cut": worse["peak_cut"], "peak_cut_low": worse["peak_cut_low"], "offpeak_harm": harm, **cities})


if __name__ == "__main__":
    main()
