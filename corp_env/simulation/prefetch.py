"""A hint to the processor, for compiled code, to start loading memory that will soon be read.

One run's row lies pages away from the next run's, which is further than a processor looks ahead by
itself.
"""

from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

# The arguments of llvm.prefetch after the address.
_FOR_READING = 0
_KEEP_IN_ALL_CACHES = 3
_IS_DATA = 1


def _prefetch_intrinsic(_: Any, array_type: Any, run_type: Any, row_type: Any) -> Any:
    """The signature and the code generator of `prefetch`, as `numba.extending.intrinsic` wants."""

    def generate_code(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array = context.make_array(array_type)(context, builder, arguments[0])
        strides = cgutils.unpack_tuple(builder, array.strides)
        address = builder.ptrtoint(array.data, cgutils.intp_t)
        for index, stride in zip(arguments[1:], strides, strict=False):
            address = builder.add(address, builder.mul(index, stride))
        pointer = builder.inttoptr(address, cgutils.voidptr_t)

        int32 = ir.IntType(32)
        hint_type = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, int32, int32, int32])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], hint_type)
        flags = [int32(_FOR_READING), int32(_KEEP_IN_ALL_CACHES), int32(_IS_DATA)]
        builder.call(hint, [pointer, *flags])

    return types.void(array_type, types.intp, types.intp), generate_code


def _do_nothing(*_: object) -> None:
    """Stands in for the hint when Numba's compiler is switched off."""


prefetch: Any = _do_nothing if vars(config)["DISABLE_JIT"] else intrinsic(_prefetch_intrinsic)
"""`prefetch(array, run, row)` starts to load `array[run, row]`. It may lie past the end."""
