"""One cycle: (memory, window) -> (memory, nowcast, plan). No I/O and no clock."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Annotated, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Float
from pydantic import Field

from twin.calibration import CalibrationSettings, Calibrator, Estimate, Fit, Measurements, link_ranges
from twin.calibration.inflows import InflowGuesser
from twin.control import ControlSettings, Plan, Pricer
from twin.engines import Observables, Parameters
from twin.engines.catalogue import EngineSettings, build_engine
from twin.engines.seeds import Seeds
from twin.network import Network
from twin.nowcast import (
    Nowcast,
    NowcastSettings,
    Outlook,
    look_ahead,
    make_nowcast,
    prepare_ensemble,
    simulate_ensemble,
)
from twin.section import Section

INTERVAL = 300  # s between cycles
WINDOW = 6  # intervals fitted
HORIZON = 12  # intervals forecast
TOO_LATE = "the time at which the plan would start has already passed"

# Opens a stage, given its name and its budget in seconds, and yields a test of whether that has run out.
Stages = Callable[[str, float], AbstractContextManager[Callable[[], bool]]]


class CycleSettings(Section):
    seed: Annotated[int, Field(ge=0)] = 0
    """With the cycle's time, this fixes every random draw."""
    min_coverage: Annotated[float, Field(ge=0, le=1)] = 0.25
    """Plans are withheld when less than this share of the window's counts has arrived."""
    max_fit_error: Annotated[float, Field(gt=0)] = 0.3
    """Plans are withheld when the fit misses the detectors' totals by more than this share."""


class ModelSettings(Section):
    engine: EngineSettings = EngineSettings()
    cycle: CycleSettings = CycleSettings()
    calibration: CalibrationSettings = CalibrationSettings()
    nowcast: NowcastSettings = NowcastSettings()
    control: ControlSettings = ControlSettings()


class Window(NamedTuple):
    end: int  # s since the epoch; the cycle's time
    measured: Measurements
    is_late: bool = False  # the time at which a plan would start has already passed


class Memory(NamedTuple):
    """All that one cycle hands to the next: a pytree of arrays, whose shapes are fixed for a site."""

    cycle: np.int64  # the time of the last cycle
    has_traffic: np.bool_  # whether `estimate` holds the traffic at the start of the next cycle's window
    estimate: Estimate
    # Over the last cycle's window and horizon: the prices that were in force, and those that its plan would leave.
    prices: Float[np.ndarray, "intervals links"]
    planned: Float[np.ndarray, "intervals links"]

    def without_last_plan(self) -> "Memory":
        """For a plan that was made but could not be published in time."""
        return self._replace(planned=self.prices)


@dataclass(frozen=True)
class Outcome:
    plan: Plan
    coverage: float
    left_out: dict[int, str]  # why each detector was not used
    # None where the window held no reading, or the simulation failed.
    nowcast: Nowcast | None = None
    fit: Fit | None = None
    warmed_up: bool = False
    overflows: int = 0
    outlook: Outlook | None = None
    fitted: Observables | None = None  # the window, as calibrated


def _unlimited(_name: str, _budget: float) -> AbstractContextManager[Callable[[], bool]]:
    return nullcontext(lambda: False)


@dataclass(frozen=True)
class Model:
    """A site's engine and stages, built once."""

    calibrator: Calibrator
    pricer: Pricer
    settings: ModelSettings

    @classmethod
    def build(cls, network: Network, settings: ModelSettings) -> Self:
        ranges = link_ranges(network, settings.calibration)
        engine = build_engine(network, ranges.high, INTERVAL, settings.engine)
        calibrator = Calibrator(engine, ranges, InflowGuesser.of(network), settings.calibration)
        return cls(calibrator, Pricer.build(engine, network, HORIZON, settings.control), settings)

    def prepare(self) -> None:
        """Compile the later stages in the background, while calibration compiles."""
        memory = self.blank_memory()
        outlook = look_ahead(*memory.estimate, HORIZON)
        prepare_ensemble(self.pricer.engine, outlook, self.pricer.controls(memory.prices[WINDOW:]))
        if self.settings.control.enabled:
            self.pricer.prepare(outlook, memory.prices[WINDOW:])

    def blank_window(self) -> Window:
        missing = np.full((WINDOW, len(self.calibrator.inflows.detector_capacity)), np.nan, np.float32)
        return Window(0, Measurements(missing, missing))

    def blank_memory(self) -> Memory:
        calibrator = self.calibrator
        parameters = Parameters(calibrator.ranges.default, calibrator.inflows.uninformed(WINDOW).astype(np.float32))
        prices = np.zeros((WINDOW + HORIZON, len(parameters.links.capacity)))
        return Memory(np.int64(0), np.False_, Estimate(parameters, calibrator.engine.empty_state()), prices, prices)


