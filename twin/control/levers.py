"""What a plan can set, within which limits, and for which periods.

A lever is one number that a plan sets for each period, and at zero it does nothing. The first levers are the links' own
tolls, then come those of the groups, and then the equipment.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from twin.control.equipment import Device, Equipment, listed_devices, pools_of
from twin.control.plan import Action
from twin.control.settings import ControlSettings
from twin.engines import AnyArray, Controls
from twin.network import Network

ByPeriod = Float[np.ndarray, "periods levers"]
ByInterval = Float[np.ndarray, "intervals levers"]


class Periods(NamedTuple):
    # 1 where the interval is in the period. The lead intervals are in none.
    covers: Float[np.ndarray, "intervals periods"]

    @classmethod
    def of(cls, intervals: int, length: int, lead: int) -> "Periods":
        period = (np.arange(intervals) - lead) // length
        return cls((period[:, None] == np.arange(period.max() + 1)).astype(np.float32))

    def spread(self, values: ByPeriod, in_force: ByInterval) -> ByInterval:
        """A value for each interval: the one in force until the plan starts."""
        return self.covers @ values + (1 - self.covers.sum(axis=1, keepdims=True)) * in_force

    def means(self, values: ByInterval) -> ByPeriod:
        return (self.covers.T @ values / self.covers.sum(axis=0)[:, None]).astype(np.float32)

    def firsts(self, values: ByInterval) -> ByPeriod:
        return values[self.covers.argmax(axis=0)]

    def actions(self, values: ByPeriod) -> tuple[Action, ...]:
        spans = [np.flatnonzero(column) for column in self.covers.T]
        return tuple(
            Action(int(lever), int(spans[period][0]), int(spans[period][-1]) + 1, float(values[period, lever]))
            for lever, period in np.argwhere(values.T)
        )


class Limits(NamedTuple):
    low: Float[np.ndarray, " levers"]
    high: Float[np.ndarray, " levers"]
    step: Float[np.ndarray, " levers"]
    change: Float[np.ndarray, " levers"]  # from one period to the next
    unit: Float[np.ndarray, " levers"]  # a move that has a clear effect, by which the search scales its steps
    pools: tuple[np.ndarray, ...] = ()  # levers that are shares of one whole

    @classmethod
    def of_tolls(cls, count: int, settings: ControlSettings, per_toll: float) -> "Limits":
        low = -settings.max_discount if settings.allow_discounts else 0.0
        each = low, settings.max_toll, settings.price_step, settings.max_change, 1 / per_toll
        return cls(*(np.full(count, value) for value in each))  # type: ignore[arg-type]

    def with_devices(self, devices: Sequence[Device]) -> "Limits":
        added = np.reshape([(0.0, each.high, each.step, each.change, each.unit) for each in devices], (-1, 5)).T
        pools = pools_of(devices, len(self.low))
        low, high, step, change, unit = map(np.append, self[:5], added)
        return Limits(low, high, step, change, unit, tuple(map(np.array, pools.values())))

    def along_pools(self, values: ByPeriod, gradient: ByPeriod) -> ByPeriod:
        """Once a whole is given out, one share can grow only at the others' expense."""
        gradient = gradient.copy()
        for pool in self.pools:
            is_full = values[:, pool].sum(axis=1) > 1 - 1e-6
            gradient[:, pool] -= (is_full * (values * gradient)[:, pool].sum(axis=1).clip(None, 0))[:, None]
        return gradient

    def allowed(
        self, values: ByPeriod, used: Bool[np.ndarray, " levers"], now: np.ndarray, *, rounded: bool = False
    ) -> ByPeriod:
        """Allowed values near `values`. A lever outside `used` comes down from `now` to zero as fast as it may."""
        low, high, change = (np.floor(bound / self.step + 1e-9) for bound in (-self.low, self.high, self.change))
        wanted = np.where(used, np.asarray(values, float) / self.step, 0.0)
        allowed, before = [], np.round(now / self.step)
        for row in np.round(wanted) if rounded else wanted:
            before = np.clip(np.clip(row, before - change, before + change), -low, high)
            for pool in self.pools:
                before[pool] = _within(before[pool], high[pool[0]], rounded)
            allowed.append(before)
        return np.round(np.array(allowed) * self.step, 10)


