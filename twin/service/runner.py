"""Runs one cycle on an archive of readings. Replay and the daemon differ only in what calls this, and when."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from time import perf_counter

from connectors.errors import InputError, TwinError
from twin.cycle import INTERVAL, WINDOW, Memory, Model, Outcome, Window, run_cycle
from twin.engines.compute import finish_preparing
from twin.engines.devices import DeviceError, use_devices
from twin.service import team
from twin.service.archive import Archive
from twin.service.results import Results, cycle_message, nowcast_messages, plan_message
from twin.service.site import Site
from twin.service.windows import on_grid, usual_offset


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
            readings = archive.between(start, time)
            offset = usual_offset(readings)
            self.offset = self.offset if offset is None else offset
            measured = on_grid(readings, site.tables.detectors["detector_id"], start, WINDOW)
            window = Window(time, measured, is_late)
            team.hand_out(self.model, self.memory, window)
            self.memory, outcome = run_cycle(self.model, self.memory, window, watch.stage)
            finish_preparing()
            self.outcome = outcome
            local = datetime.fromtimestamp(time, site.zone(self.offset))
            nowcasts, plan = nowcast_messages(site, local, outcome), plan_message(site, local, outcome.plan)
        return Results(nowcasts, plan, cycle_message(site, local, outcome, watch.seconds, watch.cut_short, self.device))
