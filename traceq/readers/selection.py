"""--from and --to."""

import re
from dataclasses import replace
from datetime import datetime, time
from fractions import Fraction

from traceq.errors import TraceError
from traceq.readers.options import Moment
from traceq.trace import Trace
from traceq.units import NUMBER, parse_duration


def select(trace: Trace, from_: Moment, to: Moment) -> Trace:
    """The trace with its window set. Its rows stay, since a visit that crosses an edge is clipped, not discarded."""
    if from_ is None and to is None:
        return trace
    start = trace.selected[0] if from_ is None else offset_of(trace, from_, "--from")
    end = trace.selected[1] if to is None else offset_of(trace, to, "--to")
    held_from, held_to = trace.selected if trace.clipped else (None, None)
    if (start is not None and held_from is not None and start < held_from) or (
        end is not None and held_to is not None and end > held_to
    ):
        held = " to ".join(map(trace.clock.written, (trace.window.start, trace.window.end)))
        raise TraceError(f"{trace.name}: holds only the jobs from {held}. Keep within that, or read the whole trace.")
    return replace(trace, selected=(start, end), recorded=trace.span)


def offset_of(trace: Trace, moment: str | float | datetime, flag: str) -> float:
    """A time as the user writes it, as an offset on the trace's clock. Raises TraceError if it cannot be read."""
    clock, (first, last) = trace.clock, trace.span
    text = str(moment).strip()
    is_number = re.fullmatch(NUMBER, text) is not None
    if isinstance(moment, str) and text.startswith("+"):
        return first + (
            float(Fraction(text) * clock.scale) if is_number else parse_duration(text[1:], flag, bool(clock.unit))
        )
    if is_number:
        return float(Fraction(text) * clock.scale - clock.origin)
    if re.fullmatch(rf"{NUMBER}\s*[^\W\d_]+", text):
        length = parse_duration(text, flag, bool(clock.unit))
        if length < 0:
            return last + length
        if not clock.dated:
            return float(Fraction(length) - clock.origin)
    try:
        if re.fullmatch(r"\d{1,2}:\d\d(:\d\d(\.\d+)?)?", text):
            of_day = time.fromisoformat(text if text[2] == ":" else "0" + text)
            day = clock.date(first).date() if clock.dated else datetime(1970, 1, 1).date()
            return clock.offset(datetime.combine(day, of_day))
        if clock.dated:
            return clock.offset(moment if isinstance(moment, datetime) else datetime.fromisoformat(text))
    except ValueError:
        pass
    raise TraceError(
        f"{flag}: cannot read {text!r} as a time of this trace. "
        f"Write it like {clock.written(first)}, or +10m from its start."
    )
