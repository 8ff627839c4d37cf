"""The kit's checks and timings on one device. It must import nothing that reads files, which would need Polars."""

import functools
import json
import pickle
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from twin.cycle import run_cycle
from twin.engines import Controls, Engine, Observables, Parameters, State
from twin.engines.agents import engine as agents
from twin.engines.agents.launchers import Launcher, default_launcher
from twin.engines.catalogue import build_engine
from twin.engines.device_choice import launcher_fault
from twin.estimation import link_ranges
from twin.forecasting import ForecastInputs
from twin.forecasting.ensemble import Members, draw_members, run_member
from twin.measurements import INTERVAL, Calendar, Measurements
from twin.memory import Memory, Window
from twin.model import Model, ModelSettings
from twin.network import Network
from twin.runtime.compilation import compiled, finish_preparing
from twin.runtime.devices import ComputeSettings, use_devices
from twin.runtime.seeds import Seeds, as_key
from twin.runtime.sharding import over_members, replicated

_KIT = Path(__file__).parents[2]
_SEED, _OTHER_SEED = Seeds((0,)).key_data(2)
# A call is repeated until either is reached.
_MOST_REPEATS, _ENOUGH_SECONDS = 5, 1.0
_ROUNDING = 1e-3


class Readings(NamedTuple):
    end: int
    measured: Measurements
    calendar: Calendar


class Case(NamedTuple):
    network: Network
    settings: ModelSettings
    inflow: Float[np.ndarray, "intervals entrances"]  # veh/s
    cycles: tuple[Readings, ...] = ()


class Worker(NamedTuple):
    device: str  # `cpu`, `gpu` or `simulator`
    scratch: Path  # where the CPU's process leaves its results for the other's

    def launcher(self, lanes: int | None = None) -> Launcher:
        if self.device == "simulator":
            from twin.engines.agents.launchers.simulator import SimulatedLauncher

            return SimulatedLauncher()
        if lanes:
            from twin.engines.agents.launchers.cuda import CudaLauncher

            return CudaLauncher(lanes)
        return default_launcher()

    def samples(self) -> dict[str, Any]:
        """Run the check that the twin makes at its start. On a GPU, most of its time is compiling the kernel."""
        fault = launcher_fault(self.launcher)
        return {"passed": fault is None, "fault": fault}

    def check(self, case: str) -> dict[str, Any]:
        """Hold a run and its gradient to themselves, to the bit, and to the CPU's.

        In congestion one rounding can send a platoon another way, and the runs then part. So a device's gap to the CPU
        may be up to twice the CPU's own between two seeds.
        """
        given = _posed(case, self.launcher())
        first, again = _results(given, _SEED), _results(given, _SEED)
        is_repeatable = all(np.array_equal(first[name], again[name]) for name in first)
        kept = self.scratch / f"{case}.pickle"
        if self.device == "cpu":
            kept.write_bytes(pickle.dumps((first, _gaps(_results(given, _OTHER_SEED), first))))
            return {"passed": is_repeatable, "equal_to_the_bit": is_repeatable}
        expected, noise = pickle.loads(kept.read_bytes())
        gaps = _gaps(first, expected)
        passed = is_repeatable and all(gaps[name] <= 2 * noise[name] + _ROUNDING for name in gaps)
        return {"passed": passed, "equal_to_the_bit": is_repeatable, "gap_to_cpu": gaps, "gap_between_seeds": noise}

    def run(self, case: str, lanes: str | None = None) -> dict[str, Any]:
        given = _posed(case, self.launcher(int(lanes) if lanes else None))
        return {
            "forward_s": _warm_seconds(lambda: _forward(*given, _SEED)),
            "gradient_s": _warm_seconds(lambda: _gradient(*given, _SEED)),
            "links": len(_loaded(case).network.links),
            "platoon_size": given[0].resolution,
            "events": round(float(np.sum(_forward(*given, _SEED).link_count, dtype=float)) / given[0].resolution),
        }

    def ensemble(self, case: str, members: str, lanes: str | None = None) -> dict[str, Any]:
        """Time one call for all the members. A nowcast's batches would leave a CPU's cores past the eighth idle."""
        engine, parameters, controls, state = _posed(case, self.launcher(int(lanes) if lanes else None))
        common = replicated((engine, ForecastInputs(parameters, state), controls), int(members))
        drawn = draw_members(parameters, Seeds((0,)), int(members))
        return {"ensemble_s": _warm_seconds(lambda: _travel_times(drawn, *common))}

    def loop(self, case: str) -> dict[str, Any]:
        """Time two cycles, each of which calibrates, forecasts and prices. No stage is cut short."""
        network, settings, _, cycles = _loaded(case)
        began, figures = perf_counter(), dict[str, Any]()
        model = Model.build(network, settings)
        model.prepare()
        memory = Memory.blank(model)
        for name, readings in zip(("cold", "warm"), cycles, strict=True):
            memory, outcome = run_cycle(model, memory, Window.blank(model)._replace(**readings._asdict()))
            finish_preparing()
            figures |= {f"{name}_loop_s": perf_counter() - began, f"{name}_plan": outcome.plan.status}
            began = perf_counter()
        return figures


