"""How traffic rises and falls on most roads, for detectors that have no history of their own yet."""

import numpy as np
from jaxtyping import Float

from twin.measurements import COUNT, DAY_TYPES, SLOTS, WEEKDAY, Calendar, mean_known
from twin.statistics.learned.days import LastDay

# Per cent of the day's traffic in each hour from midnight: round figures for a main road near a city.
_WEEKDAY = np.ravel(
    [
        [0.9, 0.6, 0.5, 0.5, 0.9, 2.4, 5.0, 6.5, 6.3, 5.5, 5.2, 5.2],
        [5.4, 5.7, 6.2, 6.8, 7.0, 7.0, 6.0, 4.7, 3.7, 3.1, 2.4, 1.6],
    ]
)
_WEEKEND = np.ravel(
    [
        [1.7, 1.1, 0.8, 0.6, 0.7, 1.1, 2.0, 3.0, 4.1, 5.3, 6.3, 6.9],
        [7.2, 7.2, 7.1, 7.1, 7.0, 6.7, 6.0, 5.1, 4.3, 3.7, 3.0, 2.1],
    ]
)
_MOST_FOLLOWED = 0.9  # roads differ, so a part of each change is left to the detector's own trend
_RIDGE = 0.5


def typical_day(calendar: Calendar, lately: LastDay) -> Float[np.ndarray, " intervals"]:
    """Relative counts. They follow the typical day as far as the site has done so far, so steady traffic stays so."""
    level = mean_known(lately.values[:, COUNT], axis=1)
    if (is_known := level > 0).sum() < 2:
        return np.ones(len(calendar.slot))
    expected = _LOG_SHARE[lately.day_type, np.arange(SLOTS)][is_known]
    expected -= expected.mean()
    followed = expected @ np.log(level[is_known]) / (expected @ expected + _RIDGE)
    return np.exp(_MOST_FOLLOWED * np.clip(followed, 0, 1) * _LOG_SHARE[calendar.day_type, calendar.slot])


def _log_shares(hourly: np.ndarray) -> Float[np.ndarray, " slots"]:
    return np.interp((np.arange(SLOTS) + 0.5) * 24 / SLOTS, np.arange(24) + 0.5, np.log(hourly), period=24)


_LOG_SHARE = np.stack([_log_shares(_WEEKDAY if each == WEEKDAY else _WEEKEND) for each in DAY_TYPES])
