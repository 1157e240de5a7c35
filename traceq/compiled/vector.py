"""Steps that are one or two instructions of the processor, and that the compiler would not find by itself.

Each is defined in Python, which is what an interpreted loop runs, and again in LLVM's terms.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

WIDTH = 32


def matches(data: NDArray[np.uint8], at: int, wanted: int) -> int:
    """Bit i tells whether `data[at + i]` is the byte. All WIDTH bytes must exist, and be contiguous."""
    return sum(1 << i for i in range(WIDTH) if data[at + i] == wanted)


def lowest_bit(bits: int) -> int:
    """Its number, or 64 if there is none."""
    return (bits & -bits).bit_length() - 1 if bits else 64


@cache
def register() -> None:
    """Teach them to Numba."""
    from llvmlite import ir
    from numba import types
    from numba.extending import lower_builtin, type_callable

    def type_of_matches(data: Any, at: Any, wanted: Any) -> Any:
        return types.int64 if (data.dtype, data.ndim, data.layout) == (types.uint8, 1, "C") else None

    def lower_matches(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, at, wanted = arguments
        vector = ir.VectorType(ir.IntType(8), WIDTH)
        first = builder.gep(context.make_array(signature.args[0])(context, builder, data).data, [at])
        loaded = builder.load(builder.bitcast(first, vector.as_pointer()), align=1)
        one = builder.insert_element(vector(None), builder.trunc(wanted, vector.element), ir.IntType(32)(0))
        all_lanes = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), WIDTH)(None))
        return builder.zext(builder.bitcast(builder.icmp_unsigned("==", loaded, all_lanes), ir.IntType(WIDTH)), at.type)

    type_callable(matches)(lambda context: type_of_matches)
    lower_builtin(matches, types.Array, types.int64, types.int64)(lower_matches)
    type_callable(lowest_bit)(lambda context: lambda bits: types.int64)
    lower_builtin(lowest_bit, types.int64)(lambda _, builder, __, bits: builder.cttz(bits[0], ir.IntType(1)(0)))
