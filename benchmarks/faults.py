"""Kills the daemon and its broker, floods it, and runs it for long."""

import json
import random
import sqlite3
import time
from contextlib import closing
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import finish, say
from tests.support.broker import Broker
from tests.support.daemon import Daemon
from tests.support.needs import eventually
from tests.support.sites import MORNING, TARGET, readings, write_site

KILLS, BROKER_RESTARTS, INTERVALS_A_ROUND = 21, 3, 3
LONG_RUN = 500  # cycles
FLOOD_DETECTORS, FLOOD_READINGS = 2_000, 400_000


def _cycle(intervals: int) -> str:
    return (MORNING + timedelta(minutes=5 * intervals)).isoformat()[:19]


def _wait_for(daemon: Daemon, intervals: int) -> None:
    """By the topic and not the log, since a kill can come between the two."""
    if intervals > 5:
        daemon.wait_until(lambda: any(each["cycle"].startswith(_cycle(intervals)) for each in daemon.read("cycles")))


def _rss(daemon: Daemon) -> float:
    return daemon.metric("process_resident_memory_bytes")


def unbroken(broker: Broker, site: Path, folder: Path) -> tuple[dict[str, dict], float]:
    """The plans of a run that nothing disturbs, and its memory at the last cycle over that at the 50th."""
    rows = readings(5 + LONG_RUN)
    with Daemon(broker, site, folder, TARGET).start() as daemon:
        sizes = []
        for first, cycles in ((0, 50), (55, LONG_RUN)):
            daemon.send(rows[4 * first : 4 * (5 + cycles)])
            daemon.wait_for_cycle(_cycle(5 + cycles), seconds=3000)
            sizes.append(_rss(daemon))
        return {plan["id"]: plan for plan in daemon.read("plans")}, sizes[1] / sizes[0]


def broken(broker: Broker, site: Path, folder: Path, expected: dict[str, dict]) -> dict[str, int]:
    """Each round feeds a few intervals and kills the daemon at a random moment of taking them in or cycling on them."""
    dice, intervals, kills, restarts = random.Random(0), 5, 0, 0
    rows = readings(5 + (KILLS + 1) * INTERVALS_A_ROUND)
    with Daemon(broker, site, folder, TARGET).start() as daemon:
        daemon.send(rows[:20])
        for turn in range(KILLS + 1):
            daemon.wait_until_ready()
            if turn % 2:  # otherwise the kill comes while it is still catching up after the last
                _wait_for(daemon, intervals)
            daemon.send(rows[4 * intervals : 4 * (intervals + INTERVALS_A_ROUND)])
            intervals += INTERVALS_A_ROUND
            time.sleep(dice.uniform(0, 3))
            if turn % (KILLS // BROKER_RESTARTS) == 3:
                broker.kill()
                broker.start()
                restarts += 1
                _wait_for(daemon, intervals)
            if turn < KILLS:
                daemon.kill()
                daemon.start()
                kills += 1
        _wait_for(daemon, intervals)
        plans, nowcasts = daemon.read("plans"), daemon.read("nowcasts")
    with closing(sqlite3.connect(folder / "state/twin.db")) as database:
        (kept,) = database.execute("SELECT count(*) FROM readings").fetchone()
    due = {name for name, plan in expected.items() if plan["cycle"][:19] <= _cycle(intervals)}
    identities = {(each["cycle"], each["kind"], each["id"]) for each in nowcasts}
    return {
        "kills": kills,
        "broker_restarts": restarts,
        "readings_lost": len(rows) - kept,
        "plans": len(due),
        "plans_differing": len(due - {plan["id"] for plan in plans}) + sum(p != expected[p["id"]] for p in plans),
        "nowcasts_in_two_versions": len(set(map(json.dumps, nowcasts))) - len(identities),
    }


def flood(broker: Broker, folder: Path) -> float:
    """Readings a second, from a backlog in Kafka to the store. They span too little time to start a cycle."""
    detectors = "detector_id,link_id\n" + "".join(f"d{number},in\n" for number in range(FLOOD_DETECTORS))
    site = write_site(folder / "site", [], detector_csv=detectors)
    starts = [(MORNING + timedelta(seconds=5 * step)).isoformat() for step in range(FLOOD_READINGS // FLOOD_DETECTORS)]
    reading = {"seconds": 5, "count": 2, "speed": 88.4, "occupancy": 0.11}
    with Daemon(broker, site, folder, {"control.enabled": "false"}) as daemon:
        daemon.send(
            {"detector_id": f"d{n}", "start": start, **reading} for start in starts for n in range(FLOOD_DETECTORS)
        )
        daemon.start()
        first = eventually(lambda: daemon.metric("twin_readings_total"))
        began = time.perf_counter()
        eventually(lambda: daemon.metric("twin_readings_total") == FLOOD_READINGS, 300)
        return (FLOOD_READINGS - first) / (time.perf_counter() - began)


def main() -> None:
    with TemporaryDirectory() as scratch, Broker(scratch) as broker:
        folder = Path(scratch)
        site = write_site(folder / "site", [])
        rate = flood(broker, folder / "flood")
        plans, growth = unbroken(broker, site, folder / "unbroken")
        say("so far:", figures := {"readings_per_s": rate, "rss_growth": growth})
        finish({**broken(broker, site, folder / "broken", plans), **figures})


if __name__ == "__main__":
    main()
