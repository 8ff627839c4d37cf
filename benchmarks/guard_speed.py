"""The processor time of whole cycles. The release runs this module too, so it may import only what the release has."""

from time import process_time

from twin.measurements import INTERVAL
from twin.service.runner import Runner
from twin.service.windows.archive import Recording
from twin.site import open_site
from twin.site.times import instant


def cycle_times(folder: str, first_cycle: str, warm_cycles: int, overrides: list[str]) -> dict[str, float]:
    """Return the CPU seconds of the first cycle, from opening the site, and of the mean warm cycle after it."""
    began = process_time()
    site = open_site(folder, ["compute.cache=false", *overrides])
    runner, recording = Runner(site), Recording(site.recorded.accepted)
    first = instant(site, first_cycle, "the first cycle", recording.readings)
    runner.run(recording, first)
    warm_from = process_time()
    for step in range(1, 1 + warm_cycles):
        runner.run(recording, first + step * INTERVAL)
    return {"first": warm_from - began, "warm": (process_time() - warm_from) / warm_cycles}
