"""Traffic models in pure JAX, behind one protocol."""

from twin.engines.protocol import (
    AnyArray,
    Conditions,
    Controls,
    Engine,
    LinkParameters,
    Observables,
    Parameters,
    Presence,
    State,
)

__all__ = [
    "AnyArray",
    "Conditions",
    "Controls",
    "Engine",
    "LinkParameters",
    "Observables",
    "Parameters",
    "Presence",
    "State",
]