def run_cycle(model: Model, memory: Memory, window: Window, stages: Stages = _unlimited) -> tuple[Memory, Outcome]:
    """Calibrate on the window, carry the state on, forecast the hour and price it."""
    settings, measured = model.settings, window.measured
    elapsed = (window.end - int(memory.cycle)) // INTERVAL
    is_warm = bool(memory.has_traffic) and elapsed == 1
    prices = _moved_on(memory.planned if settings.control.mode == "active" else memory.prices, elapsed)
    memory = memory._replace(cycle=np.int64(window.end), has_traffic=np.False_, prices=prices, planned=prices)
    has_count = np.isfinite(measured.counts)
    coverage = float(has_count.mean())
    left_out = {int(detector): "no counts in the window" for detector in np.flatnonzero(~has_count.any(axis=0))}
    if not has_count.any():
        return memory, Outcome(Plan("withheld", "no counts arrived for the last 30 minutes"), coverage, left_out)
    seeds = Seeds((settings.cycle.seed,)).of(window.end)

    with stages("calibrate", settings.calibration.budget_s) as out_of_time:
        start = memory.estimate if is_warm else memory.estimate.parameters.links
        past = model.pricer.controls(prices[:WINDOW])
        fitted = model.calibrator.calibrate(measured, past, start, seeds.of("calibrate"), out_of_time)

    with stages("nowcast", settings.nowcast.budget_s) as out_of_time:
        outlook = look_ahead(fitted.parameters, fitted.state, HORIZON)
        coming, members = model.pricer.controls(prices[WINDOW:]), settings.nowcast.members
        ensemble = simulate_ensemble(model.pricer.engine, outlook, coming, seeds.of("nowcast"), members, out_of_time)
        if not _is_finite((fitted.carried, fitted.observed, ensemble)):
            plan = Plan("withheld", "the simulation diverged; the next cycle starts afresh")
            return memory._replace(estimate=model.blank_memory().estimate), Outcome(plan, coverage, left_out)
        residual = np.asarray(fitted.observed.detector_count) - measured.counts
        nowcast = make_nowcast(ensemble, fitted.parameters.links, residual)

    with stages("control", settings.control.budget_s) as out_of_time:
        if doubt := TOO_LATE if window.is_late else _doubt(has_count, fitted.fit, settings.cycle):
            plan = Plan("withheld", doubt)
        else:
            plan = model.pricer.plan(outlook, ensemble, prices[WINDOW:], seeds.of("control"), out_of_time)

    planned = np.concatenate([prices[:WINDOW], plan.prices(prices[WINDOW:], settings.control.lead)])
    overflows = int(np.sum(np.asarray(fitted.observed.overflows)))
    outcome = Outcome(plan, coverage, left_out, nowcast, fitted.fit, not is_warm, overflows, outlook, fitted.observed)
    return Memory(memory.cycle, np.True_, fitted.carried, prices, planned), outcome


def _moved_on(prices: np.ndarray, intervals: int) -> np.ndarray:
    kept = prices[intervals:] if intervals >= 0 else prices[:0]
    return np.concatenate([kept, np.zeros_like(prices[len(kept) :])])


def _is_finite(tree: object) -> bool:
    return all(np.isfinite(np.asarray(leaf)).all() for leaf in jax.tree.leaves(tree))


def _doubt(has_count: np.ndarray, fit: Fit, settings: CycleSettings) -> str | None:
    """Why the data or the fit is too poor to price on, if it is."""
    if not has_count[-1].any():
        return "no counts arrived for the last interval"
    if has_count.mean() < settings.min_coverage:
        return f"only {has_count.mean():.0%} of the window's counts arrived"
    if fit.relative_error > settings.max_fit_error:
        return f"the fit misses the counts by {fit.relative_error:.0%}"
    return None
