"""--by and --where on the values of a format's fields, which a reader gives as Arrow arrays with a row for each record.

A format whose reader does not do that is sliced once it has been read, on its classes and stations.
"""

import operator
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from traceq.errors import TraceError
from traceq.readers.blocks import Bytes
from traceq.readers.conditions import Condition, Slices
from traceq.readers.finish import recode
from traceq.readers.ledger import less_filtered
from traceq.readers.scan import Names
from traceq.readers.table.arrays import as_text, from_numpy, from_texts, view
from traceq.readers.table.converting.labels import Labels
from traceq.readers.table.describing.numbers import Notation, read_numbers
from traceq.trace import Codes, Integers, Mask, Trace
from traceq.units import NUMBER

Fields = Mapping[str, pa.Array]

_COMPARISONS = {"=": operator.eq, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_FLAGS = ("true", "false")
_IN_ORDER_AS_TEXT = r"^(\d{4}-\d\d-\d\d|\d\d:\d\d)"
_PATH = re.compile(r"((?:[A-Z]+ )?(?:\w+://[^/ ]*)?)(/[^?# ]*).*", re.DOTALL)
_ID = re.compile(r"(?<=/)(?:\d+|(?=[^/]*\d)[0-9a-fA-F-]{12,}|(?=(?:[^/\d]*\d){3})\w{20,})(?=/|(?:\.\w+)?$)")


class Slicer:
    """It keeps nothing of the rows that it has seen, so threads may share one."""

    def __init__(self, slices: Slices, notation: Notation | None = None) -> None:
        self.slices, self._notation = slices, notation or Notation()
        self._labels = {field: Labels() for field in slices.by}

    def keeps(self, fields: Fields) -> Mask:
        """The rows that meet every condition."""
        kept = np.ones(len(next(iter(fields.values()))), np.bool_)
        for condition in self.slices.where:
            values = fields[condition.field]
            if pa.types.is_dictionary(values.type) and not values.null_count:
                kept &= self._meets(condition, values.dictionary)[view(pc.cast(values.indices, pa.int32()), np.int32)]
            else:
                kept &= self._meets(condition, values)
        return kept

    def _meets(self, condition: Condition, values: pa.Array) -> Mask:
        _, sign, wanted = condition
        if sign[0] == "!":
            return ~self._meets(condition._replace(operator=sign[1]), values)
        if sign != "~" and re.fullmatch(NUMBER, wanted) and not (sign == "=" and _is_a_code(wanted)):
            numbers = read_numbers(values, self._notation)
            return np.asarray(np.isfinite(numbers) & _COMPARISONS[sign](numbers, float(wanted)))
        texts = pc.utf8_trim_whitespace(as_text(values))
        if sign == "~":
            try:
                return _mask(pc.match_substring_regex(texts, wanted))
            except pa.ArrowInvalid as error:
                raise TraceError(f"--where '{condition}': {error}. The syntax is RE2's.") from None
        if sign == "=" and "/:id" in wanted:
            distinct = pc.dictionary_encode(texts)
            alike = [_without_ids(text) == wanted for text in distinct.dictionary.to_pylist()]
            return np.array(alike, np.bool_).take(view(distinct.indices, np.int32))
        if sign == "=":
            texts, wanted = (pc.utf8_lower(texts), lower) if (lower := wanted.lower()) in _FLAGS else (texts, wanted)
            return _mask(pc.equal(texts, from_texts([wanted])[0]))
        ordered = _mask(pc.match_substring_regex(texts, _IN_ORDER_AS_TEXT))
        if not re.match(_IN_ORDER_AS_TEXT, wanted) or (~ordered & _mask(pc.match_substring_regex(texts, r"\d"))).any():
            raise TraceError(
                f"--where '{condition}': {sign} compares numbers, or times written like 2025-03-14 09:30 on both "
                "sides. For a stretch of time, use --from and --to."
            )
        compare = {"<": pc.less, "<=": pc.less_equal, ">": pc.greater, ">=": pc.greater_equal}[sign]
        return ordered & _mask(
            compare(pc.replace_substring(texts, "T", " "), from_texts([wanted.replace("T", " ")])[0])
        )

    def classes(self, fields: Fields) -> tuple[Codes, list[str]]:
        """Each row's code, and each code's name. Two codes may have the same name, and some may have no row."""
        (codes, names), *rest = (labels.read(fields[field]) for field, labels in self._labels.items())
        names = list(map(_without_ids, names))
        for more, others in rest:
            pairs = pc.dictionary_encode(from_numpy(codes.astype(np.int64) << 32 | more))
            codes, used = view(pairs.indices, np.int32), view(pairs.dictionary, np.int64).tolist()
            names = [f"{names[pair >> 32]} / {_without_ids(others[pair & 0xFFFFFFFF])}" for pair in used]
        return codes, names


def _is_a_code(number: str) -> bool:
    """Such as 007, or an id with more digits than a float holds."""
    return re.fullmatch(r"0\d+|\d{16,}", number) is not None


def _mask(flags: pa.Array) -> Mask:
    return view(pc.cast(flags, pa.uint8()), np.bool_)


def _without_ids(name: str) -> str:
    """`/users/17/cart?x=1` is `/users/:id/cart`. What is no path stays as it is."""
    match = _PATH.fullmatch(name) if "/" in name else None
    return match[1] + _ID.sub(":id", match[2]) if match else name


def labelled(codes: Codes, names: Sequence[str]) -> pa.Array:
    """A field from each row's code and each code's value."""
    return pa.DictionaryArray.from_arrays(from_numpy(codes), from_texts(names), safe=False)


def texts_at(data: Bytes, begin: Integers, end: Integers) -> pa.Array:
    """A field from where each row has it in a block."""
    names = Names()
    return labelled(names.encode(data, begin, end), names.labels())


def in_use(codes: Codes, names: Sequence[str], known: dict[str, int]) -> Codes:
    """The codes as codes into `known`, which gains only the names that some row has."""
    used = np.bincount(codes, minlength=len(names)) > 0
    dense: Codes = (np.cumsum(used, dtype=np.int32) - np.int32(1))[codes]
    return recode(dense, [name for name, kept in zip(names, used.tolist(), strict=True) if kept], known)


def slice_trace(trace: Trace, slices: Slices) -> Trace:
    """By `station`, by `class` or `flow`, and by the fields of its classes. It keeps only the names that are in use."""
    rows, names = trace.rows, [station.name for station in trace.stations]
    known = {"station": (rows.station, tuple(names))}
    if rows.job_class is not None:
        of_classes = {
            "class": trace.classes,
            **({"flow": trace.classes} if trace.packets else {}),
            **trace.class_fields,
        }
        known |= {name: (rows.job_class, values) for name, values in of_classes.items()}
    fields = {name: labelled(*column) for name, column in slices.among(known, trace.name).items()}
    slicer, classes, class_fields = Slicer(slices), list(trace.classes), trace.class_fields
    if slices.by:
        if rows.sequence is not None and rows.job_class is not None:  # the numbers of different flows stay apart
            rows = replace(
                rows, sequence=np.where(rows.sequence < 0, -1, rows.job_class * np.int64(1 << 32) + rows.sequence)
            )
        (codes, classes), class_fields = slicer.classes(fields), {}
        rows = replace(rows, job_class=codes)
    rows = rows.take(slicer.keeps(fields)) if slices.where else rows
    stations, kept = dict[str, int](), dict[str, int]()
    job_class = None if rows.job_class is None else in_use(rows.job_class, classes, kept)
    rows = replace(rows, station=in_use(rows.station, names, stations), job_class=job_class)
    places = {name: place for place, name in enumerate(classes)}
    left_out = len(trace) - len(rows)
    return replace(
        trace,
        rows=rows,
        stations=tuple(station for station in trace.stations if station.name in stations),
        classes=tuple(kept),
        class_fields={field: tuple(values[places[name]] for name in kept) for field, values in class_fields.items()},
        # A packet's visit is several records, so it has no place in their account.
        input=trace.input if trace.packets else less_filtered(trace.input, left_out),
        visits_left_out=left_out,
    )
