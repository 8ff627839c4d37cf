"""On a process's PYTHONPATH, this puts its wall clock ahead by the seconds in the file that CLOCK_AHEAD_FILE names."""

import os
import time
from contextlib import suppress
from pathlib import Path

_true_time, _file = time.time, Path(os.environ["CLOCK_AHEAD_FILE"])


def _wrong_time():
    with suppress(OSError, ValueError):
        return _true_time() + float(_file.read_text())
    return _true_time()


time.time = _wrong_time
