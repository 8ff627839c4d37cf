"""A launcher compiles the kernel for one kind of device, and starts it there.

| Module | Job |
| --- | --- |
| `protocol`, `entry_points` | What a launcher does, and what it starts |
| `binding` | From the kernel's plain functions and tables to numba's |
| `cpu`, `compiling`, `child`, `machine_code` | The CPU |
| `cuda`, `simulator` | A GPU, and numba's simulator of one |
"""

from twin.engines.agents.launchers.cpu import CpuLauncher
from twin.engines.agents.launchers.protocol import Call, Launcher
from twin.runtime.devices import platform

__all__ = ["Call", "CpuLauncher", "Launcher", "default_launcher"]


def default_launcher() -> Launcher:
    """Return the launcher for the device that this process computes on."""
    if platform() == "cpu":
        return CpuLauncher()
    from twin.engines.agents.launchers.cuda import CudaLauncher  # needs the `cuda` extra

    return CudaLauncher()
