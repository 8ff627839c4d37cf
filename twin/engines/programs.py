"""Compiles the programs that have a simulation inside."""

from collections.abc import Callable
from typing import Any

from twin.engines.agents import EventEngine
from twin.engines.protocol import Engine
from twin.engines.streets import core_of
from twin.runtime.compilation import Arguments, Result, are_small, compiled


def compiled_simulation(function: Callable[Arguments, Result]) -> compiled[Arguments, Result]:
    """Compile a function whose first argument is an engine, and which a cycle calls some tens of times.

    The agents' kernel is compiled apart, so on a small network XLA has little left to do. The other engines' time steps
    are XLA's own, and always repay optimising.
    """

    def is_light(engine: Engine, *others: Any) -> bool:
        return isinstance(core_of(engine), EventEngine) and are_small(engine, *others)

    return compiled(function, is_light=is_light)
