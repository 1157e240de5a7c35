"""The default warm-up rule: cut only where the beginning is plainly unlike all that follows."""

import numpy as np

from traceq.stats.result import Integers, Mask
from traceq.stats.slices import Slices

# How much further out than anything in the second half the beginning must lie. MSER, which always cuts, takes real
# congestion for a transient and biases the mean of an empty start downward.
_MARGIN = 1.4
_LONGEST = 1 / 3  # what lasts longer is no warm-up, but a change of level


def transient_slices(slices: Slices) -> Integers:
    """Per series, the slices to drop: up to where an outlying beginning first reaches the level of the second half."""
    count, series = slices.count, len(slices.sums)
    none = np.zeros(series, np.int64)
    if count < 16:
        return none
    means = slices.means(none, count)
    gap = means - means[:, count // 2 :].mean(axis=1, keepdims=True)
    tiny = 1e-9 * np.abs(means).max(axis=1)
    running = np.concatenate([np.zeros((series, 1)), np.cumsum(gap, axis=1)], axis=1)
    cut = none
    for width in (1, 4, 16):
        if width > max(count // 32, 1):
            break
        smooth = (running[:, width:] - running[:, :-width]) / width
        side = np.sign(smooth[:, :1])
        later = smooth[:, count // 2 :]
        # Few slices have a narrow range by chance, so their spread sets a second bar, on the side of a long tail.
        bar = _MARGIN * np.maximum((side * later).max(axis=1), 3 * later.std(axis=1) * (count < 128))
        evident: Mask = np.abs(smooth[:, 0]) > bar + tiny
        back = side * smooth <= tiny[:, None]
        reached = np.argmax(back, axis=1) + width // 2
        cut = np.maximum(cut, np.where(evident & back.any(axis=1) & (reached <= _LONGEST * count), reached, 0))
    return cut
