"""Fits any engine's parameters to a window of readings, by gradient."""

from twin.calibration.fitting import Calibrated, Calibrator, Estimate, Fit
from twin.calibration.ranges import Ranges, link_ranges
from twin.calibration.settings import CalibrationSettings

__all__ = [
    "Calibrated",
    "CalibrationSettings",
    "Calibrator",
    "Estimate",
    "Fit",
    "Ranges",
    "link_ranges",
]
