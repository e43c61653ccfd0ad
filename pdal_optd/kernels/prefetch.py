"""Ask the processor to load memory that is about to be needed. Numba has no function for this."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic
def prefetch(_: Any, array: Any, row: Any, byte: Any) -> Any:
    """Start loading the cache line that is `byte` bytes into `array[row]`.

    It only hints, so an address outside the array does no harm.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = context.make_array(signature.args[0])(context, builder, arguments[0])
        offset = builder.add(
            builder.mul(arguments[1], builder.extract_value(parts.strides, 0)), arguments[2]
        )
        address = builder.gep(builder.bitcast(parts.data, cgutils.voidptr_t), [offset])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        # The three numbers tell LLVM: for reading, into all cache levels, and as data.
        builder.call(function, [address, *map(cgutils.int32_t, (0, 3, 1))])
        return context.get_dummy_value()

    return types.void(array, types.intp, types.intp), emit
