"""Runs one cycle on an archive of readings. Replay and the daemon differ only in what calls this, and when."""

import gc
import logging
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from datetime import datetime
from typing import NamedTuple

import polars as pl

from connectors.errors import InputError, TwinError
from connectors.messages import Event, Feed, Plan
from connectors.readings import END, MAX_SECONDS, latest_versions
from connectors.site.heard_events import heard_at
from twin.cycle import TOO_LATE, Outcome, OutOfTime, run_cycle
from twin.detectors.health import Fault
from twin.detectors.learned.days import LastDay
from twin.detectors.pending import EARLIER, Pacing
from twin.engines.device_choice import choose_device
from twin.measurements import COMING, HORIZON, INTERVAL, SLOTS, WINDOW, Calendar, Measurements
from twin.memory import Memory, Window
from twin.model import Model
from twin.nowcast.incident_prior import IncidentPrior
from twin.road.study import PastWindows, worth_studying
from twin.runtime import hosts
from twin.runtime.blas import one_blas_thread
from twin.runtime.compilation import finish_preparing
from twin.runtime.devices import DeviceError
from twin.runtime.heap import release_freed_memory, release_large_arrays_at_once
from twin.runtime.numerics import own_numerics
from twin.service.approvals import actions_in_force
from twin.service.assistants import hand_out
from twin.service.messages.cycle_record import RunFacts, cycle_message
from twin.service.messages.journeys import route_messages
from twin.service.messages.results import Results, nowcast_messages, plan_message
from twin.service.snapshot import Snapshot
from twin.service.stopwatch import Stopwatch
from twin.service.windows.archive import Archive
from twin.service.windows.events import announced_disruptions, current_events, incident_prior, with_capacity
from twin.service.windows.grid import calendar_of, class_shares, on_grid, pacing_of, spans_of, usual_offset
from twin.service.windows.overruling import Judged, judged
from twin.site import Site

_DAY = 86_400
_MOST_STUDIED, _FEWEST_STUDIED = 2_000_000, 4  # readings, and days, that the learned forecast is first trained on
_MANY_LINKS = 10_000  # with fewer, the memory that a cycle frees is not worth asking the system for again
_FIRST_STAGES = {
    "history": "Learning the road",
    "calibrate": "Compiling and calibrating",
    "nowcast": "Forecasting the hour",
    "control": "Planning",
}

# What a long wait is for. The daemon's log has these lines, and the commands show the latest beside their progress bar.
_progress = logging.getLogger("twin.progress")


class Told(NamedTuple):
    """What a cycle is told beside the readings."""

    events: Sequence[Event] = ()  # from the events topic
    approved: Sequence[Plan] = ()  # oldest first
    feed: Feed | None = None  # with none, plans start as the settings say

    @classmethod
    def as_recorded(cls, site: Site, time: int, approved: Sequence[Plan] = ()) -> "Told":
        return cls(heard_at(site.tables.heard_events, time), approved, site.tables.timings.get(time))


_NOTHING = Told()


