"""The agents' speed beside UXsim, SUMO and UNsim, and how it holds as the network grows."""

import sys
from collections.abc import Callable
from typing import Any

from benchmarks import bologna, own_runs, peers
from benchmarks.common import finish, in_new_process, parse_names, say
from benchmarks.growth import against_release, growth, large_runs
from benchmarks.seo_chicago import PLATOON, scenario

# How far a peer may be from the twin, for their times to be compared.
VEHICLES_WITHIN, QUEUE_WITHIN = 0.02, 0.1


def likeness(vehicles: float, own_vehicles: float, queues: list[float], own_queues: list[float]) -> dict[str, Any]:
    """The vehicles that join a peer's network, and the queue on its least alike blocked road, over the twin's."""
    moved = vehicles / own_vehicles
    stored = max((theirs / ours for theirs, ours in zip(queues, own_queues, strict=True)), key=lambda r: abs(r - 1))
    is_alike = abs(moved - 1) <= VEHICLES_WITHIN and abs(stored - 1) <= QUEUE_WITHIN
    return {"vehicles_ratio": moved, "queue_ratio": stored, "is_alike": bool(is_alike)}


def against_uxsim() -> dict[str, Any]:
    run = in_new_process(own_runs.chicago_forward) | in_new_process(peers.uxsim_forward, PLATOON, 3)
    queues = in_new_process(peers.uxsim_queues, PLATOON), in_new_process(own_runs.chicago_queues)
    alike = likeness(run["uxsim_vehicles"], run["twin_vehicles"], *queues)
    return {
        "forward_vs_uxsim": run["uxsim_s"] / run["twin_s"],
        "ns_an_event": run["ns_an_event"],
        "uxsim": {**alike, "vehicles": scenario().vehicles, **run},
    }


def against_sumo() -> dict[str, Any]:
    run = in_new_process(bologna.race)
    alike = likeness(run["sumo_vehicles"], run["twin_vehicles"], run.pop("sumo_queues"), run.pop("twin_queues"))
    return {"forward_vs_sumo_meso": run["sumo_s"] / run["twin_s"], "sumo": {**alike, **run}}


def against_unsim() -> dict[str, Any]:
    run = in_new_process(own_runs.chicago_forward) | in_new_process(own_runs.chicago_gradient)
    run |= in_new_process(peers.unsim_gradient, 3)
    queues = in_new_process(peers.unsim_queues), in_new_process(own_runs.chicago_queues)
    alike = likeness(run["unsim_vehicles"], run["twin_vehicles"], *queues)
    return {
        "gradient_vs_unsim": run["unsim_gradient_s"] / run["twin_gradient_s"],
        "gradient_over_forward": run["twin_gradient_s"] / run["twin_value_s"],
        "unsim": {**alike, "vehicles": scenario().vehicles, **run},
    }


PARTS: dict[str, Callable[[], dict[str, Any]]] = {
    "uxsim": against_uxsim,
    "sumo": against_sumo,
    "unsim": against_unsim,
    "growth": growth,
    "release": against_release,
    "large": large_runs,
}


def main() -> None:
    names = parse_names(__doc__, "part", PARTS)
    figures: dict[str, Any] = {}
    for name in names:
        say(f"{name}:", part := PARTS[name]())
        figures |= part
    finish(figures)
    if unlike := [name for name in names if not figures.get(name, {}).get("is_alike", True)]:
        sys.exit(f"Not the same vehicles or queues as the twin's, so the times don't compare: {', '.join(unlike)}.")


if __name__ == "__main__":
    main()
