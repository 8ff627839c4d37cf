"""How the simulations are compiled, and spread over devices."""

import functools
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, Generic, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_CPU_OPTIONS: dict[str, Any] = {
    # A time step is many small operations. XLA's older emitters compile those three times faster, and run them as fast.
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_prefer_vector_width": 512,
    # By default XLA aborts the process when one core is 40 s behind another, as on a crowded host it can be.
    "xla_cpu_collective_call_warn_stuck_seconds": 3_600,
    "xla_cpu_collective_call_terminate_timeout_seconds": 86_400,
    "xla_cpu_collective_timeout_seconds": 86_400,
}

_BACKGROUND = ThreadPoolExecutor(1, "compile")


def finish_preparing() -> None:
    _BACKGROUND.submit(lambda: None).result()


def is_preparing() -> bool:
    return bool(wait([_BACKGROUND.submit(lambda: None)], timeout=0.1).not_done)


@functools.cache
def _compiler_options() -> dict[str, Any]:
    def is_known(options: dict[str, Any]) -> bool:
        try:
            jax.jit(lambda value: value, compiler_options=options).lower(0.0).compile()
        except jax.errors.JaxRuntimeError:
            return False
        return True

    if jax.default_backend() != "cpu":
        return {}
    return _CPU_OPTIONS if is_known(_CPU_OPTIONS) else {k: v for k, v in _CPU_OPTIONS.items() if is_known({k: v})}


class compiled(Generic[Arguments, Result]):
    """`jax.jit`, for a function called from Python, with the options that suit the device it turns out to run on."""

    def __init__(self, function: Callable[Arguments, Result]) -> None:
        functools.update_wrapper(self, function)
        self.function = function
        self._preparing: Future | None = None

    @functools.cached_property
    def jitted(self) -> Any:
        return jax.jit(self.function, compiler_options=_compiler_options())

    def prepare(self, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> None:
        """Start compiling for arguments of these shapes, on a core that would otherwise idle."""
        self._preparing = _BACKGROUND.submit(lambda: self.jitted.lower(*arguments, **keywords).compile())

    def __call__(self, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        if self._preparing:
            self._preparing.result()
        result = self.jitted(*arguments, **keywords)
        # An array that stayed spread over several devices would make the next function compile again.
        return jax.device_get(result) if jax.device_count() > 1 else jax.block_until_ready(result)


def over_members(run: Callable[[Any], Result], members: Any) -> Result:
    """Map `run` over the leading axis of `members`, shared out among all the devices of all the processes."""
    count = len(jax.tree.leaves(members)[0])
    devices = jax.devices() if jax.process_count() > 1 else jax.devices()[:count]
    if len(devices) == 1:
        return _on_one_device(run, members)

    def share(own: Any) -> Result:
        return jax.lax.all_gather(_on_one_device(run, own), "members", tiled=True)

    padded = jax.tree.map(lambda each: jnp.asarray(each)[np.arange(count + -count % len(devices)) % count], members)
    mesh = Mesh(np.array(devices), ("members",))
    spread = jax.shard_map(
        share, mesh=mesh, in_specs=PartitionSpec("members"), out_specs=PartitionSpec(), check_vma=False
    )
    return jax.tree.map(lambda each: each[:count], spread(padded))


def _on_one_device(run: Callable[[Any], Result], members: Any) -> Result:
    """Side by side on a GPU; in turn on a CPU core, whose cache holds one."""
    return jax.lax.map(run, members) if jax.default_backend() == "cpu" else jax.vmap(run)(members)
