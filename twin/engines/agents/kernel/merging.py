"""Who goes first, where several approaches want the same link."""

from twin.engines.agents.kernel.agenda import crossing_time, plan
from twin.engines.agents.kernel.draws import MERGE_STRIDE, next_point, uniform
from twin.engines.agents.kernel.language import Single, lane, minimum
from twin.engines.agents.kernel.signals import stop_at_red
from twin.engines.agents.kernel.world import TIE, Sender, World


def tied_until(world: World, link: Sender, time: Single) -> float:
    """Return the latest time at which a rival for a link counts as ready at `time`."""
    return time + minimum(TIE * link.headway, world.lanes[lane()].longest_tie)


def draw_merge(world: World, target: int, time: Single) -> int:
    """Return the sender that enters a link at `time`: one of those that are ready and have green, drawn by priority."""
    receiver, feeders = world.senders[target], world.topology.feeders
    latest, odds, total, contenders = tied_until(world, receiver, time), world.odds, 0.0, 0
    for option in range(receiver.feeders):
        index = feeders[receiver.first_feeder + option]
        if _contends(world, index, target, latest):
            total, contenders = total + world.senders[index].merge_weight, contenders + 1
        odds[lane(), option] = total
    point, chosen = uniform(world, receiver.merge_point) * total, receiver.first_feeder
    if contenders > 1:
        receiver.merge_point = next_point(receiver.merge_point, MERGE_STRIDE)
    for option in range(receiver.feeders - 1):
        chosen += odds[lane(), option] <= point
    return feeders[chosen]


def _contends(world: World, index: int, target: int, latest: Single) -> bool:
    rival = world.senders[index]
    if rival.wish != target or rival.ready > latest:
        return False
    if rival.has_signal and stop_at_red(world, index, crossing_time(world, rival)):
        plan(world, index)
        return False
    return True
