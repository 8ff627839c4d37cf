"""Static assignment and demand estimation, after the Flow-Through Tensor framework. See docs/assignment.md."""

from twin.assignment.costs import Delays
from twin.assignment.equilibrium import Equilibrium, Problem, solve
from twin.assignment.paths import Graph, Pairs
from twin.assignment.settings import AssignmentSettings

__all__ = ["AssignmentSettings", "Delays", "Equilibrium", "Graph", "Pairs", "Problem", "solve"]