@functools.cache
def _loaded(case: str) -> Case:
    return pickle.loads((_KIT / f"{case}.pickle").read_bytes())


def _posed(case: str, launcher: Launcher) -> tuple[Engine, Parameters, Controls, State]:
    """Return the arguments of a run from an empty network, with uncalibrated links and no tolls."""
    network, settings, inflow, _ = _loaded(case)
    ranges = link_ranges(network, settings.calibration)
    with patch.object(agents, "default_launcher", lambda: launcher):
        engine = build_engine(network, ranges.high, INTERVAL, settings.engine)
    tolls = Controls(jnp.zeros((len(inflow), len(network.links)), np.float32))
    return jax.device_put((engine, Parameters(ranges.default, inflow), tolls, engine.empty_state()))


def _observed(engine: Engine, parameters: Parameters, controls: Controls, state: State, seed: Any) -> Observables:
    return engine.simulate(parameters, controls, state, as_key(seed))[1]


_forward = compiled(_observed)
_gradient = compiled(jax.grad(lambda *given: _observed(*given).travel_time, argnums=(1, 2)))


@compiled
def _travel_times(members: Members, *common: Any) -> jax.Array:
    return over_members(lambda *given: run_member(*given).travel_time, members, *common)


def _results(given: tuple[Engine, Parameters, Controls, State], seed: np.ndarray) -> dict[str, np.ndarray]:
    observed, (by_parameters, by_controls) = jax.device_get((_forward(*given, seed), _gradient(*given, seed)))
    gradients = {"by_inflow": by_parameters.inflow, "by_capacity": by_parameters.links.capacity}
    return {"counts": observed.link_count, "times": observed.link_time, **gradients, "by_toll": by_controls.disutility}


def _gaps(found: dict[str, np.ndarray], expected: dict[str, np.ndarray]) -> dict[str, float]:
    """Return each result's absolute differences, as a share of its absolute values."""
    return {
        name: float(np.abs(found[name] - each).sum() / max(np.abs(each).sum(), 1)) for name, each in expected.items()
    }


def _warm_seconds(call: Callable[[], object]) -> float:
    """Return the least time of the calls after the first. `call` must wait for its result."""
    call()
    times: list[float] = []
    while len(times) < _MOST_REPEATS and sum(times) < _ENOUGH_SECONDS:
        began = perf_counter()
        call()
        times.append(perf_counter() - began)
    return min(times)


def work(device: str, scratch: str, compute: str, *parts: str) -> None:
    """Do each part, such as `run large`, and add its figures to a file. Stop at an error, which may spoil a GPU."""
    worker = Worker(device, Path(scratch))
    settings = ComputeSettings.model_validate_json(compute)
    for part in parts:
        began, (method, *arguments) = perf_counter(), part.split()
        try:
            name = use_devices(settings)
            figures = {"device": name} if method == "device" else getattr(worker, method)(*arguments)
        except Exception as error:
            traceback.print_exc()
            figures = {"error": f"{type(error).__name__}: {str(error)[-1000:]}"}
        figures["took_s"] = perf_counter() - began
        print(device, part, figures, file=sys.stderr, flush=True)
        with (worker.scratch / f"{device}.jsonl").open("a") as lines:
            lines.write(json.dumps({part: figures}) + "\n")
        if "error" in figures:
            return