class Runner:
    @own_numerics()
    def __init__(self, site: Site, *, is_assistant: bool = False) -> None:
        if site.settings.compute.process_id and not is_assistant:
            raise InputError("compute.process_id must be 0 here; the other processes run `twin assist`")
        site.require_traffic()
        self._is_large = len(site.network.links) > _MANY_LINKS
        if self._is_large:
            release_large_arrays_at_once()
        try:
            self.device, self.gpu_fault = choose_device(site.settings.compute, site.network)
            self.model = Model.build(site.network, site.settings)
        except DeviceError as error:
            raise TwinError(str(error)) from error
        self.site = site
        self.model.prepare()
        self.memory = Memory.blank(self.model)
        self.outcome: Outcome | None = None  # of the last cycle
        self.snapshot: Snapshot | None = None  # likewise, if it has a forecast
        self.offset = 0  # of the latest readings from UTC, in seconds
        self._is_first = True  # the cycle that compiles

    def close(self) -> None:
        """Let the other processes go, if there are any."""
        hosts.agreed(hosts.STOP)

    @own_numerics()
    @one_blas_thread()
    def run(
        self, archive: Archive, time: int, told: Told = _NOTHING, *, should_stop: Callable[[], bool] = lambda: False
    ) -> Results:
        """The cycle at `time`, which sees no reading that ends after it."""
        site, settings, watch = self.site, self.site.settings, Stopwatch(should_stop)

        def stage(name: str, budget: float) -> AbstractContextManager[OutOfTime]:
            if self._is_first:
                _progress.info(_FIRST_STAGES[name])
            if self._is_large:
                release_freed_memory()
            return watch.stage(name, budget)

        with watch.stage("total"):
            self.outcome = self.snapshot = None
            with watch.own_stage("history", settings.history.budget_s) as out_of_time:
                past = self._read_history(archive, time - WINDOW * INTERVAL, time, out_of_time)
                readings = archive.between(time - (WINDOW + EARLIER) * INTERVAL, time)
                prior = incident_prior(site, time)
                heard = current_events(told.events, time, site.network)
                events = current_events([*site.tables.events, *told.events], time, site.network)
                events = [with_capacity(each, site.network, prior) for each in events]
                is_sound = (self.memory.history.faults[-WINDOW:] == Fault.NONE).all(axis=0)
                believed = judged(events, readings, time, site.network, is_sound)
                window = self._window(readings, time, believed, prior, past, told)
                hand_out(self.model, self.memory, window)
            model = self.model.responding(self.memory.response)
            self.memory, outcome = run_cycle(self.model, self.memory, window, stage, self._remember)
            self.outcome = outcome
            with watch.own_stage("control", settings.control.budget_s):
                finish_preparing()  # the search's compilation, in a first cycle that had nothing to price
                if self._is_first:
                    gc.collect()  # what compiling left, which would otherwise hold up a later cycle
                self._is_first = False
            with watch.own_stage("messages", settings.cycle.messages_budget_s) as out_of_time:
                local = datetime.fromtimestamp(time, site.zone(self.offset))
                plan = plan_message(site, local, outcome, window.lead, model.planner.drivers)
                nowcasts = nowcast_messages(site, local, outcome, out_of_time)
                routes = route_messages(site, local, outcome.hour.nowcast) if outcome.hour else []
                listed, suggested = (routes, []) if site.tables.routes else ([], routes)
                run = RunFacts(
                    seconds=watch.so_far(),
                    cut_short=watch.cut_short,
                    device=self.device,
                    feed=told.feed,
                    events=heard,
                    approved_plans=[each.id for each in told.approved],
                )
                cycle = cycle_message(site, local, outcome, believed, run)
        self.snapshot = self._snapshot(model, local, outcome)
        return Results(nowcasts + listed, plan, cycle.model_copy(update={"seconds": watch.so_far()}), suggested)

    def _remember(self, memory: Memory) -> None:
        self.memory = memory

    def _snapshot(self, model: Model, time: datetime, outcome: Outcome) -> Snapshot | None:
        if not (outcome.fit and outcome.hour):
            return None
        plan, in_force = outcome.plan, self.memory.actions.in_force[COMING]
        doubt = plan.reason if plan.status == "withheld" and plan.reason != TOO_LATE else None
        return Snapshot(self.site, time, model, outcome.screened, outcome.fit, outcome.hour, in_force, doubt)

    def _window(
        self,
        lately: pl.DataFrame,
        time: int,
        events: list[Judged],
        prior: IncidentPrior,
        past: PastWindows,
        told: Told,
    ) -> Window:
        feed, idle = told.feed, self.model.planner.actuators.idle(WINDOW + HORIZON)
        site, start, ids = self.site, time - WINDOW * INTERVAL, self.site.tables.detectors["detector_id"]
        readings = lately.filter(start < END)
        measured, calendar = self._on_grid(readings, start, WINDOW, HORIZON)
        lead_minutes = max(site.settings.control.lead_minutes, feed.lead_minutes if feed else 0)
        return Window(
            end=time,
            measured=measured,
            calendar=calendar,
            announced=announced_disruptions((each.event for each in events), time, site.network, prior),
            pacing=pacing_of(lately, ids, time),
            incident_prior=prior,
            past=past,
            approved=actions_in_force(site, told.approved, time, idle),
            lead=60 * lead_minutes // INTERVAL,
            is_late=bool(feed and feed.is_late),
            class_shares=class_shares(readings, ids, self.model.classes, start, WINDOW),
        )

    def _read_history(self, archive: Archive, until: int, now: int, out_of_time: OutOfTime) -> PastWindows:
        """Learn from the readings that no cycle has seen. The first cycle also has the site's counts files.

        Returns the windows among them that the road is to be learned from.
        """
        screening = self.model.screening
        since = max(int(self.memory.history.time), until - _DAY * screening.settings.days)
        if since >= until:
            return PastWindows.none(self.site.settings.calibration.past_windows, len(screening.stations))
        days = self._read_days(archive, since, until, now, out_of_time)
        release_freed_memory()
        if len(days) > 1:
            _progress.info("Training the forecast on %d days", len(days))
        self.memory = self.memory._replace(history=screening.study(self.memory.history, days, out_of_time))
        return worth_studying(self.model.calibrator, screening.stations, days, since)

    def _read_days(self, archive: Archive, since: int, until: int, now: int, out_of_time: OutOfTime) -> list[LastDay]:
        """Take them into the history a day at a time, and return the last few."""
        history, screening = self.memory.history, self.model.screening
        sources = [archive] if history.time or archive is self.site.counts else [self.site.counts, archive]
        days, most_days = list[LastDay](), max(_MOST_STUDIED // (SLOTS * len(screening.stations)), _FEWEST_STUDIED)
        for start in range(since, until, _DAY):
            end = min(start + _DAY, until)
            if end <= until - _DAY and out_of_time():
                continue
            # A reading that straddles the end belongs to this stretch too, if the cycle may see it.
            readings, *later = (each.between(start, min(end + MAX_SECONDS, now)) for each in sources)
            readings = latest_versions(pl.concat([readings, *later])) if later else readings
            if len(readings := readings.filter(pl.col("start") < end)):
                if until - since > _DAY:
                    _progress.info("Reading history, %d h to go", (until - start) // 3600)
                measured, calendar = self._on_grid(readings, start, (end - start) // INTERVAL)
                ids = self.site.tables.detectors["detector_id"]
                pacing = Pacing.steady(len(ids))._replace(spans=spans_of(readings, ids))
                history = screening.update(history, measured, calendar, end=end, cycle=now, pacing=pacing).history
                days = [*days, history.last_day][-most_days:]
        self.memory = self.memory._replace(history=history)
        return days

    def _on_grid(
        self, readings: pl.DataFrame, start: int, intervals: int, ahead: int = 0
    ) -> tuple[Measurements, Calendar]:
        earlier = int(readings["offset"][int(readings["start"].arg_min() or 0)]) if len(readings) else self.offset
        offset = usual_offset(readings)
        self.offset = self.offset if offset is None else offset
        measured = on_grid(readings, self.site.tables.detectors["detector_id"], start, intervals)
        return measured, calendar_of(self.site, readings, earlier, start, intervals + ahead)
