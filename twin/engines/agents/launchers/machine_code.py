"""Compiles the kernel for this machine's processor.

numba would optimise each function, and then again in every caller. So the process that runs this sets `NUMBA_OPT=0`,
and the whole is optimised once, here.
"""

from types import FunctionType
from typing import Any

import llvmlite.binding as llvm
import numba
from numba import extending, types

from twin.engines.agents.kernel import language
from twin.engines.agents.launchers.binding import argument_types, directory_reader, prefetcher, rebuilt, teach
from twin.engines.agents.launchers.entry_points import ENTRY_POINTS

_OPTIONS = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "no_rewrites": True}


def object_code(name: str, machine: llvm.TargetMachine) -> bytes:
    """Return an object file with one C function, `name`, which takes the address of a directory."""
    function, kind = ENTRY_POINTS[name]
    provided = teach(extending, extending.models) | {language.own: range, language.prefetch: prefetcher(extending)}
    run, tables_at = rebuilt(function, _compiled, provided), directory_reader(extending, kind)
    entry = numba.cfunc(types.void(types.int64), error_model="numpy")(lambda address: run(tables_at(address)))

    module = llvm.parse_assembly(entry.inspect_llvm())
    for symbol in (*module.functions, *module.global_variables):
        if symbol.name == entry.native_name:
            symbol.name = name
        elif not symbol.is_declaration:
            symbol.linkage = "internal"
    tuning = llvm.create_pipeline_tuning_options(speed_level=1)  # higher levels take twice as long, and gain nothing
    tuning.loop_unrolling, tuning.loop_interleaving, tuning.loop_vectorization = False, False, True
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    if any(symbol.name.startswith("numba_") for symbol in module.functions):
        raise TypeError(f"the kernel's {name} can raise an exception, and so needs numba as it runs")
    return machine.emit_object(module)


def _compiled(function: FunctionType) -> Any:
    return numba.njit(argument_types(function), **_OPTIONS)(function)
