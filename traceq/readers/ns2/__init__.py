"""The packet traces of ns-2: wired, nam, tagged and wireless."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from traceq.readers.buffers import MAX_CAPACITY
from traceq.readers.options import ReadOptions
from traceq.readers.source import Source
from traceq.readers.streaming import StreamResult
from traceq.trace import Trace, Visits

_TIME = rb"\d[-+.e\d]{0,30}"
_LINE = re.compile(
    rb"^(?:[-+rdh][ \t]+%b(?:[ \t]+-?\d+){2}[ \t]+\S+[ \t]+\d+[ \t]+[-A-Z]{4,8}[ \t]"  # wired
    rb"|(?:WL )?[srfD] %b (?:_\d+_|\d+ \([^)\n]{0,40}\)) +(?:AGT|RTR|MAC|IFQ|PHY|TRP) "  # old wireless
    rb"|[-+rdhsfE] (?:-t )?%b -(?:s|Hs) -?\d"  # nam, tagged and new wireless
    # What may fill the head of a file before its first packet.
    rb"|[VnlAW] -t \* -|M %b \d+ \(|Sconfig \d|v %b eval \{)" % ((_TIME,) * 5),
    re.MULTILINE,
)
_SHORTEST_LINE = 40


def recognises(source: Source, options: ReadOptions) -> bool:
    return not options.column and _LINE.search(source.head.removeprefix(b"\xef\xbb\xbf")) is not None


def read(sources: Sequence[Source], options: ReadOptions) -> Trace:
    from traceq.readers.ns2.reading import Reading
    from traceq.readers.ns2.summary import conclude

    # A generous guess: memory that is never written costs nothing.
    size = sum(source.path.stat().st_size * (8 if source.compression else 1) for source in sources)
    reading = Reading(sources, options, min(size // _SHORTEST_LINE, MAX_CAPACITY) + 1)
    for _ in reading:
        pass
    trace, mend = conclude(reading, reading.follower.all_rows())
    mend.in_place(trace.rows)
    return trace


def stream(sources: Sequence[Source], options: ReadOptions, emit: Callable[[Trace], None], rows: int) -> StreamResult:
    from traceq.readers.ns2.reading import Reading
    from traceq.readers.ns2.summary import conclude, piece

    def hand_over(visits: Visits) -> None:
        pieces = max(round(len(visits) / rows), 1)
        for i in range(pieces if len(visits) else 0):
            emit(piece(reading, visits.take(slice(i * len(visits) // pieces, (i + 1) * len(visits) // pieces))))

    reading, held = Reading(sources, options, 1), 0
    for _ in reading:
        if len(reading.follower) - held >= rows:
            hand_over(reading.follower.take_settled())
            held = len(reading.follower)
    rest = reading.follower.all_rows(entries=True)
    ending = StreamResult(*conclude(reading, rest.take(np.arange(0))))
    hand_over(rest)
    return ending
