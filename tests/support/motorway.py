"""A straight two-lane motorway with a detector on each link. Its counts are made up."""

from datetime import datetime, timedelta

import numpy as np

from tests.support.sites import write_site

LINKS = 5
MONDAY = datetime.fromisoformat("2025-06-02T00:00:00+02:00")
FILES = {
    "node_csv": "node_id,x_coord,y_coord\n" + "".join(f"n{i},{1000 * i},0\n" for i in range(LINKS + 1)),
    "link_csv": "link_id,from_node_id,to_node_id,length,lanes,free_speed,facility_type\n"
    + "".join(f"l{i},n{i},n{i + 1},1000,2,100,freeway\n" for i in range(LINKS)),
    "detector_csv": "detector_id,link_id\n" + "".join(f"d{i},l{i}\n" for i in range(LINKS)),
    "twin_toml": "[control]\nenabled = false\n",
}


def traffic(start, intervals, level=lambda time: 200, change=lambda row, time: row, seed=0):
    """Poisson counts round `level`, the same at every detector but for a little noise. `change` edits each row."""
    random, rows = np.random.default_rng(seed), []
    for step in range(intervals):
        time = start + timedelta(minutes=5 * step)
        count = random.poisson(level(time))
        for index in range(LINKS):
            row = {"detector_id": f"d{index}", "start": time.isoformat(), "seconds": 300}
            row |= {"count": max(0, int(count + random.integers(-3, 4))), "speed": round(random.normal(98, 1.5), 1)}
            rows.append(change(row, time))
    return rows


def write_motorway(folder, rows, **files):
    return write_site(folder, rows, **(FILES | files))
