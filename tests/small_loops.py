"""Loops for test_compiled.py, in a module that the compiling process can import."""

import math
from typing import NamedTuple

import numpy as np

from traceq.compiled.vector import lowest_bit, matches


class Pair(NamedTuple):
    weights: np.ndarray
    out: np.ndarray


def weigh(table, pair, scale, negate, skip):
    total = 0.0
    for i in range(skip, table.shape[0]):
        for j in range(table.shape[1]):
            pair.out[i] += table[i, j] * pair.weights[j] * (-scale if negate else scale)
        total += pair.out[i]
    return total < 0, len(table) - skip, total


def gamma(x):
    return math.gamma(x)


def element(values, at):
    return values[at]


def find(data, at, wanted):
    bits = matches(data, at, wanted)
    return bits, lowest_bit(bits)
