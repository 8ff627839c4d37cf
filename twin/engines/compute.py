"""Where and how the simulations are compiled, and how they are spread over seeds."""

import functools
from collections.abc import Callable
from typing import Any, Literal, ParamSpec, TypeVar

import jax

from twin.section import Section

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# A time step is many small kernels. XLA's older emitters compile those three times faster, and run them as fast.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_prefer_vector_width": 512,
}


class ComputeSettings(Section):
    device: Literal["auto", "cpu", "gpu"] = "auto"
    """`auto` takes a GPU if JAX has one; `gpu` stops with an error if it hasn't."""


class DeviceError(Exception):
    """The device that the settings ask for is not there."""


def use_device(settings: ComputeSettings) -> str:
    """Choose the device for this process, before anything is computed, and describe it."""
    if settings.device == "cpu":
        jax.config.update("jax_platforms", "cpu")
    device = jax.local_devices()[0]
    if settings.device == "gpu" and device.platform != "gpu":
        raise DeviceError("compute.device is gpu, but JAX finds none; install the `cuda` extra and check the driver")
    return "cpu" if device.platform == "cpu" else f"{device.platform} ({device.device_kind})"


def device_memory() -> int:
    """Bytes in use on this process's devices. A CPU keeps no such count, so there it is the size of the live arrays."""
    stats = [device.memory_stats() for device in jax.local_devices()]
    if all(stats):
        return sum(each["bytes_in_use"] for each in stats)
    return sum(array.nbytes for array in jax.live_arrays())


@functools.cache
def _compiler_options() -> dict[str, Any]:
    if jax.default_backend() != "cpu":
        return {}
    try:
        jax.jit(lambda value: value, compiler_options=_CPU_OPTIONS).lower(0.0).compile()
    except jax.errors.JaxRuntimeError:  # an XLA that has dropped one of the options
        return {}
    return _CPU_OPTIONS


def compiled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`jax.jit`, for a function called from Python, with the options that suit the device it turns out to run on."""

    @functools.cache
    def jitted() -> Any:
        return jax.jit(function, compiler_options=_compiler_options())

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        return jitted()(*arguments, **keywords)

    return call


def over_members(run: Callable[[Any], Result], members: Any) -> Result:
    """Map `run` over the leading axis of `members`: side by side on a GPU, in turn on a CPU, whose cache holds one."""
    if jax.default_backend() == "cpu":
        return jax.lax.map(run, members)
    return jax.vmap(run)(members)
