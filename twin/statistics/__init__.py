"""The detectors' history, their daily profiles, and the statistical forecast. They know nothing of the simulation."""

from twin.statistics.detectors import DetectorModel, ScreenedWindow
from twin.statistics.history import History
from twin.statistics.settings import HistorySettings

__all__ = ["DetectorModel", "History", "HistorySettings", "ScreenedWindow"]
