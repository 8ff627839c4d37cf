"""Whole cycles, pricing included, against the release: no settings, no compilation cache, one process at a time."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any, NamedTuple

from benchmarks.common import ROOT, data, finish, in_new_process, mean_of, parse_names, peak_gib, say
from benchmarks.release import in_release, releases_own

# The release runs this module too, so it may import only what the release has.
from twin.measurements import INTERVAL
from twin.service.runner import Runner
from twin.site import open_site
from twin.site.times import instant, local_time


class Case(NamedTuple):
    first_cycle: str  # local time
    warm_cycles: int


CASES = {
    "i210w": Case(first_cycle="2014-02-05T07:00", warm_cycles=5),
    "taiwan-north": Case(first_cycle="2024-05-28T07:00", warm_cycles=5),
    "town": Case(first_cycle="2026-03-03T07:00", warm_cycles=5),
    "bologna": Case(first_cycle="2026-03-04T07:15", warm_cycles=2),
    "chicago-regional": Case(first_cycle="2026-01-06T07:30", warm_cycles=1),  # for its memory
}


def site_folder(name: str, scratch: Path) -> Path:
    """Bologna is imported by the code that will run it. A name may be a whole path."""
    if name != "bologna":
        return ROOT / "replay_data" if name == "town" else data(name)
    source, folder = data("cities/bologna"), scratch / name
    command = [sys.executable, "-m", "twin", "import", "sumo", source / "joined_buslanes.net.xml", "--out", folder]
    subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL)
    for file in ("detector.csv", "counts.csv"):
        shutil.copyfile(source / "recorded" / file, folder / file)
    return folder


def cycles(name: str, first_cycle: str, warm_cycles: int) -> dict[str, Any]:
    """By the wall clock. The first cycle's time starts as the site is opened, and so covers all compilation."""
    with TemporaryDirectory() as scratch:
        folder = site_folder(name, Path(scratch))
        began, cpu = perf_counter(), [_cpu_seconds()]
        site = open_site(folder, ["compute.cache=false"])
        recording = site.counts
        first = instant(site, first_cycle, "the first cycle", recording.clock)
        runner = Runner(site)
        runner.offset = int(local_time(site, first, recording.clock).utcoffset().total_seconds())  # type: ignore[union-attr]
        opening, seconds, records = perf_counter() - began, [], []
        for step in range(1 + warm_cycles):
            began = perf_counter()
            records.append(runner.run(recording, first + step * INTERVAL).cycle)
            seconds.append(perf_counter() - began)
            cpu.append(_cpu_seconds())
    stages = [record.seconds.model_dump() for record in records]
    return {
        "first_s": opening + seconds[0],
        "warm_s": fmean(seconds[1:]),
        "first_cpu_s": cpu[1] - cpu[0],
        "warm_cpu_s": (cpu[-1] - cpu[1]) / warm_cycles,
        "first_stages_s": {"open_site": opening, **stages[0]},
        "warm_stages_s": mean_of(stages[1:]),
        "platoon_size": runner.model.engines.own.resolution,
        "peak_gib": peak_gib(),
        # By cycle.
        "cycle_s": seconds,
        "statuses": [record.status for record in records],
        "count_mae": [record.fit and record.fit.count_mae for record in records],
        "iterations": [record.fit and record.fit.iterations for record in records],
        "cut_short": [record.cut_short for record in records],
    }


def _cpu_seconds() -> float:
    """The processor time of this process and its finished children, which other work on the machine changes little."""
    times = os.times()
    return times.user + times.system + times.children_user + times.children_system


def compare(name: str, case: Case) -> dict[str, Any]:
    with TemporaryDirectory() as scratch:
        site = name
        if name == "chicago-regional":
            releases_own("benchmarks.growth:build", name, site := str(Path(scratch, name)), 1)
        say(f"{name}, the release:", release := in_release(cycles, site, *case))
        say(f"{name}, this code:", current := in_new_process(cycles, site, *case))
    ratios = {
        "first_speedup": release["first_s"] / current["first_s"],
        "warm_speedup": release["warm_s"] / current["warm_s"],
        "first_cpu_speedup": release["first_cpu_s"] / current["first_cpu_s"],
        "warm_cpu_speedup": release["warm_cpu_s"] / current["warm_cpu_s"],
        "memory_share": current["peak_gib"] / release["peak_gib"],
        "peak_gib": current["peak_gib"],
    }
    say(f"{name}:", ratios)
    return {**ratios, "release": release, "current": current}


def main() -> None:
    names = parse_names(__doc__, "site", CASES)
    finish({name: compare(name, CASES[name]) for name in names})


if __name__ == "__main__":
    main()
