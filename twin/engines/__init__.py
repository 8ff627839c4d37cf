"""Traffic models in pure JAX, behind one protocol."""

from twin.engines.protocol import AnyArray, Controls, Engine, LinkParameters, Observables, Parameters, State

__all__ = ["AnyArray", "Controls", "Engine", "LinkParameters", "Observables", "Parameters", "State"]
