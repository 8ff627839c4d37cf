"""Write a store of the code that is installed, with its site, as a fixture for later versions.

    python tests/support/write_stores.py CASE tests/service/stores/RELEASE-CASE.tar.xz [section.key=value ...]

The counts are made up.
"""

import json
import math
import sys
import tarfile
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import twin
from connectors.kafka.connection import offsets_after
from connectors.kafka.reader import Message
from tests.support.sites import FILES, MORNING, SHARES, write_site
from twin.service.messages.intake import take_in
from twin.service.runner import Runner
from twin.service.store import open_store
from twin.service.store.arrays import network_fingerprint, pack_memory

CYCLES = 5
_SETTINGS = '[calibration]\ncold_iterations = 12\niterations = 4\n[control]\nmode = "active"\n'
# Each has its days of history, and the files in which it differs from the tests' fork.
CASES = {
    "turns": (3, {"twin_toml": f"{_SETTINGS}iterations = 5\n[control.targets]\nnorth = 300\n"}),
    "destinations": (
        0,
        {
            "twin_toml": _SETTINGS,
            "node_csv": "node_id,zone_id\nA,home\nB,\nC,\nD,shops\nE,\nF,work\n",
            "link_csv": FILES["link.csv"].replace("bypass,D,E,900", "bypass,D,E,3000"),
            "demand_csv": "o_zone_id,d_zone_id,volume\nhome,work,1300\nhome,shops,200\n",
        },
    ),
    "signals": (
        0,
        {
            "twin_toml": "[calibration]\ncold_iterations = 12\niterations = 4\n[control]\nenabled = false\n",
            "node_csv": (
                "node_id,x_coord,y_coord,ctrl_type\n"
                "A,0,0,\nB,1000,0,\nC,1800,400,\nD,1800,-400,\nE,2600,0,signal\nF,3600,0,\n"
            ),
            "link_csv": FILES["link.csv"].replace("bridge,C,E,900,1,72,900", "bridge,C,E,900,1,72,1800"),
            "movement_csv": "mvmt_id,ib_link_id,ob_link_id\n1,bridge,out\n2,bypass,out\n",
            "signal_timing_plan_csv": "timing_plan_id,controller_id\nall-day,E\n",
            "signal_timing_phase_csv": (
                "timing_phase_id,timing_plan_id,min_green,max_green,clearance,position\n"
                "bridge,all-day,15,50,5,1\nbypass,all-day,10,30,5,2\n"
            ),
            "signal_phase_mvmt_csv": "timing_phase_id,mvmt_id\nbridge,1\nbypass,2\n",
        },
    ),
}


def made_up_readings(start: datetime, intervals: int) -> list[dict[str, object]]:
    """Return noisy readings that peak at 07:00, at about 1,400 vehicles an hour."""
    random, rows = np.random.default_rng(intervals), []
    for time in (start + timedelta(minutes=5 * step) for step in range(intervals)):
        level = 70 + 50 * math.cos((time.hour + time.minute / 60 - 7) * math.pi / 12)
        for detector, share in SHARES.items():
            count, speed = int(random.poisson(share * level)), round(random.normal(72 - level / 15, 1.5), 1)
            measured = {"count": count, "speed": speed, "occupancy": round(0.07 * count / speed, 3)}
            rows.append({"detector_id": detector, "start": time.isoformat(), "seconds": 300, **measured})
    return rows


def write_store(case: str, archive_path: Path, overrides: list[str]) -> None:
    """Run a few cycles as the daemon does, and pack the site and the store."""
    days, files = CASES[case]
    with TemporaryDirectory() as scratch:
        folder, history = Path(scratch), made_up_readings(MORNING - timedelta(days=days), 288 * days)
        site = twin.open_site(write_site(folder / "site", history, **files), overrides)
        rows, runner = made_up_readings(MORNING, 6 + CYCLES), Runner(site)  # the last interval is for the next cycle
        with open_store(folder / "state", site.name) as store:
            batch = [Message("readings", 0, offset, 0, json.dumps(row).encode()) for offset, row in enumerate(rows)]
            store.add(take_in(site, batch), offsets_after(batch), {})
            for step in range(CYCLES):
                results = runner.run(store, int(MORNING.timestamp()) + 300 * (6 + step))
                memory = pack_memory(runner.model, runner.memory)
                store.save_cycle(results, network_fingerprint(site.network), memory, {})
                store.mark_published(results.time, 0, [results.plan])
        (folder / "site/counts-made-up.csv").unlink(missing_ok=True)
        with tarfile.open(archive_path, "x:xz") as archive:
            for name in ("site", "state/twin.db"):
                archive.add(folder / name, name)


if __name__ == "__main__":
    write_store(sys.argv[1], Path(sys.argv[2]), sys.argv[3:])
