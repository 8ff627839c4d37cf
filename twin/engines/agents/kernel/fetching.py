"""Hints to a CPU of the memory that is about to be used. None changes a result.

In a network that outgrows the cache, nearly every record that an event touches is a miss. Fetched ahead, the misses
overlap.
"""

from twin.engines.agents.kernel.language import maximum, minimum, prefetch
from twin.engines.agents.kernel.world import World

_FITS_IN_CACHE = 1000  # senders
_STEP = 3  # calls between fetching a record and following it to the next
_LINKS_AHEAD = 6
_SLOTS_A_LINE = 4


def fetch_for_calls(world: World, call: int, count: int) -> None:
    """Fetch a later call's sender, an earlier one's receiver, and the receiver's slots for one earlier still."""
    senders, slots, calls, last = world.senders, world.slots, world.calls, count - 1
    if len(senders) > _FITS_IN_CACHE:
        prefetch(senders[calls[minimum(call + 3 * _STEP, last)]])
        sender = senders[calls[minimum(call + 2 * _STEP, last)]]
        prefetch(senders[sender.wish])
        prefetch(slots[sender.head])
        prefetch(slots[sender.head + 1])
        prefetch(world.topology.turns[sender.first_turn])
        receiver = senders[senders[calls[minimum(call + _STEP, last)]].wish]
        prefetch(slots[receiver.tail + 1])
        prefetch(slots[maximum(receiver.tail + 1 - receiver.places, receiver.oldest)])
        prefetch(world.topology.turns[receiver.first_turn])


def fetch_slots(world: World, index: int) -> None:
    """Fetch the slots of a link that a pass over all links will soon come to."""
    if len(world.senders) > _FITS_IN_CACHE:
        link = world.senders[minimum(index + _LINKS_AHEAD, world.rules.outside)]
        for line in range(4):
            prefetch(world.slots[minimum(link.oldest + line * _SLOTS_A_LINE, link.tail)])
