"""Columns of names, such as stations, as codes."""

import re
import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from traceq.readers.table.arrays import as_text, from_texts, nulls, view
from traceq.trace import Codes

NO_LABEL = "(none)"
_MOST_REMEMBERED = 1 << 16


def _tidy(label: str) -> str:
    label = unicodedata.normalize("NFC", " ".join(re.sub(r"\x1b\[[\d;]*m|\0", "", label).split()))
    return re.sub(r"^(\d+)\.0+$", r"\1", label) or NO_LABEL


class Labels:
    """Remembers the labels that it has tidied, so that ten thousand stations are not read again for every chunk."""

    def __init__(self) -> None:
        # One value, so that threads may replace it without a lock.
        self._known = from_texts([]), np.zeros(0, object)

    def read(self, array: pa.Array) -> tuple[Codes, list[str]]:
        """Each cell's code, and each code's name. Two codes may have the same name."""
        if not pa.types.is_dictionary(array.type) or array.null_count:
            array = pc.dictionary_encode(as_text(array))
        written, (known, names) = as_text(array.dictionary), self._known
        places = pc.index_in(written, value_set=known)
        at = view(places, np.int32)
        if places.null_count:
            new = written.filter(pc.is_null(places))
            at = np.where(nulls(places), len(names) - 1 + np.cumsum(nulls(places)), at)
            names = np.append(names, np.array([_tidy(label) for label in new.to_pylist()], object))
            if len(names) <= _MOST_REMEMBERED:
                self._known = pa.concat_arrays([known, new]), names
        return view(pc.cast(array.indices, pa.int32()), np.int32), names[at].tolist()
