"""Compiles the kernel for this machine's processor.

numba would optimise each function, and then again in every caller. So the process that runs this sets `NUMBA_OPT=0`,
and the whole is optimised once, here.
"""

from types import FunctionType
from typing import Any

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba import extending, types

from twin.engines.agents.kernel import language
from twin.engines.agents.launchers.binding import argument_types, directory_reader, rebuilt, teach
from twin.engines.agents.launchers.entry_points import ENTRY_POINTS

_OPTIONS = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "no_rewrites": True}
_LINE_BYTES, _FETCHED_BYTES = 64, 128  # a record's later fields are seldom read
_INLINE_BELOW = 600  # LLVM's own measure of a function's size


def object_code(name: str, machine: llvm.TargetMachine) -> bytes:
    """Return an object file with one C function, `name`, which takes the address of a directory."""
    function, kind = ENTRY_POINTS[name]
    provided = teach(extending, extending.models) | {language.own: range, language.prefetch: _prefetch}
    run, tables_at = rebuilt(function, _compiled, provided), directory_reader(extending, kind)
    entry = numba.cfunc(types.void(types.int64), error_model="numpy")(lambda address: run(tables_at(address)))

    module = llvm.parse_assembly(entry.inspect_llvm())
    for symbol in (*module.functions, *module.global_variables):
        if symbol.name == entry.native_name:
            symbol.name = name
        elif not symbol.is_declaration:
            symbol.linkage = "internal"
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_unrolling, tuning.loop_interleaving, tuning.loop_vectorization = False, False, True
    tuning.inlining_threshold = _INLINE_BELOW
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return machine.emit_object(module)


@extending.intrinsic
def _prefetch(_context: Any, row: types.Record) -> Any:
    def generate(context: Any, builder: Any, _call: Any, values: Any) -> Any:
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        hint = builder.module.declare_intrinsic(
            "llvm.prefetch", [byte], ir.FunctionType(ir.VoidType(), [byte, *[word] * 3])
        )
        for offset in range(0, min(row.size, _FETCHED_BYTES), _LINE_BYTES):
            # For reading, into the nearest cache, as data.
            builder.call(
                hint, [builder.gep(builder.bitcast(values[0], byte), [word(offset)]), word(0), word(3), word(1)]
            )
        return context.get_dummy_value()

    return types.none(row), generate


def _compiled(function: FunctionType) -> Any:
    return numba.njit(argument_types(function), **_OPTIONS)(function)
