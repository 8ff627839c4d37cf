"""Hints to a CPU of the memory that is about to be used. None changes a result.

In a network that outgrows the cache, nearly every record that an event touches is a miss. Fetched ahead, the misses
overlap.
"""

from twin.engines.agents.kernel.adjoints import Sweep
from twin.engines.agents.kernel.language import minimum, prefetch
from twin.engines.agents.kernel.taping import WAIT
from twin.engines.agents.kernel.world import Event, World

_FITS_IN_CACHE = 1000  # senders
_STEP = 3  # calls between fetching a record and following it to the next
_LINKS_AHEAD, _EVENTS_AHEAD = 6, 8
_SLOTS_A_LINE, _LINES = 4, 4


def fetch_for_calls(world: World, call: int, count: int) -> None:
    """Fetch a later call's sender, an earlier one's receiver, and the receiver's slots for one earlier still."""
    senders, slots, calls, last = world.senders, world.slots, world.calls, count - 1
    if len(senders) > _FITS_IN_CACHE:
        prefetch(senders, calls[minimum(call + 3 * _STEP, last)])
        sender = senders[calls[minimum(call + 2 * _STEP, last)]]
        prefetch(senders, sender.wish)
        prefetch(world.topology.turns, sender.first_turn)
        _fetch_slot(world, sender.head)
        receiver = senders[senders[calls[minimum(call + _STEP, last)]].wish]
        prefetch(world.topology.turns, receiver.first_turn)
        prefetch(world.topology.feeders, receiver.first_feeder)
        prefetch(slots, receiver.tail + 1 - receiver.places)
        _fetch_slot(world, receiver.tail)


def fetch_slots(world: World, index: int) -> None:
    """Fetch the slots of a link that a pass over all links will soon come to."""
    if len(world.senders) > _FITS_IN_CACHE:
        link = world.senders[minimum(index + _LINKS_AHEAD, world.rules.outside)]
        for line in range(_LINES):
            _fetch_slot(world, minimum(link.oldest + line * _SLOTS_A_LINE, link.tail))


def fetch_sender(world: World, index: int) -> None:
    """Fetch what a pass that calls up every sender will soon need."""
    if len(world.senders) > _FITS_IN_CACHE:
        sender = world.senders[minimum(index + _LINKS_AHEAD, world.rules.outside)]
        prefetch(world.senders, sender.wish)
        _fetch_slot(world, sender.head)


def _fetch_slot(world: World, slot: int) -> None:
    prefetch(world.slots, slot)
    prefetch(world.slots, slot + 1)
    if world.rules.is_taped:
        prefetch(world.slot_events, slot)
        prefetch(world.slot_events, slot + 1)


def fetch_for_sweep(sweep: Sweep, number: int) -> None:
    """Fetch what an event needs that the sweep back will soon come to."""
    if len(sweep.senders) <= _FITS_IN_CACHE or number <= _EVENTS_AHEAD:
        return
    event, topology = sweep.tape.events[number - _EVENTS_AHEAD], sweep.topology
    if event.kind > WAIT:
        return
    prefetch(sweep.tape.events, event.parent)
    prefetch(sweep.events, event.parent)
    _fetch_adjoints(sweep, event, event.sender)
    _fetch_adjoints(sweep, event, event.receiver)
    if sweep.rules.has_routes and event.sender < sweep.rules.outside:
        for turn in range(topology.roads[event.sender].first_turn, topology.roads[event.sender].end_turn):
            prefetch(sweep.trips, (topology.turns[turn].target, event.destination))


def _fetch_adjoints(sweep: Sweep, event: Event, index: int) -> None:
    prefetch(sweep.senders, index)
    prefetch(sweep.weights.held, (index, event.destination))
    prefetch(sweep.weights.tallies.senders, (event.interval, index))
    prefetch(sweep.variables.diagrams, (event.interval, index))
