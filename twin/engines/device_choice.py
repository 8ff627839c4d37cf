"""Decides whether a site runs on the GPU that JAX has found. It does only if that pays, and gives the CPU's results."""

import functools
import warnings
from typing import NamedTuple

import jax

from twin.engines.agents.launchers import CpuLauncher, default_launcher
from twin.engines.agents.samples import SAMPLES, differences, run_sample
from twin.network import Network
from twin.runtime.devices import ComputeSettings, DeviceError, leave_gpu, platform, use_devices

# An estimate. A run's junctions share a GPU, and a smaller network has too few to make up for its slow threads.
LEAST_LINKS_FOR_GPU = 1000
_gpu_faults: list[str] = []


class DeviceChoice(NamedTuple):
    name: str  # such as "cpu", or "gpu (NVIDIA H100)"
    gpu_fault: str | None = None  # why the GPU is not used, if it failed its check


def choose_device(settings: ComputeSettings, network: Network) -> DeviceChoice:
    """Set JAX up, and settle where this process computes. Once it has left the GPU, it stays on the CPU.

    Raises `DeviceError` if the settings require a GPU, and there is none that passes its check.
    """
    name = use_devices(settings)
    if platform() == "cpu":
        return DeviceChoice(name, *_gpu_faults)
    can_leave = settings.device != "gpu" and settings.processes == 1  # the other processes would not follow
    if can_leave and len(network.links) < LEAST_LINKS_FOR_GPU:
        leave_gpu()
        return DeviceChoice("cpu")
    if (fault := check_gpu()) is None:
        return DeviceChoice(name)
    if not can_leave:
        raise DeviceError(f"the {name} can't be used: {fault}. Set compute.device = cpu to run without it")
    warnings.warn(f"the twin uses the CPU, since the {name} failed its check: {fault}", stacklevel=2)
    _gpu_faults.append(fault)
    leave_gpu()
    return DeviceChoice("cpu", fault)


@functools.cache
def check_gpu() -> str | None:
    """Run small networks on both devices. Return what went wrong on the GPU, or None if they agree."""
    for name in SAMPLES:
        try:
            found = run_sample(name, default_launcher())
        except ImportError as error:
            return f"its launcher needs the `cuda` extra ({error})"
        except Exception as error:  # whatever a driver or a compiler raises
            return f"its launcher failed ({type(error).__name__}: {error})"
        with jax.default_device(jax.local_devices(backend="cpu")[0]):
            if gaps := differences(found, run_sample(name, CpuLauncher())):
                return f"on the sample network `{name}`, {' and '.join(gaps)} from the CPU's"
    return None