def _within(shares: np.ndarray, whole: float, rounded: bool) -> np.ndarray:
    shares = shares * min(1.0, whole / max(shares.sum(), 1e-9))
    return np.diff(np.round(shares.cumsum()), prepend=0) if rounded else shares


class Wiring(NamedTuple):
    """From levers to an engine's controls, on the host or the device."""

    groups: Float[np.ndarray, "groups links"]  # 1 where the link is in the group
    disutility_per_toll: np.float32
    equipment: Equipment

    def tolls(self, values: Float[AnyArray, "intervals levers"]) -> Float[AnyArray, "intervals links"]:
        groups, links = self.groups.shape
        return values[:, :links] + values[:, links : links + groups] @ self.groups

    def controls(self, values: Float[AnyArray, "intervals levers"]) -> Controls:
        tolls = Controls(jnp.asarray((self.disutility_per_toll * self.tolls(values)).astype(np.float32)))
        return self.equipment.added_to(tolls, values[:, sum(self.groups.shape) :])


@dataclass(frozen=True)
class Levers:
    names: tuple[str, ...]
    usable: Bool[np.ndarray, " levers"]
    limits: Limits
    wiring: Wiring

    @classmethod
    def of(cls, network: Network, settings: ControlSettings, choice_scale: float, classes: Sequence[str] = ()) -> Self:
        ids, per_toll = network.links.ids, 3600 / settings.value_of_time / choice_scale
        groups = np.array([np.isin(ids, members) for members in settings.groups.values()], bool).reshape(-1, len(ids))
        listed = np.isin(ids, settings.tollable_links) if settings.tollable_links is not None else not settings.groups
        avoidable = _avoidable(network)
        usable = np.append(avoidable & listed & ~groups.any(axis=0), (groups & avoidable).any(axis=1))
        if settings.has_equipment:
            usable &= settings.max_toll > 0 or settings.allow_discounts
        # With no destinations, a toll would "save" time by sending drivers out of the nearest exit.
        usable &= network.trips is not None or not settings.minimises_time(False)
        devices = list(listed_devices(network, settings))
        return cls(
            (*ids, *settings.groups, *map(repr, devices)),
            np.append(usable, np.ones(len(devices), bool)),
            Limits.of_tolls(len(usable), settings, per_toll).with_devices(devices),
            Wiring(groups.astype(np.float32), np.float32(per_toll), Equipment.of(devices, network, settings, classes)),
        )

    @property
    def is_toll(self) -> Bool[np.ndarray, " levers"]:
        return np.arange(len(self.names)) < sum(self.wiring.groups.shape)

    def none(self, intervals: int) -> ByInterval:
        return np.zeros((intervals, len(self.names)))


def _avoidable(network: Network) -> Bool[np.ndarray, " links"]:
    """A price can only act on a link that drivers have some way to avoid."""
    links, turns, trips = np.arange(len(network.links)), network.turns, network.trips
    if trips is None:
        return np.isin(links, turns.target[:, turns.exists.sum(axis=0) - np.isin(links, network.unmapped_exits) > 1])
    leads_on = np.append(trips.reaches, np.zeros_like(trips.reaches[:1]), axis=0)[turns.target] & ~trips.arrives
    is_choice = (leads_on & (leads_on.sum(axis=0) > 1)).any(axis=2)
    has_rival = np.bincount(trips.origin_of)[trips.origin_of] > 1
    return np.isin(links, np.append(turns.target[is_choice], network.entrances[has_rival]))
