"""The capacity that a lane group loses where its turns must give way.

Each passes what the gaps in its foes' traffic allow. At a signal that holds for the part of its green in which it is
only permitted, against the traffic that has green then.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from twin.engines.streets.timing import padded_plans
from twin.network import Network
from twin.network.intersections import SignalPlan, Turn
from twin.network.lane_groups import LaneGroup
from twin.network.saturation import STOP_GAPS, YIELD_GAPS, gap_capacity

_BALANCING_ROUNDS = 4


class GivingWay(NamedTuple):
    # Every way on from a lane group, leaving the network included.
    group: Int[Array, " turns"]
    target: Int[Array, " turns"]
    share: Float[Array, " turns"]  # of its link's traffic, before anything is counted
    group_link: Int[Array, " groups"]
    is_fed_by_turns: Float[Array, " links+1"]  # 0 at an entrance, and for outside the network
    # The turns that give way.
    minor: Int[Array, " minor"]
    signal: Int[Array, " minor"]
    permitted: Float[Array, "minor plans"]  # the share of its green in which it must
    critical: Float[Array, " minor"]
    follow_up: Float[Array, " minor"]
    # Each of those with each of its foes, and the factor from the foe's mean flow to its flow in that time.
    pair_minor: Int[Array, " pairs"]
    pair_foe: Int[Array, " pairs"]
    pair_factor: Float[Array, "pairs plans"]

    @classmethod
    def of(cls, network: Network, groups: Sequence[LaneGroup]) -> Self | None:
        intersections, turns = network.intersections, network.turns
        if not intersections.foes:
            return None
        group, link, option = np.array([(n, each.link, o) for n, each in enumerate(groups) for o in each.options]).T
        place = {turn: number for number, turn in enumerate(zip(link, turns.target[option, link], strict=True))}
        signal_of = {turn: number for number, signal in enumerate(intersections.signals) for turn in signal.turns}
        count = max((len(signal.plans) for signal in intersections.signals), default=1)
        plans = [padded_plans(signal, count) for signal in intersections.signals]
        minor, permitted, pairs, factors = list(intersections.foes), [], [], []
        for number, (turn, foes) in enumerate(intersections.foes.items()):
            own = plans[signal_of[turn]] if turn in signal_of else [None] * count
            permitted.append([_permitted_share(plan, turn) for plan in own])
            pairs += [(number, place[foe]) for foe in foes]
            factors += [[_opposing_factor(plan, turn, foe) for plan in own] for foe in foes]
        critical, follow_up = np.array([STOP_GAPS if each in intersections.stops else YIELD_GAPS for each in minor]).T
        arrays = {
            "group": group,
            "target": turns.target[option, link],
            "share": np.exp(turns.preference[option, link]),
            "group_link": [each.link for each in groups],
            "is_fed_by_turns": np.append(~np.isin(np.arange(len(network.links)), network.entrances), False) * 1.0,
            "minor": [place[turn] for turn in minor],
            "signal": [signal_of.get(turn, 0) for turn in minor],
            "permitted": permitted,
            "critical": critical,
            "follow_up": follow_up,
            "pair_minor": [number for number, _ in pairs],
            "pair_foe": [foe for _, foe in pairs],
            "pair_factor": factors,
        }
        return cls(**{name: jax.device_put(np.asarray(each)) for name, each in arrays.items()})

    def capacity_shares(
        self, flow: Float[Array, " groups"], saturation: Float[Array, " groups"], plan: Int[Array, " signals"]
    ) -> Float[Array, " groups"]:
        """What is left of each group's saturation flow, which is given for a lane. Its turns' headways add up."""
        turning, count = self._turning_flows(flow + 1e-4), len(self.minor)
        plan = plan[self.signal]
        factor = self.pair_factor[jnp.arange(len(self.pair_foe)), plan[self.pair_minor]]
        stream = jax.ops.segment_sum(factor * turning[self.pair_foe], self.pair_minor, count) + 1e-4
        in_gaps = gap_capacity(stream, self.critical, self.follow_up, jnp.exp)
        group, permitted = self.group[self.minor], self.permitted[jnp.arange(count), plan]
        kept = 1 - permitted + permitted * jnp.minimum(in_gaps / saturation[group], 1.0)
        slowing = turning[self.minor] / (flow + 1e-4)[group] * (1 / kept - 1)
        return 1 / (1 + jax.ops.segment_sum(slowing, group, len(flow)))

    def _turning_flows(self, flow: Float[Array, " groups"]) -> Float[Array, " turns"]:
        """The engines count links, so turns are estimated from the flows on both sides, by Furness's balancing."""
        arriving = jax.ops.segment_sum(flow, self.group_link, len(self.is_fed_by_turns))

        def by_rows(turning: Array) -> Array:
            return turning * (flow / jax.ops.segment_sum(turning, self.group, len(flow)))[self.group]

        def balanced(turning: Array, _: None) -> tuple[Array, None]:
            ratio = arriving / (jax.ops.segment_sum(turning, self.target, len(arriving)) + 1e-9)
            return by_rows(turning * jnp.where(self.is_fed_by_turns, ratio, 1.0)[self.target] + 1e-9), None

        return jax.lax.scan(balanced, by_rows(self.share + 1e-9), length=_BALANCING_ROUNDS)[0]


def _seconds(plan: SignalPlan, *, green: Turn | None = None, permitted: Turn | None = None) -> float:
    """Of the typical cycle, in which the one turn has green and the other is permitted."""
    stages = zip(plan.stages, plan.typical_seconds(), strict=True)
    return sum(
        time for stage, time in stages if green in (None, *stage.green) and permitted in (None, *stage.permitted)
    )


def _permitted_share(plan: SignalPlan | None, turn: Turn) -> float:
    return 1.0 if plan is None else _seconds(plan, permitted=turn) / max(_seconds(plan, green=turn), 1e-9)


def _opposing_factor(plan: SignalPlan | None, turn: Turn, foe: Turn) -> float:
    if plan is None or not (foe_green := _seconds(plan, green=foe)):
        return 1.0
    together = _seconds(plan, green=foe, permitted=turn) / max(_seconds(plan, permitted=turn), 1e-9)
    return together * _seconds(plan) / foe_green
