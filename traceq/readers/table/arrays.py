"""Arrow arrays as NumPy arrays and back, by their buffers: Arrow's own conversions import pandas."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import DTypeLike, NDArray

from traceq.trace import Floats, Mask


def single(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def view(array: pa.Array, dtype: DTypeLike, extra: int = 0) -> NDArray[Any]:
    """The values of a fixed-width array, or with `extra` = 1 the offsets of a string array. Nulls hold anything."""
    if not len(array):
        return np.zeros(extra, dtype)
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array) + extra)[array.offset :]


def nulls(array: pa.Array) -> Mask:
    return view(pc.cast(pc.is_null(array), pa.uint8()), np.bool_)


def blanked(values: Floats, array: pa.Array) -> Floats:
    """The values, with NaN where the array is null."""
    return np.where(nulls(array), np.nan, values) if array.null_count else values


def floats(array: pa.Array) -> Floats:
    return blanked(view(pc.cast(array, pa.float64(), safe=False), np.float64), array)


def from_numpy(values: NDArray[Any]) -> pa.Array:
    buffer = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, buffer])


def from_texts(texts: Sequence[str]) -> pa.Array:
    encoded = [text.encode("utf-8", "replace") for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    return pa.Array.from_buffers(
        pa.string(), len(texts), [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    )


def as_text(array: pa.Array) -> pa.Array:
    """Any column as strings, with "" for null and for what has no text form."""
    try:
        text = pc.cast(array, pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return from_texts([""] * len(array))
    return pc.coalesce(text, from_texts([""])[0]) if text.null_count else text


def is_number(array: pa.Array) -> bool:
    return bool(pa.types.is_floating(array.type) or pa.types.is_integer(array.type))


def nanoseconds_in(array: pa.Array) -> int:
    """The length of one step of a timestamp or duration array."""
    return {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}[array.type.unit]
