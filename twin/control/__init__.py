"""Finds prices by gradient through any engine, and verifies them on fresh seeds."""

from twin.control.plan import Expected, Plan, Status, Toll
from twin.control.pricing import Pricer
from twin.control.settings import ControlSettings

__all__ = ["ControlSettings", "Expected", "Plan", "Pricer", "Status", "Toll"]
