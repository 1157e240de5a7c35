"""Steps that are one or two instructions of the processor, and that the compiler would not find by itself.

Each is defined in Python, which is what an interpreted loop runs, and again in LLVM's terms.
"""

import sys
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

WIDTH = 32


def matches(data: NDArray[np.uint8], at: int, wanted: int) -> int:
    """Bit i tells whether `data[at + i]` is the byte. All WIDTH bytes must exist, and be contiguous."""
    return sum(1 << i for i in range(WIDTH) if data[at + i] == wanted)


def word_at(data: NDArray[np.uint8], at: int) -> int:
    """Eight bytes as a signed number, the first lowest. They must exist, and be contiguous."""
    return int.from_bytes([*data[at : at + 7], data[at + 7]], "little", signed=True)


def lowest_bit(bits: int) -> int:
    """Its number, or 64 if there is none."""
    return (bits & -bits).bit_length() - 1 if bits else 64


@cache
def register() -> None:
    """Teach them to Numba."""
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils
    from numba.extending import lower_builtin, type_callable

    def result_type(data: Any) -> Any:
        return types.int64 if (data.dtype, data.ndim, data.layout) == (types.uint8, 1, "C") else None

    def load(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any, size: int) -> Any:
        data, at = context.make_array(signature.args[0])(context, builder, arguments[0]), arguments[1]
        if context.enable_boundscheck:
            for index in (at, builder.add(at, at.type(size - 1))):
                cgutils.do_boundscheck(context, builder, index, data.nitems)
        return builder.load(builder.bitcast(builder.gep(data.data, [at]), kind.as_pointer()), align=1)

    def lower_word_at(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = load(context, builder, signature, arguments, ir.IntType(64), 8)
        return word if sys.byteorder == "little" else builder.bswap(word)

    def lower_matches(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _, at, wanted = arguments
        vector = ir.VectorType(ir.IntType(8), WIDTH)
        loaded = load(context, builder, signature, arguments, vector, WIDTH)
        one = builder.insert_element(vector(None), builder.trunc(wanted, vector.element), ir.IntType(32)(0))
        all_lanes = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), WIDTH)(None))
        bits = builder.bitcast(builder.icmp_unsigned("==", loaded, all_lanes), ir.IntType(WIDTH))
        return builder.zext(bits if sys.byteorder == "little" else builder.bitreverse(bits), at.type)

    type_callable(word_at)(lambda context: lambda data, at: result_type(data))
    lower_builtin(word_at, types.Array, types.int64)(lower_word_at)
    type_callable(matches)(lambda context: lambda data, at, wanted: result_type(data))
    lower_builtin(matches, types.Array, types.int64, types.int64)(lower_matches)
    type_callable(lowest_bit)(lambda context: lambda bits: types.int64)
    lower_builtin(lowest_bit, types.int64)(lambda _, builder, __, bits: builder.cttz(bits[0], ir.IntType(1)(0)))
