"""Each detector's usual count and speed, by type of day and local time."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from twin.measurements import DAY_TYPES, SATURDAY, SLOTS, SUNDAY, Calendar

# The weight that each type of day (rows) gives to the others' profiles. A weekday says too little about a weekend.
_KINSHIP = np.eye(len(DAY_TYPES), dtype=np.float32)
_KINSHIP[SATURDAY, SUNDAY] = _KINSHIP[SUNDAY, SATURDAY] = 0.25
_NEAR = np.array([0.5, 1, 0.5], np.float32)
_WIDE = np.hanning(13)[1:-1].astype(np.float32)
_LEAST_WEIGHT = 0.2


class Profiles(NamedTuple):
    """Weighted sums over past days, for counts and for speeds."""

    total: Float[np.ndarray, "day_types slots 2 detectors"]
    weight: Float[np.ndarray, "day_types slots 2 detectors"]

    @classmethod
    def blank(cls, detectors: int) -> "Profiles":
        return cls(*np.zeros((2, len(DAY_TYPES), SLOTS, 2, detectors), np.float32))

    def learn(self, day_type: int, slot: int, values: Float[np.ndarray, "2 detectors"], days: float) -> None:
        """Add one interval, in place. Earlier days fade, so that the profile is a mean of about the last `days`."""
        known = np.isfinite(values)
        for sums, new in ((self.total, np.nan_to_num(values)), (self.weight, known)):
            sums[day_type, slot] = sums[day_type, slot] * (1 - known / days) + new

    def usual(self, calendar: Calendar) -> Float[np.ndarray, "2 intervals 2 detectors"]:
        """Smoothed over ten minutes, and over half an hour; NaN where nothing is known."""
        reach = len(_WIDE) // 2
        smoothed = np.zeros((2, 2, len(calendar.slot), *self.total.shape[2:]), np.float32)
        for day_type in np.unique(calendar.day_type):
            rows, kin = np.flatnonzero(calendar.day_type == day_type), np.flatnonzero(_KINSHIP[day_type])
            around = (calendar.slot[rows, None] + np.arange(-reach, reach + 1)) % SLOTS
            slots, place = np.unique(around, return_inverse=True)
            mixing = np.zeros((2, len(rows), len(slots)), np.float32)
            for width, kernel in enumerate((_NEAR, _WIDE)):
                mixing[width, np.arange(len(rows))[:, None], place] = np.pad(kernel, reach - len(kernel) // 2)
            for index, sums in enumerate(self):
                blended = sum(_KINSHIP[day_type, other] * sums[other, slots] for other in kin)
                smoothed[index][:, rows] = np.tensordot(mixing, blended, axes=1)
        total, weight = smoothed
        return np.where(weight[0] >= _LEAST_WEIGHT, total / np.maximum(weight, 1e-6), np.nan)
