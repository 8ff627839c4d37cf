"""The pricing stage: choose targets, search, round, and verify."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from scipy.optimize import minimize_scalar
from scipy.special import stdtrit

from twin.control.flow_target import Junctions, Targets, excess, link_load, overloaded
from twin.control.limits import Periods, Prices, within_limits
from twin.control.plan import Expected, Plan
from twin.control.search import PRICE_COST, Task, prepare_search, search_prices
from twin.control.settings import ControlSettings
from twin.engines import Controls, Engine, Observables, Parameters
from twin.engines.compute import compiled
from twin.engines.laws import link_delay
from twin.engines.seeds import Seeds
from twin.network import Network
from twin.nowcast import Outlook, simulate_ensemble
from twin.nowcast.ensemble import BATCH

_MOST_RESIZING = np.log(3)
# A gain that is certain may still be too small to trouble drivers with: it must pass both of these.
_LEAST_GAIN = 10.0  # vehicles
_LEAST_GAIN_SHARE = 0.05


@dataclass(frozen=True)
class Pricer:
    engine: Engine
    link_ids: tuple[str, ...]
    junctions: Junctions
    periods: Periods
    tollable: Bool[np.ndarray, " links"]
    fixed_targets: Targets | None
    settings: ControlSettings

    @classmethod
    def build(cls, engine: Engine, network: Network, intervals: int, settings: ControlSettings) -> Self:
        ids = network.links.ids
        limit = np.array([settings.targets.get(link, np.inf) / 3600 for link in ids], np.float32)
        listed = set(ids if settings.tollable_links is None else settings.tollable_links)
        # A price can only act on a link that drivers have some way to avoid.
        ways = network.turns.exists.sum(axis=0) - np.isin(np.arange(len(ids)), network.unmapped_exits)
        avoidable = np.isin(np.arange(len(ids)), network.turns.target[:, ways > 1])
        return cls(
            engine=engine,
            link_ids=ids,
            junctions=Junctions(jnp.asarray(network.turns.target), jnp.asarray(network.turns.preference)),
            periods=Periods.of(intervals, round(settings.period_minutes * 60 / engine.interval), settings.lead),
            tollable=avoidable & np.array([link in listed for link in ids]),
            fixed_targets=Targets(limit, np.isfinite(limit)) if settings.targets else None,
            settings=settings,
        )

    def controls(self, prices: Float[np.ndarray, "intervals links"]) -> Controls:
        return Controls(jnp.asarray((self.settings.disutility_per_toll * prices).astype(np.float32)))

    def plan(
        self,
        outlook: Outlook,
        forecast: Observables,
        in_force: Float[np.ndarray, "intervals links"],
        seeds: Seeds,
        out_of_time: Callable[[], bool],
    ) -> Plan:
        """Price the hour. `forecast` is the nowcast's ensemble, under the prices `in_force`."""
        settings, covers, interval = self.settings, self.periods.covers, self.engine.interval
        if not settings.enabled:
            return Plan("no_change", "pricing is switched off")
        load = self._load(outlook, in_force, forecast).mean(axis=0)
        capacity = np.asarray(outlook.parameters.links.capacity)
        targets = self.fixed_targets or overloaded(load, capacity, covers, interval, settings.target_share)
        over = np.asarray(excess(load, targets.limit, covers, interval)) * targets.chosen
        limit_name = "its target" if self.fixed_targets else "capacity"
        if not over.any():
            return Plan("no_change", f"no link is forecast to be over {limit_name}")
        problem = self._describe(over, limit_name)
        held = tuple((int(link), float(targets.limit[link])) for link in np.flatnonzero(targets.chosen))
        if not self.tollable.any():
            return Plan("no_change", f"{problem}, but no tollable link has a way round it", targets=held)

        task = self._task(outlook, targets.limit, in_force)
        found, priced = search_prices(self.engine, task, self.tollable, settings, seeds.of("search"), out_of_time)
        prices = self._best_size(task, found, priced, seeds.of("size"), out_of_time)
        if np.allclose(self.periods.spread(prices, in_force), in_force):
            return Plan("no_change", f"{problem}, but no price within the limits helps", targets=held)
        expected = self._verify(task, prices, seeds.of("verify"))
        gain = expected.without - expected.with_plan
        if expected.gain_low > 0 and gain >= max(_LEAST_GAIN, _LEAST_GAIN_SHARE * expected.without):
            return Plan("proposed", problem, self.periods.tolls(prices), expected, held)
        return Plan("no_change", f"{problem}, but the best prices found gave no clear gain on fresh runs", targets=held)

    def prepare(self, outlook: Outlook, in_force: np.ndarray) -> None:
        """Compile the search now, so that the first jam doesn't wait for it."""
        prepare_search(
            self.engine, self._task(outlook, np.zeros(len(self.link_ids), np.float32), in_force), self.settings
        )

    def _task(self, outlook: Outlook, limit: np.ndarray, in_force: np.ndarray) -> Task:
        per_toll = np.float32(self.settings.disutility_per_toll)
        return Task(outlook, self.junctions, self.periods, limit, in_force.astype(np.float32), per_toll)

    def _best_size(
        self, task: Task, found: Prices, priced: np.ndarray, seeds: Seeds, out_of_time: Callable[[], bool]
    ) -> Prices:
        """The gradient gives a plan's shape better than its size, so forward runs on one set of seeds choose that."""
        lead, costs = self.settings.lead, {}

        def sized(log_scale: float) -> Prices:
            return within_limits(
                np.exp(log_scale) * found, priced, task.in_force[lead - 1], self.settings, rounded=True
            )

        def cost(log_scale: float) -> float:
            prices = sized(log_scale)
            if (key := prices.tobytes()) not in costs and not out_of_time():
                by_interval = self.periods.spread(prices, task.in_force)
                runs = simulate_ensemble(self.engine, task.outlook, self.controls(by_interval), seeds, BATCH)
                load = self._load(task.outlook, by_interval, runs).mean(axis=0)
                over = excess(load, task.limit, self.periods.covers, self.engine.interval).sum()
                costs[key] = float(over + PRICE_COST * task.disutility_per_toll * np.abs(by_interval[lead:]).sum())
            return costs.get(key, float(np.finfo(np.float32).max))

        if not sized(_MOST_RESIZING).any():
            return sized(0.0)
        options = {"maxiter": self.settings.sizing_trials, "xatol": 0.01}
        best = minimize_scalar(cost, bounds=(-_MOST_RESIZING, _MOST_RESIZING), method="bounded", options=options)
        return sized(best.x if costs else 0.0)

    def _verify(self, task: Task, prices: Prices, seeds: Seeds) -> Expected:
        """Compare the plan with doing nothing, run for run, on seeds that the search never saw."""
        members, links = self.settings.verification_members, jax.device_get(task.outlook.parameters.links)

        def outcome(by_interval: np.ndarray) -> np.ndarray:
            runs = simulate_ensemble(self.engine, task.outlook, self.controls(by_interval), seeds, members)
            load = self._load(task.outlook, by_interval, runs)
            over = excess(load, task.limit, self.periods.covers, self.engine.interval)
            delay = link_delay(runs, links).sum((1, 2)) + runs.waiting_time.sum((1, 2))
            return np.array([over.sum((1, 2)), runs.link_exits.sum((1, 2)), delay], float)

        without, with_plan = outcome(task.in_force), outcome(self.periods.spread(prices, task.in_force))
        gain = without[0] - with_plan[0]
        margin = stdtrit(members - 1, 0.975) * gain.std(ddof=1) / np.sqrt(members)
        _, sent_out, delay_change = (with_plan - without).mean(axis=1)
        return Expected(
            without[0].mean(), with_plan[0].mean(), gain.mean() - margin, gain.mean() + margin, sent_out, delay_change
        )

    def _load(self, outlook: Outlook, prices: np.ndarray, runs: Observables) -> np.ndarray:
        parameters, controls = outlook.parameters, self.controls(prices)
        batches = (
            jax.tree.map(lambda each, first=first: each[first : first + BATCH], runs)
            for first in range(0, len(runs.link_count), BATCH)
        )
        return np.concatenate(
            [_loads(self.junctions, parameters, controls, each, self.engine.interval) for each in batches]
        )

    def _describe(self, over: Float[np.ndarray, "periods links"], limit_name: str) -> str:
        worst, others = int(over.sum(axis=0).argmax()), int(over.any(axis=0).sum()) - 1
        first = np.flatnonzero(self.periods.covers[:, np.flatnonzero(over[:, worst])[0]])[0]
        company = f", as {'is 1 other link' if others == 1 else f'are {others} other links'}" if others else ""
        minutes = first * self.engine.interval / 60
        return f"link {self.link_ids[worst]} is forecast to be over {limit_name} in {minutes:.0f} minutes{company}"


@compiled
def _loads(
    junctions: Junctions, parameters: Parameters, controls: Controls, runs: Observables, interval: float
) -> Array:
    return jax.vmap(lambda run: link_load(junctions, parameters, controls, run, interval))(runs)
