"""How the agent engine's time and memory grow with vehicles and with links."""

import json
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import jax
import numpy as np
import polars as pl

from benchmarks.common import data, finish, in_new_process, peak_gib, say, seconds_of
from connectors.formats.tntp import Tntp, read_tntp
from twin.calibration.descent import begin, descend
from twin.cycle import PAST
from twin.engines import Controls, Parameters
from twin.engines.compute import compiled
from twin.engines.devices import use_devices
from twin.engines.seeds import Seeds, as_key
from twin.measurements import HORIZON, INTERVAL, WINDOW
from twin.service.archive import Recording
from twin.service.runner import Runner
from twin.service.site import open_site
from twin.service.synthesis import (
    START,
    TRUE_RANGES,
    TRUTH_FILE,
    Experiment,
    published_engine,
    published_parameters,
    queued_state,
    synthesise,
)
from twin.service.windows import on_grid

CHICAGO_VEHICLES = 1_000_020


def build(network: str, folder: str, copies: int) -> None:
    tntp = _tiled(read_tntp([data(f"tntp/{network}")], []), copies)
    vehicles = copies * CHICAGO_VEHICLES if network == "Chicago-Sketch" else None
    synthesise(tntp, Path(folder), Experiment(vehicles, minutes=35))


def _tiled(tntp: Tntp, copies: int) -> Tntp:
    """Copies side by side, each joined to the next by a road. Node n of copy c becomes (n - 1) * copies + c + 1."""

    def renumbered(table: pl.DataFrame, *columns: str) -> pl.DataFrame:
        return pl.concat(table.with_columns((pl.col(*columns) - 1) * copies + copy + 1) for copy in range(copies))

    road = tntp.links.filter(pl.col("from_node") > tntp.zones, pl.col("to_node") > tntp.zones).head(1)
    bridges = renumbered(road, "from_node", "to_node").with_columns(pl.col("to_node").shift(-1)).drop_nulls()
    links = pl.concat([renumbered(tntp.links, "from_node", "to_node"), bridges])
    return replace(tntp, links=links, nodes=renumbered(tntp.nodes, "node"), zones=tntp.zones * copies)


def _platoons_of(size: int) -> list[str]:
    return ["compute.cache=false", f"engine.platoon_size={size}", f"engine.time_step_s={size}"]


def hour(folder: str, platoon: int, repeats: int) -> dict[str, float]:
    """An hour forward. Memory is what XLA allots to the run: its arguments, results and scratch space."""
    site, truth = open_site(folder, _platoons_of(platoon)), json.loads(Path(folder, TRUTH_FILE).read_text())
    use_devices(site.settings.compute)
    network, began = site.network, perf_counter()
    engine = published_engine(site)
    links = published_parameters(site, {name: np.array(truth[name]) for name in TRUE_RANGES})
    parameters = Parameters(links, np.zeros((HORIZON, len(network.entrances)), np.float32))
    controls = Controls(jax.numpy.zeros((HORIZON, len(network.links))))
    given = (engine, (parameters, controls, queued_state(engine, truth["vehicles"])), Seeds((0,)).key_data(1)[0])
    run = compiled(lambda engine, inputs, seed: engine.simulate(*inputs, as_key(seed)))
    observed = run(*given)[1]
    cold = perf_counter() - began
    sizes: Any = run.jitted.lower(*given).compile().memory_analysis()
    return {
        "links": len(network.links),
        "cold_s": cold,
        "warm_s": seconds_of(lambda: run(*given), repeats) if repeats else cold,
        "vehicle_steps": float(np.sum(observed.link_time, dtype=float)) / platoon,
        "mib": (sizes.argument_size_in_bytes + sizes.output_size_in_bytes + sizes.temp_size_in_bytes) / 2**20,
    }


def gradient(folder: str, platoon: int) -> dict[str, float]:
    """One step of calibration over 30 minutes, on both cores. Memory is the whole process's peak."""
    site = open_site(folder, [*_platoons_of(platoon), "control.enabled=false"])
    model, readings = Runner(site).model, site.recorded.accepted
    measured = on_grid(readings, site.tables.detectors["detector_id"], START, WINDOW)
    controls = model.pricer.controls(np.zeros((WINDOW, len(site.network.links))))
    problem = model.calibrator.pose(
        measured,
        model.blank_window().announced.conditions(PAST),
        controls,
        model.calibrator.ranges.default,
        Seeds((0,)),
    )
    given = (model.calibrator.engine, problem, begin(problem), np.float32(0.1), Seeds((0,)).key_data(2))
    descend(*given)
    return {"gradient_s": seconds_of(lambda: descend(*given)), "gradient_gib": peak_gib()}


def cycles(folder: str, start: int, count: int) -> dict[str, float]:
    site = open_site(folder, ["compute.cache=false"])
    runner, recording = Runner(site), Recording(site.recorded.accepted)
    times = [runner.run(recording, start + step * INTERVAL).cycle.seconds.total for step in range(count)]
    return {"cold_cycle_s": times[0], "warm_cycle_s": float(np.mean(times[1:])), "peak_gib": peak_gib()}


def main() -> None:
    with TemporaryDirectory() as scratch:
        one, ten, regional = (Path(scratch, name) for name in ("one", "ten", "regional"))
        for arguments in (("Chicago-Sketch", one, 1), ("Chicago-Sketch", ten, 10), ("chicago-regional", regional, 1)):
            in_new_process(build, *arguments)
        single = in_new_process(hour, one, 1, 0)
        small, large, region = (in_new_process(hour, *run) for run in ((one, 30, 9), (ten, 30, 5), (regional, 30, 1)))
        say("hours:", {"single": single, "one": small, "ten": large, "regional": region})
        figures = {"single_vehicles_s": single["cold_s"], **in_new_process(gradient, one, 5)}
    growth = small["vehicle_steps"] / large["vehicle_steps"]
    morning = 1_391_608_800  # 2014-02-05T06:00-08:00
    finish(
        {
            **figures,
            "time_growth": growth * large["warm_s"] / small["warm_s"],
            "memory_growth": growth * large["mib"] / small["mib"],
            "chicago_regional": region,
            "i210": in_new_process(cycles, data("i210w"), morning, 13),
        }
    )


if __name__ == "__main__":
    main()
