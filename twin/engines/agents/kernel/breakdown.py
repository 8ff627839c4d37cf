"""The capacity drop: a bottleneck that has a queue behind it passes less than it did in free flow.

A platoon that has had to wait adds its headway to the link's `queued_for`, and one that hasn't takes many times that
away. So the link breaks down only under a demand that stays above its capacity, and recovers once the queue has gone.
A demand between the two capacities sustains a queue, and doesn't start one (Cassidy and Bertini 1999, Transportation
Research B 33:25).
"""

from twin.engines.agents.kernel.inputs import bounded
from twin.engines.agents.kernel.language import Single, single
from twin.engines.agents.kernel.world import TIE, ZERO, Sender

MOST_DROP = single(0.45)  # a state holds at most two headways of waiting
_BREAKS_DOWN_AFTER, LONGEST_QUEUED = single(120.0), single(240.0)  # s
_RECOVERY = single(10.0)  # waits that one free passage makes up for
_ONE = single(1.0)


def headway_stretch(link: Sender, wait: Single) -> float:
    """Take note of a platoon that enters after that `wait`, and return the factor on the headway behind it."""
    change = link.headway if wait > TIE * link.headway else -_RECOVERY * link.headway
    link.queued_for = bounded(link.queued_for + change, ZERO, LONGEST_QUEUED)
    return _ONE / (_ONE - link.drop) if link.queued_for > _BREAKS_DOWN_AFTER else _ONE
