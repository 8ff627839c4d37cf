"""A signal's clock, which runs only in green. See `twin.engines.stop_lines`."""

import math

from twin.engines.agents.kernel.language import Single, double, maximum, minimum, single
from twin.engines.agents.kernel.world import World

_JUST = 1e-3  # s; rounding must not turn the start of a green into the end of a red
_LEAST_RED = 0.1  # s


def stop_at_red(world: World, index: int, time: Single) -> bool:
    """If the first platoon would cross on red at `time`, make it wait for green. That costs it no patience.

    Its vehicles leave over the headway after the green begins, so it goes half-way through that.
    """
    sender = world.senders[index]
    if time < sender.green_until:
        return False
    if not after_green(world, index, time, 0.0) > time + 10 * _JUST:
        sender.green_until = _end_of_green(world, index, time) - 10 * _JUST
        return False
    half_headway = minimum(sender.exit_headway, world.signals[world.clock.row, index].green) / 2
    green_at = after_green(world, index, time, half_headway)
    sender.ready, sender.deadline = green_at, maximum(sender.deadline + (green_at - time), green_at)
    if world.rules.is_taped:
        watch = world.watches[index]
        watch.met_red, watch.ready_at = True, world.clock.began + green_at
    return True


def next_exit_in_green(world: World, index: int, time: Single) -> float:
    """Return when an exit headway that starts at `time` has passed. Only green counts."""
    sender = world.senders[index]
    unbroken = time + sender.exit_headway
    next_exit = unbroken if unbroken < sender.green_until else after_green(world, index, time, sender.exit_headway)
    if world.rules.is_taped:
        world.watches[index].spans_red = next_exit > unbroken + _LEAST_RED
    return next_exit


def _cycles_at(world: World, index: int, time: Single) -> tuple[float, float]:
    """Return the whole cycles since the start of the interval's first, and the seconds of the present one."""
    signal = world.signals[world.clock.row, index]
    since = double(time) + signal.position + world.clock.overrun
    cycles = double(math.floor(since / signal.cycle))
    return cycles, since - cycles * signal.cycle


def _end_of_green(world: World, index: int, time: Single) -> float:
    """Return the end of the green that `time` lies in, or `time` itself outside one."""
    within, left = _cycles_at(world, index, time)[1] + _JUST, 0.0
    for number in range(world.greens.shape[2]):
        green = world.greens[world.clock.row, index, number]
        if green.start <= within:
            left = maximum(green.start + green.length - within, left)
    return time + left


def green_by(world: World, index: int, time: Single) -> float:
    """Return the seconds of green from the start of the interval's first cycle."""
    cycles, within = _cycles_at(world, index, time)
    seconds = cycles * world.signals[world.clock.row, index].green
    for number in range(world.greens.shape[2]):
        green = world.greens[world.clock.row, index, number]
        seconds += minimum(maximum(within - green.start, 0.0), green.length)
    return seconds


def after_green(world: World, index: int, time: Single, seconds: float) -> float:
    """Return the first moment of green by which `seconds` of it have passed since `time`."""
    signal, wanted = world.signals[world.clock.row, index], green_by(world, index, time) + seconds + _JUST
    cycles = double(math.floor(wanted / signal.green))
    wanted, within = wanted - cycles * signal.green, double(signal.cycle)
    for number in range(world.greens.shape[2]):
        green = world.greens[world.clock.row, index, number]
        if wanted < green.length:
            within = green.start + maximum(wanted - _JUST, 0.0)
            break
        wanted -= green.length
    return maximum(single(cycles * signal.cycle + within - signal.position - world.clock.overrun), time)
