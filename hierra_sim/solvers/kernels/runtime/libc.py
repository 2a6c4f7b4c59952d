"""The clock and the heap, for kernels that run without the GIL.

They are called by name, as a kernel that holds a ctypes pointer could not be cached.
"""

import time
from typing import Any

from llvmlite import ir
from numba import types

from .lanes import primitive
from .numba_internals import alloca_once, get_or_insert_function, is_not_null


def _call(builder: Any, name: str, result: ir.Type, *arguments: Any) -> Any:
    shape = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(get_or_insert_function(builder.module, shape, name), arguments)


@primitive
def now(typing: Any) -> Any:
    """Return seconds on the monotonic clock."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        int32, int64, double = ir.IntType(32), ir.IntType(64), ir.DoubleType()
        timespec = alloca_once(builder, ir.LiteralStructType([int64, int64]))
        _call(builder, "clock_gettime", int32, int32(time.CLOCK_MONOTONIC), timespec)
        parts = builder.load(timespec)
        whole, nano = (builder.sitofp(builder.extract_value(parts, i), double) for i in (0, 1))
        return builder.fadd(whole, builder.fmul(nano, double(1e-9)))

    return types.float64(), lower


@primitive
def resized(typing: Any, pointer: Any, size: Any) -> Any:
    """`realloc`: whether it worked, and where the data is now."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        moved = _call(builder, "realloc", values[0].type, *values)
        worked = is_not_null(builder, moved)
        data = builder.select(worked, moved, values[0])
        return context.make_tuple(builder, signature.return_type, (worked, data))

    return types.Tuple((types.boolean, pointer))(pointer, types.int64), lower


@primitive
def freed(typing: Any, pointer: Any) -> Any:
    """`free`, which gives a null pointer back."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _call(builder, "free", ir.VoidType(), *values)
        return values[0].type(None)

    return pointer(pointer), lower
