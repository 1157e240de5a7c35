"""The files of one run, read block by block."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from traceq.errors import TraceError
from traceq.readers.blocks import Block, tokenize_blocks
from traceq.readers.ledger import Ledger
from traceq.readers.ns2 import events as ev, network as nw
from traceq.readers.ns2.events import Ns2Events
from traceq.readers.ns2.names import FLOW_FIELDS, ROUTING_FLOW, declared_link, describe_flow
from traceq.readers.ns2.tagged_lines import FIELD_COUNT, tokenize_tagged
from traceq.readers.ns2.tracker import PacketTracker
from traceq.readers.ns2.wired_lines import tokenize_wired
from traceq.readers.ns2.wireless_lines import tokenize_old_wireless
from traceq.readers.options import Link, ReadOptions
from traceq.readers.scan import LOW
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
    ev.MALFORMED: ("not an ns-2 trace line", "Check that it is a packet trace, and that nothing else wrote to it."),
    ev.CUT_OFF: ("cut off", "Close the trace file before ns exits."),
    ev.BACKWARDS: ("time goes back", "If these are several runs, give each its own file and pass --replications."),
    ev.NOT_DEQUEUED: ("received but never dequeued", "Analyse the whole trace, with its `-` lines."),
}
# For `Kernel.sized`. These kernels are slow to compile, so a file of less than a block is better off interpreted.
_BYTES_A_ROW = 180
_MAC_SEND = re.compile(rb"^(?:WL )?[s+] [^\n]{0,120} MAC ", re.MULTILINE)
_LAYER = re.compile(rb" (?:AGT|RTR|MAC|IFQ) ")
_FIRST_TIME = re.compile(rb"^(?:WL )?[-+rsd] +(?:-t +)?(\d+(?:\.\d*)?(?:e-\d+)?) ", re.MULTILINE)


class TokenizedBlock(NamedTuple):
    block: Block
    events: Ns2Events
    wireless: bool = False
    tagged: bool = False


def tokenize(block: Block) -> TokenizedBlock:
    data, events, work = block.data, Ns2Events.blank(block.ends), len(block.data) // _BYTES_A_ROW
    if not tokenize_wired.sized(work)(data, events, ev.empty_cache()):
        return TokenizedBlock(block, events)
    events = events._replace(energy=np.full(len(events.kind), np.nan))
    if (events.kind == ev.OLD_WIRELESS).any():
        tokenize_old_wireless.sized(work)(data, events, ev.empty_cache())
    if (tagged := events.kind == ev.TAGGED).any():
        tokenize_tagged.sized(work)(data, events, np.empty(FIELD_COUNT, np.int64))
    wireless = ((events.kind >= ev.NODE_SEND) & (events.kind <= ev.NODE_DROP)).any()
    return TokenizedBlock(block, events, bool(wireless), bool((tagged & (events.kind <= ev.HOP)).any()))


def _first_time(source: Source) -> float:
    return float(found[1]) if (found := _FIRST_TIME.search(source.head)) else math.inf


def _within_six_digits(times: Floats) -> bool:
    times = times[times >= 0.1]
    scaled = times * 10 ** (5 - np.floor(np.log10(times)))
    return bool((np.abs(scaled - np.rint(scaled)) < 1e-6).all())


class Ns2Run:
    """The files of one simulation. Iterating reads them into `tracker`, a block a step. `capacity` is in visits."""

    def __init__(self, sources: Sequence[Source], options: ReadOptions, capacity: int) -> None:
        self.sources = sorted(sources, key=_first_time)
        self.options = options
        self.ledger = Ledger([source.name for source in sources], options)
        self.tracker = PacketTracker(capacity, _MAC_SEND.search(self.sources[0].head) is not None)
        self.flows: list[str] = []
        self.flow_fields: dict[str, list[str]] = {field: [] for field in FLOW_FIELDS}
        self.energy: dict[int, tuple[float, float]] = {}  # by node: its first and its last reading
        self.declared: dict[str, Link] = {}
        self.skipped: Counter[int] = Counter()
        self.drop_records: Counter[int] = Counter()  # at wireless nodes, coded as network.REASON is
        self.wireless = self.tagged = False
        self.six_digits = True  # no stamp has had more

    def __iter__(self) -> Iterator[None]:
        first = self.sources[0]
        self.tracker.prepare(_LAYER.search(first.head) is not None, first.path.stat().st_size // _BYTES_A_ROW)
        for source in self.sources:
            line = 1
            for part in tokenize_blocks(source, tokenize):
                self._add(part, source.name, line)
                line += len(part.events.kind)
                yield
        self.tracker.finish()

    def _add(self, part: TokenizedBlock, name: str, line: int) -> None:
        events, tracker = part.events, self.tracker
        # A line that was cut off may still parse. It is believed only if it fits a packet that is known.
        if part.block.cut and events.kind[-1] in (ev.ENQUEUE, ev.HOP, ev.NODE_SEND, ev.MALFORMED):
            events.kind[-1] = ev.CUT_OFF
        tracker.track(events, part.wireless, len(part.block.data) // _BYTES_A_ROW)
        if tracker.net.counters[nw.TOO_MANY_COPIES]:
            raise TraceError(
                f"{name}: over {nw.MOST_COPIES:,} packets in the network at once have the same id, so they cannot be "
                "told apart. Have the agent that sends them make its packets with allocpkt()."
            )
        if part.block.cut and events.kind[-1] in (ev.UNPAIRED, ev.COPY):
            events.kind[-1] = ev.CUT_OFF
        self.ledger.records += len(events.kind)
        if (events.kind >= ev.BLANK).any():
            self._account(part, name, line)
        for at in tracker.net.flow_line[len(self.flows) : nw.key_count(tracker.net.flows)].tolist():
            text, wireless = events.line(part.block.data, at), events.kind[at] >= ev.NODE_SEND
            flow, values = ROUTING_FLOW if events.flags[at] & ev.ROUTING else describe_flow(text, wireless)
            self.flows.append(flow)
            for column, value in zip(self.flow_fields.values(), values, strict=True):
                column.append(value)
        if len(events.energy) and not part.block.cut:
            self._record_energy(events)
        if part.wireless:
            drops = np.flatnonzero(events.kind == ev.NODE_DROP)
            self.drop_records.update((events.place[drops] >> 32 << 3 | events.flags[drops] & ev.LAYER).tolist())
        self.six_digits = self.six_digits and _within_six_digits(events.time[events.kind <= ev.HOP])
        self.wireless |= part.wireless
        self.tagged |= part.tagged

    def _record_energy(self, events: Ns2Events) -> None:
        # A node with no energy model logs -1.
        lines = np.flatnonzero((events.energy >= 0) & (events.kind < ev.MALFORMED))
        nodes, joules = events.place[lines] & LOW, events.energy[lines]
        seen, first = np.unique(nodes, return_index=True)
        last = len(nodes) - 1 - np.unique(nodes[::-1], return_index=True)[1]
        for node, earliest, latest in zip(seen.tolist(), joules[first].tolist(), joules[last].tolist(), strict=True):
            self.energy[node] = (self.energy[node][0] if node in self.energy else earliest, latest)

    def _account(self, part: TokenizedBlock, name: str, line: int) -> None:
        """Enter the block's skipped lines in the ledger. `line` is the number of its first line."""
        kinds = part.events.kind
        counts = np.bincount(kinds[kinds >= ev.BLANK], minlength=ev.OLD_WIRELESS).tolist()
        self.ledger.records -= counts[ev.BLANK]
        for kind, reason in _IGNORED.items():
            self.ledger.ignore(reason, counts[kind])
            self.skipped[kind] += counts[kind]
        for kind, (reason, remedy) in _REJECTED.items():
            if counts[kind]:
                self.ledger.reject(reason, name, np.flatnonzero(kinds == kind) + line, remedy)
        for at in np.flatnonzero(kinds == ev.LINK_LINE).tolist():
            self.declared |= declared_link(part.events.line(part.block.data, at))
