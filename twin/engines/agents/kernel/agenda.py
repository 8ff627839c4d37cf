"""The order of events within a junction.

Its agenda holds, for each approach, a time before which that does nothing. An entry may be too early, since another
approach can take the gate that it was waiting for. That is found out, and mended, when its turn comes.
"""

from twin.engines.agents.kernel.language import maximum, minimum
from twin.engines.agents.kernel.world import NEVER, ZERO, Sender, World


def crossing_time(world: World, sender: Sender) -> float:
    """When a sender's first platoon could cross, if it had green and no rival."""
    return maximum(maximum(sender.ready, world.senders[sender.wish].gate), ZERO)


def plan(world: World, index: int) -> None:
    """Call a sender up when its first platoon can cross, or runs out of patience."""
    sender = world.senders[index]
    time = minimum(crossing_time(world, sender), sender.deadline)
    world.agenda[sender.position] = time
    world.due[sender.junction] = minimum(time, world.due[sender.junction])


def first_on_agenda(world: World, number: int) -> tuple[int, float, float]:
    """Return the sender that is first on a junction's agenda, its time there, and the time of the second."""
    junction, agenda = world.topology.junctions[number], world.agenda
    first, earliest, second = junction.first_approach, NEVER, NEVER
    for position in range(junction.first_approach, junction.end_approach):
        time = agenda[position]
        first = position if time < earliest else first
        second = minimum(maximum(time, earliest), second)
        earliest = minimum(time, earliest)
    return world.topology.approaches[first], earliest, second
