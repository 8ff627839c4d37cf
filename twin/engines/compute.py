"""How the simulations are compiled, and spread over seeds."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# A time step is many small kernels. XLA's older emitters compile those three times faster, and run them as fast.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_prefer_vector_width": 512,
}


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
