"""Decides which cycle is next, and when its interval closes.

Time is the data's own: the watermark is the latest moment that enough detectors have reported. The wall clock only
bounds how long the twin waits, and, for a live feed, how far behind it may fall.
"""

from collections import deque
from typing import Any

import polars as pl

from connectors.readings import END, MAX_SECONDS
from twin.measurements import INTERVAL, WINDOW
from twin.service.archive import first_cycle, next_data, quorum
from twin.service.settings import FeedSettings
from twin.service.store import Store

_SETTLE_S = 1.0  # for the rest of a batch that a producer is still sending
_LIVE_WITHIN = 3600
_CLOCK_SKEW = 900  # s by which a reading may be ahead of the wall clock


class FeedClock:
    def __init__(self, settings: FeedSettings, store: Store, detectors: int, now: float) -> None:
        self._settings, self._store, self._detectors = settings, store, detectors
        self.is_live = settings.clock == "live" or (settings.clock == "auto" and store.fact("is_live", False))
        self.watermark: int = store.fact("watermark", 0)
        self._started = self._advanced = now
        self._marks = deque([(now, self.watermark)])  # when the watermark took each value
        self._latest: dict[str, int] = store.fact("latest", {})  # the end of each detector's last news

    @property
    def facts(self) -> dict[str, Any]:
        """What a restart needs, to be saved with the readings that led to it."""
        return {"is_live": self.is_live, "watermark": self.watermark, "latest": self._latest}

    def not_after(self, now: float) -> float | None:
        return None if self._settings.clock == "recorded" else now + _CLOCK_SKEW

    def age(self, now: float) -> float:
        """Seconds since the newest data ended or, for a recording, since it came."""
        return max(0.0, now - (self.watermark if self.is_live and self.watermark else self._advanced))

    def hear(self, readings: pl.DataFrame, now: float) -> None:
        """Each detector has one vote, which its next reading overwrites, so a wild date is soon forgotten."""
        if readings.is_empty():
            return
        earlier = list(self._latest.values())
        self._latest |= dict(readings.group_by("detector_id").agg(END.max()).iter_rows())
        if len(self._latest) > 1:
            mark = sorted(self._latest.values())[-quorum(len(self._latest))]
        else:
            # A lone detector has only its own earlier readings to vouch for it.
            ends = pl.Series([*earlier, *readings.select(END).to_series()]).unique().sort()
            mark = max(ends.filter(ends.diff() <= MAX_SECONDS), default=0)
        if mark > self.watermark:
            self.watermark, self._advanced = mark, now
            self._marks.append((now, mark))
            self.is_live |= self._settings.clock == "auto" and abs(now - mark) < _LIVE_WITHIN
        while len(self._marks) > 1 and self._marks[1][0] <= now - max(self._settings.lateness_s, _SETTLE_S):
            self._marks.popleft()

    def due(self, last: int | None, now: float, listening_since: float) -> int | None:
        """The cycle to run after `last`, if its interval has closed."""
        if (time := self._next(last, now)) is None:
            return None
        settings, settled = self._settings, self._mark_at(now - _SETTLE_S)
        if settled >= time + settings.lateness_s or self._mark_at(now - max(settings.lateness_s, _SETTLE_S)) >= time:
            return time
        if settled >= time and self._store.is_complete(time - WINDOW * INTERVAL, time):
            return time
        # After an outage the feed's own backlog needs a moment to arrive, so silence is judged on a steady line.
        is_steady = now - listening_since >= min(settings.lateness_s, settings.silence_s)
        present = now if self.is_live else self.watermark + now - max(self._advanced, listening_since)
        return time if is_steady and present >= time + settings.silence_s else None

    def _next(self, last: int | None, now: float) -> int | None:
        time = first_cycle(self._store, self._detectors) if last is None else last + INTERVAL
        if self.is_live:
            time = _floor(self._started) + INTERVAL if time is None else time
            if now - time > 60 * self._settings.catch_up_minutes:
                return max(time, _floor(min(self.watermark, now)), _floor(now - self._settings.silence_s))
        elif last is not None and (self._store.next_start(last - WINDOW * INTERVAL) or 0) > last:
            # The last window was empty, and has been reported as such. Go on to where the recording does.
            return (next_data(self._store, last, self._detectors) or last) + INTERVAL
        return time

    def _mark_at(self, moment: float) -> int:
        return next((mark for since, mark in reversed(self._marks) if since <= moment), 0)


def _floor(time: float) -> int:
    return int(time // INTERVAL) * INTERVAL
