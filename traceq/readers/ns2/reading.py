"""The files of one run, read block by block."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from traceq.errors import TraceError
from traceq.readers.blocks import Block, tokenize_blocks
from traceq.readers.ledger import Ledger
from traceq.readers.ns2 import events as ev
from traceq.readers.ns2 import network as nw
from traceq.readers.ns2.events import Events, nothing_recent
from traceq.readers.ns2.follower import Follower, tally
from traceq.readers.ns2.names import declared_link, flow_name
from traceq.readers.ns2.tagged_lines import tokenize_tagged
from traceq.readers.ns2.wired_lines import tokenize_wired
from traceq.readers.ns2.wireless_lines import tokenize_old_wireless
from traceq.readers.options import Link, ReadOptions
from traceq.readers.source import Source
from traceq.trace import Floats

_IGNORED = {
    ev.NO_PACKET: "no packet event",
    ev.LINK_LINE: "no packet event",
    ev.REPEAT: "repeats another line",
    ev.COLLISION: "collision",
    ev.SESSION: "session-level event",
    ev.COPY: "copy of a packet",
    ev.UNPAIRED: "packet not seen to be sent",
}
_REJECTED = {
    ev.MALFORMED: (
        "not an ns-2 trace line",
        "Check that it is a packet trace, and that nothing else wrote to it.",
    ),
    ev.CUT_OFF: ("cut off", "Close the trace file before ns exits."),
    ev.BACKWARDS: ("time goes back", "If these are several runs, give each its own file and pass --replications."),
    ev.NOT_DEQUEUED: ("received but never dequeued", "Analyse the whole trace, with its `-` lines."),
}
_MAC_SEND = re.compile(rb"^(?:WL )?[s+] [^\n]{0,120} MAC ", re.MULTILINE)
_FIRST_TIME = re.compile(rb"^(?:WL )?[-+rsd] +(?:-t +)?(\d+(?:\.\d*)?(?:e-\d+)?) ", re.MULTILINE)


@dataclass(frozen=True)
class Tokenized:
    block: Block
    events: Events
    wireless: bool = False
    tagged: bool = False


def _work(block: Block) -> int:
    """These kernels are slow to compile, so a file of less than a block is better off interpreted."""
    return len(block.data) // 180


def tokenize(block: Block) -> Tokenized:
    data, events = block.data, Events.blank(block.line_ends())
    if not tokenize_wired.sized(_work(block))(data, events, nothing_recent()):
        return Tokenized(block, events)
    if (events.kind == ev.OLD_WIRELESS).any():
        tokenize_old_wireless.sized(_work(block))(data, events, nothing_recent())
    if (tagged := events.kind == ev.TAGGED).any():
        tokenize_tagged.sized(_work(block))(data, events)
    wireless = ((events.kind >= ev.NODE_SEND) & (events.kind <= ev.NODE_DROP)).any()
    return Tokenized(block, events, bool(wireless), bool((tagged & (events.kind <= ev.HOP)).any()))


def _first_time(source: Source) -> float:
    return float(found[1]) if (found := _FIRST_TIME.search(source.head)) else math.inf


def _within_six_digits(times: Floats) -> bool:
    times = times[times >= 0.1]
    scaled = times * 10 ** (5 - np.floor(np.log10(times)))
    return bool((np.abs(scaled - np.rint(scaled)) < 1e-6).all())


class Reading:
    """Iterating moves it on, a block at a time."""

    def __init__(self, sources: Sequence[Source], options: ReadOptions, room: int) -> None:
        self.sources = sorted(sources, key=_first_time)
        self.options = options
        self.ledger = Ledger([source.name for source in sources], options.strict)
        self.follower = Follower(room, _MAC_SEND.search(self.sources[0].head) is not None)
        self.flows: list[str] = []
        self.declared: dict[str, Link] = {}
        self.skipped: Counter[int] = Counter()
        self.drop_records: Counter[int] = Counter()  # at wireless nodes, coded as network.REASON is
        self.wireless = self.tagged = False
        self.six_digits = True  # no stamp has had more

    def __iter__(self) -> Iterator[None]:
        for source in self.sources:
            line = 1
            for part in tokenize_blocks(source, tokenize):
                self._add(part, source.name, line)
                line += len(part.events.kind)
                yield
        self.follower.finish()

    def _add(self, part: Tokenized, name: str, line: int) -> None:
        events, follower = part.events, self.follower
        # A line that was cut off may still parse. It is believed only if it fits a packet that is known.
        if part.block.cut and events.kind[-1] in (ev.ENQUEUE, ev.HOP, ev.NODE_SEND, ev.MALFORMED):
            events.kind[-1] = ev.CUT_OFF
        skipped = follower.follow(events, part.wireless, _work(part.block))
        if follower.net.counters[nw.CROWDED]:
            raise TraceError(
                f"{name}: over {nw.MOST_COPIES:,} packets in the network at once have the same id, so they cannot be "
                "told apart. Have the agent that sends them make its packets with allocpkt()."
            )
        if part.block.cut and events.kind[-1] in (ev.UNPAIRED, ev.COPY):
            events.kind[-1] = ev.CUT_OFF
        self.ledger.records += len(events.kind)
        if skipped:
            self._account(part, name, line)
        for at in follower.net.flow_line[len(self.flows) : follower.flow_count].tolist():
            text, wireless = events.line(part.block.data, at), events.kind[at] >= ev.NODE_SEND
            self.flows.append("routing" if events.marks[at] & ev.ROUTING else flow_name(text, wireless))
        if part.wireless:
            drops = np.flatnonzero(events.kind == ev.NODE_DROP)
            self.drop_records += tally(events.place[drops] >> 32 << 3 | events.marks[drops] & ev.LAYER)
        self.six_digits = self.six_digits and _within_six_digits(events.time[events.kind <= ev.HOP])
        self.wireless |= part.wireless
        self.tagged |= part.tagged

    def _account(self, part: Tokenized, name: str, line: int) -> None:
        kinds = part.events.kind
        counts = np.bincount(kinds[kinds >= ev.BLANK], minlength=ev.OLD_WIRELESS).tolist()
        self.ledger.records -= counts[ev.BLANK]
        for kind, reason in _IGNORED.items():
            self.ledger.ignore(reason, counts[kind])
            self.skipped[kind] += counts[kind]
        for kind, (reason, remedy) in _REJECTED.items():
            if counts[kind]:
                self.ledger.reject(reason, name, np.flatnonzero(kinds == kind) + line, remedy)
        if counts[ev.LINK_LINE]:
            for at in np.flatnonzero(kinds == ev.LINK_LINE).tolist():
                self.declared |= declared_link(part.events.line(part.block.data, at))
