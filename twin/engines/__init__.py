"""Traffic models in pure JAX, behind one protocol."""

from twin.engines.protocol import Controls, Engine, LinkParameters, Observables, Parameters, State

__all__ = ["Controls", "Engine", "LinkParameters", "Observables", "Parameters", "State"]
