"""`twin bench`: times the agents on one hour of a site, on the devices at hand."""

from twin.workflows.bench.comparison import Comparison, compare_devices
from twin.workflows.bench.timing import Timing

__all__ = ["Comparison", "Timing", "compare_devices"]
