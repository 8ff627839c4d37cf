"""The order of events between junctions.

A crossing reaches another junction only after a link's free time, as an arrival, or after its wave time, as room. An
interval is cut into windows that are shorter than all of those. Within one, junctions are independent, so the results
are the same to the bit in any order of junctions, and with all of them at once.

With one lane, a junction tells its neighbour of an arrival or of room at once, is visited only when it is due, and may
run ahead. With several, each junction looks for those as a window begins. A neighbour may be writing meanwhile, but
what it writes lies beyond the window's end, and so counts the same as the `NEVER` that it replaces.
"""

import math

from twin.engines.agents.kernel.agenda import plan
from twin.engines.agents.kernel.crossing import advance_junction, bring_forward
from twin.engines.agents.kernel.fetching import fetch_for_calls, fetch_sender
from twin.engines.agents.kernel.language import barrier, lane, minimum, own, single, wide
from twin.engines.agents.kernel.storage import set_gate
from twin.engines.agents.kernel.world import NEVER, RELIED_ON, ZERO, World

_LONGEST_TIE = single(0.004)  # of the shortest passage between junctions; with rounding, within what isn't relied on


def run_windows(world: World) -> None:
    """Make every crossing of the interval. A link passes at most one platoon a headway, so this always ends."""
    mine, duration, shortest = world.lanes[lane()], world.clock.duration, _shortest_passage(world)
    # There are none once the results are bound to be NaN.
    windows = wide(math.ceil(duration / (RELIED_ON * shortest))) if world.clock.nan_flag == ZERO else 0
    mine.horizon, mine.runs_until, mine.known_until = ZERO, duration, duration
    mine.longest_tie = _LONGEST_TIE * shortest
    for junction in own(len(world.due)):
        world.due[junction] = NEVER
    for window in range(windows):
        mine.window, mine.began, mine.horizon = window, mine.horizon, single(duration * ((window + 1) / windows))
        if world.rules.is_parallel:
            mine.runs_until, mine.known_until = ZERO, minimum(mine.horizon + mine.longest_tie, duration)
        count = _look_around(world) if world.rules.is_parallel else _list_those_due(world)
        for call in own(count):
            junction = call
            if not world.rules.is_parallel:
                fetch_for_calls(world, call, count)
                junction = world.senders[world.calls[call]].junction
            advance_junction(world, junction)
        barrier()
    mine.window = windows
    if world.rules.is_taped and lane() == 0:
        world.tape.windows[world.clock.interval] = windows


def _look_around(world: World) -> int:
    """Have each junction find the room and the arrivals that its neighbours have sent it. Return how many there are."""
    topology = world.topology
    for number in own(len(topology.junctions)):
        junction = topology.junctions[number]
        for row in range(junction.first_departure, junction.end_departure):
            set_gate(world, world.senders[topology.departures[row]])
        for position in range(junction.first_approach, junction.end_approach):
            _call_up(world, topology.approaches[position])
    return len(topology.junctions)


def _list_those_due(world: World) -> int:
    """List the senders that are due in this window, and return how many. Their memory can then be fetched ahead."""
    calls, count, mine = world.calls, 0, world.lanes[lane()]
    for index in range(len(world.senders) if mine.window == 0 else 0):
        if index != world.rules.outside:
            fetch_sender(world, index)
            _call_up(world, index)
    horizon = mine.horizon
    for position in range(len(world.agenda)):
        calls[count] = world.topology.approaches[position]
        count += world.agenda[position].time < horizon
    return count


def _shortest_passage(world: World) -> float:
    """Return the least time in which one junction can act on another, in this interval."""
    shortest = world.rules.window
    for number in range(len(world.lanes)):
        shortest = minimum(world.lanes[number].shortest, shortest)
    return shortest


def _call_up(world: World, index: int) -> None:
    if world.senders[index].ready == NEVER:
        bring_forward(world, index)
    plan(world, index)
