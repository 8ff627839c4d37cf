"""Holds announced events to the readings. Works start late and incidents clear, and often nobody says so."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Bool

from connectors.messages import Event
from twin.measurements import HORIZON, INTERVAL, Measurements, mean_known
from twin.network import Network
from twin.screening.noise import count_deviation
from twin.service.windows.grid import on_grid

LOOKBACK = HORIZON  # intervals
_LEAST_INTERVALS = 2
_CAPACITY_ERROR = 1.25  # by which a road may pass more than the network says it can
_NOISE = 3.0  # standard deviations of a count
_SPEED_MARGIN = 0.25  # of the free speed
_REACH = 3_000.0  # m along the road


class Judged(NamedTuple):
    event: Event  # with 1 for each factor that the readings overrule
    overruled: str | None


class _Witness(NamedTuple):
    """A detector all of whose traffic passes the event's link."""

    detector: int
    room: float  # vehicles that could have passed it and be queued before the link's end


def judged(
    events: list[Event], readings: pl.DataFrame, time: int, network: Network, is_sound: Bool[np.ndarray, " detectors"]
) -> list[Judged]:
    """Each cycle judges afresh, so an event is believed again as soon as the readings bear it out."""

    @cache
    def witnesses_of(link: int) -> list[_Witness]:
        return [each for each in _witnesses(network, link) if is_sound[each.detector]]

    @cache
    def measured_during(start: float, end: float) -> Measurements:
        during = readings.filter(pl.col("start") >= start, pl.col("start") + pl.col("seconds") <= end)
        return on_grid(during, pl.Series(network.detectors.ids), time - LOOKBACK * INTERVAL, LOOKBACK)

    def judge(event: Event) -> Judged:
        if not event.start.timestamp() <= time - _LEAST_INTERVALS * INTERVAL or not event.has_effect:
            return Judged(event, None)
        if not (witnesses := witnesses_of(link := network.links.ids.index(event.link_id))):
            return Judged(event, None)
        # Events with the same whole readings inside them share one grid.
        first, last = np.searchsorted(starts, event.start.timestamp()), np.searchsorted(ends, event.until, "right")
        if first == len(starts) or last == 0:
            return Judged(event, None)
        measured, detectors = measured_during(starts[first], ends[last - 1]), [each.detector for each in witnesses]
        return _judge(event, Measurements(*(each[:, detectors] for each in measured)), witnesses, network, link)

    starts, ends = np.unique(readings["start"]), np.unique(readings["start"] + readings["seconds"])
    return list(map(judge, events))


def _judge(event: Event, measured: Measurements, witnesses: list[_Witness], network: Network, link: int) -> Judged:
    if event.lanes_blocked is not None:
        event = _with_room_for(event, measured, witnesses, network.links.capacity[link] * INTERVAL)
    reasons = {
        "capacity_factor": _against_capacity(event, measured, witnesses, network, link),
        "speed_factor": _against_speed(event, measured, witnesses, network, link),
    }
    found = {factor: reason for factor, reason in reasons.items() if reason}
    return Judged(event.model_copy(update=dict.fromkeys(found, 1.0)), "; ".join(found.values()) or None)


def _with_room_for(event: Event, measured: Measurements, witnesses: list[_Witness], capacity: float) -> Event:
    """What some blocked lanes leave is only a guess, so it is at least what has lately been counted beyond them."""
    beyond = measured.counts[-_LEAST_INTERVALS:, [each.room == 0 for each in witnesses]]
    passing = np.nan_to_num(mean_known(beyond)).max(initial=0) / capacity
    return event.model_copy(update={"capacity_factor": round(float(np.clip(passing, event.capacity_factor, 1)), 3)})


def _against_capacity(
    event: Event, measured: Measurements, witnesses: list[_Witness], network: Network, link: int
) -> str | None:
    allowed = event.capacity_factor * network.links.capacity[link] * INTERVAL
    most = _CAPACITY_ERROR * allowed + _NOISE * count_deviation(allowed)
    for counts, witness in zip(measured.counts.T, witnesses, strict=True):
        counts = counts[np.isfinite(counts)]
        is_over = len(counts) >= _LEAST_INTERVALS and (counts[-_LEAST_INTERVALS:] > most).all()
        # Upstream of a blockage, traffic goes on passing until the queue reaches the detector.
        if event.capacity_factor < 1 and is_over and np.cumsum(counts[::-1] - allowed).max() > witness.room:
            name = network.detectors.ids[witness.detector]
            return f"detector {name} counts {counts[-1]:.0f} vehicles in 5 minutes, where {allowed:.0f} could pass"
    return None


def _against_speed(
    event: Event, measured: Measurements, witnesses: list[_Witness], network: Network, link: int
) -> str | None:
    free_speed = network.links.free_speed[link]
    for speeds, witness in zip(measured.speeds.T, witnesses, strict=True):
        speeds = speeds[np.isfinite(speeds)][-_LEAST_INTERVALS:]
        is_over = len(speeds) == _LEAST_INTERVALS and (speeds > (event.speed_factor + _SPEED_MARGIN) * free_speed).all()
        if event.speed_factor < 1 and is_over and network.detectors.link[witness.detector] == link:
            name, announced = network.detectors.ids[witness.detector], 3.6 * event.speed_factor * free_speed
            return f"detector {name} measures {3.6 * speeds[-1]:.0f} km/h, where {announced:.0f} was announced"
    return None


def _witnesses(network: Network, link: int) -> Iterator[_Witness]:
    """On the link; on the road before it, which leads nowhere else; and on roads after it that nothing else feeds."""
    links, detectors = network.links, network.detectors
    source, target = network.turns.pairs()
    ways_out = np.bincount(np.append(source, np.setdiff1d(network.exits, network.unmapped_exits)), minlength=len(links))
    entrances = np.setdiff1d(network.entrances, network.unmapped_entrances)
    ways_in = np.bincount(np.append(target, entrances), minlength=len(links))

    before, seen = [(link, 0.0, 0.0)], {link}
    for this, distance, room in before:
        for detector in np.flatnonzero(detectors.link == this):
            beyond = links.length[this] - detectors.position[detector]
            yield _Witness(int(detector), room + beyond * links.jam_density[this])
        distance, room = distance + links.length[this], room + links.length[this] * links.jam_density[this]
        earlier = {int(each) for each in source[target == this] if ways_out[each] == 1 and distance < _REACH} - seen
        before += [(each, distance, room) for each in sorted(earlier)]
        seen |= earlier

    after = [(link, 0.0)]
    for this, distance in after:
        later = {int(each) for each in target[source == this] if ways_in[each] == 1 and distance < _REACH} - seen
        seen |= later
        for each in sorted(later):
            yield from (_Witness(int(detector), 0.0) for detector in np.flatnonzero(detectors.link == each))
            after.append((each, distance + links.length[each]))
