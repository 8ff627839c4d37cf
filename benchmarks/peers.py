"""Other simulators on the Chicago toll scenario, through their documented interfaces."""

import os
from typing import Any

import numpy as np
import polars as pl

from benchmarks.common import data, peak_gib, seconds_of
from benchmarks.seo_chicago import CHOICE_SCALE, DURATION, PERIODS, TIME_STEP, Scenario, scenario
from connectors.formats.tntp import read_tntp

_SEGMENT = 18  # steps between UNsim's checkpoints; with none it needs 37 GiB


def _filled(world: Any, given: Scenario, link_options: Any) -> Any:
    used = {*given.links["from_node"], *given.links["to_node"]}
    for node, x, y in given.nodes.iter_rows():
        if node in used:
            world.addNode(str(node), x, y)
    for number, link in enumerate(given.links.iter_rows(named=True)):
        ends = str(link["from_node"]), str(link["to_node"])
        world.addLink(
            f"link-{number}", *ends, length=link["length"], free_flow_speed=link["speed"], **link_options(link)
        )
    for origin, destination, rate in given.pairs.iter_rows():
        for start, end, level in PERIODS:
            world.adddemand(str(origin), str(destination), start, end, level * rate)
    return world


def unsim_gradient() -> dict[str, float]:
    """Of total travel time by the tolls, once compiled."""
    import jax
    from unsim import World, unsim_diff

    world = World(
        deltat=TIME_STEP,
        tmax=DURATION,
        route_choice="duo_logit",
        logit_temperature=CHOICE_SCALE,
        print_mode=0,
        save_mode=0,
    )
    _filled(world, scenario(), lambda link: {key: link[key] for key in ("capacity", "jam_density")}).finalize_scenario()
    parameters, config = unsim_diff.world_to_jax(world)

    def travel_time(toll: Any) -> Any:
        state = unsim_diff.simulate_duo(parameters._replace(toll=toll), config, checkpoint_every=_SEGMENT)
        return unsim_diff.total_travel_time(state, config)

    gradient, results = jax.jit(jax.value_and_grad(travel_time)).lower(parameters.toll).compile(), []
    seconds = seconds_of(lambda: results.append(jax.block_until_ready(gradient(parameters.toll))))
    return {"unsim_gradient_s": seconds, "unsim_gib": peak_gib(), "unsim_vehicle_hours": results[0][0] / 3600}


def uxsim_forward(platoon: int) -> dict[str, float]:
    """Its C++ engine, with logging off. A lane passes about 0.8 veh/s there, so an entrance has as many as it needs."""
    from uxsim import World

    quiet = {"print_mode": 0, "save_mode": 0, "vehicle_logging_timestep_interval": -1}
    world = World(deltan=platoon, tmax=DURATION, duo_update_time=300, random_seed=0, cpp=True, **quiet)

    def lanes(link: dict[str, float]) -> dict[str, int]:
        return {"number_of_lanes": round(link["capacity"] * (link["speed"] + 5) / link["speed"])}

    _filled(world, scenario(), lanes).finalize_scenario()
    return {"uxsim_s": seconds_of(world.exec_simulation), "uxsim_vehicles": platoon * len(world.VEHICLES)}


def aequilibrae_assignment() -> dict[str, float]:
    """Chicago-Sketch by its biconjugate Frank-Wolfe, on all cores. It refuses a free time of zero."""
    os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"
    import pandas
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass

    tntp = read_tntp([data("tntp/Chicago-Sketch")], [])
    assert tntp.trips is not None
    links = tntp.links.select(
        "capacity",
        "b",
        "power",
        link_id=pl.int_range(1, pl.len() + 1),
        a_node="from_node",
        b_node="to_node",
        direction=1,
        time=(pl.col("time") / 60).clip(1e-9),
        fixed=0.04 * pl.col("length") / 1609.344 + 0.02 * pl.col("toll"),
    )
    graph, matrix, zones = Graph(), AequilibraeMatrix(), np.arange(1, tntp.zones + 1)
    graph.network = pandas.DataFrame(links.to_dict(as_series=False))
    graph.prepare_graph(zones)
    graph.set_graph("time")
    graph.set_blocked_centroid_flows(False)
    matrix.create_empty(zones=tntp.zones, matrix_names=["trips"], memory_only=True)
    matrix.index[:], matrix.matrices[:] = zones, 0
    matrix.matrices[tntp.trips["origin"] - 1, tntp.trips["destination"] - 1, 0] = tntp.trips["volume"]
    matrix.computational_view(["trips"])
    cars, run = TrafficClass("cars", graph, matrix), TrafficAssignment()
    cars.set_fixed_cost("fixed")
    run.set_classes([cars])
    run.set_vdf("BPR")
    run.set_vdf_parameters({"alpha": "b", "beta": "power"})
    run.set_capacity_field("capacity")
    run.set_time_field("time")
    run.set_algorithm("bfw")
    run.max_iter, run.rgap_target = 5000, 1e-5
    return {"aequilibrae_s": seconds_of(run.execute), "aequilibrae_gap": run.assignment.rgap}
