"""Kills the daemon and its broker, changes its topic under it, floods it, and runs it for long.

Then two instances take turns at a live feed while an operator acts, the site is edited and the clock jumps.
"""

import json
import random
import time
from collections import Counter
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import finish, parse_names, say
from benchmarks.operated import operated
from tests.support.broker import Broker
from tests.support.daemon import Daemon
from tests.support.needs import eventually
from tests.support.sites import FILES, MORNING, SHARES, TARGET, readings, write_site

KILLS, BROKER_RESTARTS, INTERVALS_A_ROUND = 100, 3, 3
LONG_RUN = 500  # cycles
FLOOD_DETECTORS, FLOOD_READINGS = 2_000, 400_000
CODECS = ("none", "gzip", "snappy", "lz4", "zstd")
# The test site's four detectors, each with two more beside it. The last two of the twelve have fast clocks.
COPIES, FAST = 3, 2
DETECTORS = COPIES * len(SHARES)
GROWN_AT, REMADE_AT = (10, 25, 70), (40, 85)  # rounds; the even ones find the daemon stopped, and the odd ones running


def _site(folder: Path) -> Path:
    header, *rows = FILES["detector.csv"].splitlines()
    copies = [f"{copy}{row}" for copy in range(COPIES) for row in rows]
    return write_site(folder, [], detector_csv="\n".join([header, *copies]))


def _readings(intervals: int) -> list[dict]:
    """`DETECTORS` to an interval."""
    rows = readings(intervals)
    batches = (rows[first : first + len(SHARES)] for first in range(0, len(rows), len(SHARES)))
    return [
        row | {"detector_id": f"{copy}{row['detector_id']}"}
        for each in batches
        for copy in range(COPIES)
        for row in each
    ]


def _skewed(rows: list[dict], first: int, last: int) -> list[dict]:
    """What comes while intervals `first` to `last` pass. A fast clock sends each interval one early."""
    early = {row["detector_id"] for row in rows[DETECTORS - FAST : DETECTORS]}
    return [
        row
        for index, row in enumerate(rows)
        if first <= max(index // DETECTORS - (row["detector_id"] in early), 0) < last
    ]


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
    rows = _readings(5 + LONG_RUN)
    with Daemon(broker, site, folder, TARGET).start() as daemon:
        sizes = []
        for first, cycles in ((0, 50), (55, LONG_RUN)):
            daemon.send(rows[DETECTORS * first : DETECTORS * (5 + cycles)])
            daemon.wait_for_cycle(_cycle(5 + cycles), seconds=3000)
            sizes.append(_rss(daemon))
        return {plan["id"]: plan for plan in daemon.read("plans")}, sizes[1] / sizes[0]


def broken(broker: Broker, site: Path, folder: Path, expected: dict[str, dict]) -> dict[str, int]:
    """Each round feeds a few intervals and kills the daemon at a random moment of taking them in or cycling on them."""
    dice, intervals, partitions, done = random.Random(0), 5, 3, Counter[str]()
    rows = _readings(6 + (KILLS + 1) * INTERVALS_A_ROUND)
    with Daemon(broker, site, folder, TARGET).start() as daemon:
        daemon.send(sent := _skewed(rows, 0, intervals))
        for turn in range(KILLS + 1):
            daemon.wait_until_ready()
            if turn % 2:  # otherwise the kill comes while it is still catching up after the last
                _wait_for(daemon, intervals)
            news, padding = _skewed(rows, intervals, intervals + INTERVALS_A_ROUND), []
            if turn in GROWN_AT + REMADE_AT:
                daemon.wait_for_readings(len(sent))  # what is deleted unread is lost to anyone
                if turn % 2 == 0:
                    daemon.stop()
                if turn in REMADE_AT:
                    broker.delete(daemon.topic("readings"))
                    broker.create(daemon.topic("readings"), partitions)
                    padding = sent  # takes the new topic past the old one's offsets
                else:
                    broker.grow(daemon.topic("readings"), partitions := partitions + 1)
                done["topics_remade" if turn in REMADE_AT else "partitions_added"] += 1
            daemon.send(news + padding, codec=CODECS[turn % len(CODECS)])
            if daemon.process.poll() == 0:
                daemon.start().wait_until_ready()
            sent, intervals = sent + news, intervals + INTERVALS_A_ROUND
            time.sleep(dice.uniform(0, 3))
            if turn % (KILLS // BROKER_RESTARTS + 1) == 3:
                broker.kill()
                broker.start()
                done["broker_restarts"] += 1
                _wait_for(daemon, intervals)
            if turn < KILLS:
                daemon.kill()
                daemon.start()
                done["kills"] += 1
        _wait_for(daemon, intervals)
        plans, nowcasts = daemon.read("plans"), daemon.read("nowcasts")
    ((kept,),) = daemon.stored("SELECT count(*) FROM readings")
    due = {name for name, plan in expected.items() if plan["cycle"][:19] <= _cycle(intervals)}
    identities = {(each["cycle"], each["kind"], each["id"]) for each in nowcasts}
    return {
        **done,
        "readings_lost": len(sent) - kept,
        "plans": len(due),
        "plans_differing": len(due - {plan["id"] for plan in plans}) + sum(p != expected[p["id"]] for p in plans),
        "nowcasts_in_two_versions": len(set(map(json.dumps, nowcasts))) - len(identities),
    }


def flood(broker: Broker, folder: Path) -> dict[str, float]:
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
        return {"readings_per_s": (FLOOD_READINGS - first) / (time.perf_counter() - began)}


def killed(broker: Broker, folder: Path) -> dict[str, float]:
    site = _site(folder / "site")
    plans, growth = unbroken(broker, site, folder / "unbroken")
    return {**broken(broker, site, folder / "broken", plans), "rss_growth": growth}


PARTS = {"flood": flood, "kills": killed, "operated": operated}


def main() -> None:
    figures: dict[str, float] = {}
    with TemporaryDirectory() as scratch, Broker(scratch) as broker:
        for name in parse_names(__doc__, "part", PARTS):
            say(f"{name}:", part := PARTS[name](broker, Path(scratch, name)))
            figures |= {key: value + figures.get(key, 0) for key, value in part.items()}
    finish(figures)


if __name__ == "__main__":
    main()
