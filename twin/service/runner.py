"""Runs one cycle on an archive of readings. Replay and the daemon differ only in what calls this, and when."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from time import perf_counter

import polars as pl

from connectors.errors import InputError, TwinError
from connectors.messages import Seconds
from connectors.readings import MAX_SECONDS, latest_versions
from twin.cycle import Memory, Model, Outcome, Window, run_cycle
from twin.engines.compute import finish_preparing
from twin.engines.devices import DeviceError, use_devices
from twin.measurements import HORIZON, INTERVAL, WINDOW, Calendar, Measurements
from twin.service import team
from twin.service.archive import Archive, Recording
from twin.service.events import announced_factors, current_events
from twin.service.results import Results, nowcast_messages, plan_message
from twin.service.reviewing import cycle_message
from twin.service.site import Site
from twin.service.windows import calendar_of, class_shares, on_grid, usual_offset

_DAY = 86_400


class Stopwatch:
    """Times a cycle's stages, and tells each when its budget has run out."""

    def __init__(self, should_stop: Callable[[], bool] = lambda: False) -> None:
        self.seconds: dict[str, float] = {}
        self.cut_short: list[str] = []
        self._should_stop = should_stop

    @contextmanager
    def stage(self, name: str, budget: float = float("inf")) -> Iterator[Callable[[], bool]]:
        began = perf_counter()

        def out_of_time() -> bool:
            if perf_counter() - began > budget and name not in self.cut_short:
                self.cut_short.append(name)
            signal = team.OUT_OF_TIME if name in self.cut_short else team.GO_ON
            return team.is_out_of_time(team.STOP if self._should_stop() else signal)

        yield out_of_time
        self.seconds[name] = perf_counter() - began


class Runner:
    def __init__(self, site: Site, *, is_assistant: bool = False) -> None:
        if site.settings.compute.process_id and not is_assistant:
            raise InputError("compute.process_id must be 0 here; the other processes run `twin assist`")
        site.require_traffic()
        try:
            self.device = use_devices(site.settings.compute)
        except DeviceError as error:
            raise TwinError(str(error)) from error
        self.site = site
        self.model = Model.build(site.network, site.settings)
        self.model.prepare()
        self.memory: Memory = self.model.blank_memory()
        self.outcome: Outcome | None = None  # of the last cycle
        self.offset = 0  # of the latest readings from UTC, in seconds

    def close(self) -> None:
        """Let the other processes go, if there are any."""
        team.agreed(team.STOP)

    def run(
        self, archive: Archive, time: int, *, is_late: bool = False, should_stop: Callable[[], bool] = lambda: False
    ) -> Results:
        """The cycle at `time`, which sees no reading that ends after it."""
        site, watch = self.site, Stopwatch(should_stop)
        with watch.stage("total"):
            start = time - WINDOW * INTERVAL
            self._read_history(archive, start, time)
            readings = archive.between(start, time)
            events = current_events([*site.tables.events, *archive.events()], time, site.network)
            measured, calendar = self._on_grid(readings, start, WINDOW, HORIZON)
            by_class = class_shares(readings, site.tables.detectors["detector_id"], self.model.classes, start, WINDOW)
            window = Window(time, measured, calendar, announced_factors(events, time, site.network), is_late, by_class)
            team.hand_out(self.model, self.memory, window)
            self.memory, outcome = run_cycle(self.model, self.memory, window, watch.stage)
            finish_preparing()
            self.outcome = outcome
            local = datetime.fromtimestamp(time, site.zone(self.offset))
            nowcasts, plan = nowcast_messages(site, local, outcome), plan_message(site, local, outcome.plan)
        seconds = {stage: round(watch.seconds.get(stage, 0.0), 3) for stage in Seconds.model_fields}
        cycle = cycle_message(
            site, local, outcome, events, seconds=seconds, cut_short=watch.cut_short, device=self.device
        )
        return Results(nowcasts, plan, cycle)

    def _read_history(self, archive: Archive, until: int, now: int) -> None:
        """Learn from the readings that no cycle has seen. The first cycle also has the site's counts files."""
        record, historian = self.memory.record, self.model.historian
        since = max(int(record.time), until - _DAY * historian.settings.days)
        if since >= until:
            return
        sources = [archive] if record.time else [Recording(self.site.recorded.accepted), archive]
        for start in range(since, until, _DAY):
            end = min(start + _DAY, until)
            # A reading that straddles the end belongs to this stretch too, if the cycle may see it.
            readings = latest_versions(pl.concat(each.between(start, min(end + MAX_SECONDS, now)) for each in sources))
            if len(readings := readings.filter(pl.col("start") < end)):
                measured, calendar = self._on_grid(readings, start, (end - start) // INTERVAL)
                record = historian.read(record, end, measured, calendar, now)[0]
        self.memory = self.memory._replace(record=record)

    def _on_grid(
        self, readings: pl.DataFrame, start: int, intervals: int, ahead: int = 0
    ) -> tuple[Measurements, Calendar]:
        earlier = int(readings["offset"][int(readings["start"].arg_min() or 0)]) if len(readings) else self.offset
        offset = usual_offset(readings)
        self.offset = self.offset if offset is None else offset
        measured = on_grid(readings, self.site.tables.detectors["detector_id"], start, intervals)
        return measured, calendar_of(self.site, readings, earlier, start, intervals + ahead)
