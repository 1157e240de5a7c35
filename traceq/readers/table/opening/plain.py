"""Blocks of plain rows, parsed in compiled code at thrice Arrow's speed. Whatever is not plain is left to Arrow."""

import math

import numpy as np
import pyarrow as pa

from traceq.compiled import SMALL, helper, kernel
from traceq.compiled.vector import lowest_bit
from traceq.readers.blocks import Bytes, find_line_ends
from traceq.readers.scan import DOT, MINUS, NEWLINE, RETURN, ZERO, Names, eight_bytes
from traceq.readers.table.arrays import from_numpy
from traceq.readers.table.opening.sheet import LABEL, ColumnRequest
from traceq.trace import Floats, Integers

_UNREAD, _DECIMAL, _INTEGER, _TEXT = range(4)
_KINDS = {pa.float64(): _DECIMAL, pa.int64(): _INTEGER, pa.string(): _TEXT, LABEL: _TEXT}
_POWERS = np.array([float(10**power) for power in range(19)])


@helper
def _seven_digits(data: Bytes, at: int) -> tuple[int, int]:
    """The value and the count of the digits there, up to seven. All bytes are worked on at once, as one number."""
    lanes = (eight_bytes(data, at) & 0xFF_FFFF_FFFF_FFFF) ^ 0x30_3030_3030_3030
    others = ((lanes + 0x76_7676_7676_7676) | lanes) & 0x80_8080_8080_8080
    count = lowest_bit(others | 1 << 56) >> 3
    lanes = (lanes & ((1 << 8 * count) - 1)) << (56 - 8 * count) << 8
    lanes = (lanes * 10 + (lanes >> 8)) & 0x00FF_00FF_00FF_00FF
    lanes = (lanes * 100 + (lanes >> 16)) & 0x0000_FFFF_0000_FFFF
    return (lanes * 10_000 + (lanes >> 32)) & 0xFFFF_FFFF, count


@kernel
def _parse(
    data: Bytes, separator: int, kinds: Integers, slots: Integers, powers: Floats, numbers: Floats, bounds: Integers
) -> bool:
    """False at the first cell that is not plain. Up to 2**53, one division rounds as a full parser does."""
    at = 0
    for row in range(numbers.shape[1]):
        for place in range(len(kinds)):
            kind, slot, byte = kinds[place], slots[place], data[np.uint64(at)]
            if kind in (_DECIMAL, _INTEGER):
                negative = byte == MINUS
                begin, point, value = at + negative, -1, 0
                if negative or at + 16 > len(data):
                    at = begin
                else:  # the usual number at once; the loop below takes what is left
                    value, count = _seven_digits(data, at)
                    at += count
                    if data[np.uint64(at)] == DOT and kind == _DECIMAL:
                        fraction, count = _seven_digits(data, at + 1)
                        point, value, at = at, value * int(powers[count]) + fraction, at + 1 + count
                while True:
                    byte = data[np.uint64(at)]
                    if ZERO <= byte <= ZERO + 9:
                        value = (value * 10 + byte - ZERO) & 0x07FF_FFFF_FFFF_FFFF
                    elif byte == DOT and point < 0 and kind == _DECIMAL:
                        point = at
                    else:
                        break
                    at += 1
                digits = at - begin - (point >= 0)
                if digits > 17 or value > 2**53 or (not digits and (negative or point >= 0 or kind == _INTEGER)):
                    return False
                number = value / powers[at - point - 1 if point >= 0 else 0] if digits else math.nan
                numbers[slot, row] = -number if negative else number
            else:
                begin = at
                while byte != separator and byte != NEWLINE and byte != RETURN:
                    at += 1
                    byte = data[np.uint64(at)]
                if kind == _TEXT:
                    bounds[slot, 0, row], bounds[slot, 1, row] = begin, at
            if place + 1 < len(kinds):
                if byte != separator:
                    return False
            else:
                at += byte == RETURN
                if data[at] != NEWLINE:
                    return False
            at += 1
    return True


def parse_plain(block: bytes, separator: str, width: int, request: ColumnRequest) -> dict[int, pa.Array] | None:
    """The columns of a large block that has no quotes, or None."""
    suitable = request.decimal == "." and len(separator.encode()) == 1 and separator not in ".-0123456789"
    if len(block) < 128 * SMALL or not (
        suitable and block.endswith(b"\n") and _KINDS.keys() >= set(request.types.values())
    ):
        return None
    data = np.frombuffer(block, np.uint8)
    rows = len(find_line_ends(data)[0])
    kinds = np.array([_KINDS.get(request.types.get(place), _UNREAD) for place in range(width)], np.int64)
    numeric, text = (kinds == _DECIMAL) | (kinds == _INTEGER), kinds == _TEXT
    slots = np.where(text, np.cumsum(text), np.cumsum(numeric)) - 1
    numbers, bounds = np.empty((numeric.sum(), rows)), np.empty((text.sum(), 2, rows), np.int64)
    if not _parse.sized(len(data) // 16)(data, ord(separator), kinds, slots, _POWERS, numbers, bounds):
        return None

    def column(kind: int, slot: int, wanted: pa.DataType) -> pa.Array:
        if kind == _TEXT:
            names = Names()
            codes = from_numpy(names.encode(data, *bounds[slot]))
            ends, pool = names.packed()
            buffers = [None, pa.py_buffer(ends.astype(np.int32)), pa.py_buffer(pool)]
            texts = pa.Array.from_buffers(pa.string(), len(ends) - 1, buffers)
            return pa.DictionaryArray.from_arrays(codes, texts, safe=False) if wanted == LABEL else texts.take(codes)
        if kind == _INTEGER:
            return from_numpy(numbers[slot].astype(np.int64))
        filled = pa.py_buffer(np.packbits(numbers[slot] == numbers[slot], bitorder="little"))
        return pa.Array.from_buffers(pa.float64(), rows, [filled, pa.py_buffer(numbers[slot])])

    return {place: column(kinds[place], slots[place], wanted) for place, wanted in request.types.items()}
