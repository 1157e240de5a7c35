"""The files of one run as one list of events in time order."""

import re
from collections.abc import Sequence

import numpy as np

from traceq.errors import TraceError
from traceq.readers.blocks import Block, tokenize_blocks
from traceq.readers.ledger import Ledger
from traceq.readers.ns3 import tokenizer as tk
from traceq.readers.ns3.flows import Flow, flow_of
from traceq.readers.ns3.tokenizer import Ns3Events
from traceq.readers.options import ReadOptions
from traceq.readers.source import Source
from traceq.trace import LINE_BITS, Integers, Mask

FORMAT = "ns3"
_FILE_OF_DEVICE = re.compile(r"-(\d+)-(\d+)\.tr(?:\.\w+)?$")


class Ns3Log:
    """Reads the files into `events`, in which a device is an index into `devices`, and a flow into `flows`."""

    def __init__(self, sources: Sequence[Source], options: ReadOptions) -> None:
        self.ledger = Ledger([source.name for source in sources], options)
        self._names = sorted(source.name for source in sources)
        self._flows: dict[int, Flow] = {}
        parts, places = [], []
        for source in sorted(sources, key=lambda source: source.name):
            number, line, latest = self._names.index(source.name), 1, 0.0
            for block, events in tokenize_blocks(source, tk.tokenize):
                kept = np.flatnonzero(self._account(block, events, source.name, line, latest))
                self._name_flows(block, events.flow, kept)
                events.device[events.device == tk.NO_DEVICE] = number - len(sources)  # its file, counted from the end
                parts.append(events.take(kept))
                places.append(kept + (number << LINE_BITS | line))
                line, latest = line + len(block.ends), parts[-1].time.max(initial=latest)
        if not any((part.kind == tk.ENQUEUE).any() for part in parts):
            self.ledger.close(FORMAT)
            raise TraceError(
                f"{self._names[0]}: has no `+` lines, so it shows no queue. Wi-Fi and IP traces have none: call "
                "EnableAsciiAll on a PointToPointHelper or CsmaHelper."
            )
        self.events = Ns3Events._make(map(np.concatenate, zip(*parts, strict=True)))
        self._places = np.concatenate(places)
        del parts, places
        self._assign_codes()
        if len(sources) > 1:  # a packet is sent before it is received, though the stamps may be equal
            order = np.lexsort((self.events.kind >= tk.RECEIVE, self.events.time))
            self.events, self._places = self.events.take(order), self._places[order]

    def reject(self, events: Integers, reason: str, remedy: str) -> None:
        """Enter these rows of `events` in the ledger as bad lines."""
        files, lines = np.divmod(self._places[events], 1 << LINE_BITS)
        for number in np.unique(files).tolist():
            self.ledger.reject(reason, self._names[number], lines[files == number], remedy)

    def _account(self, block: Block, events: Ns3Events, name: str, line: int, latest: float) -> Mask:
        """Count the lines, and return those that are valid events."""
        self.ledger.records += int(np.count_nonzero(events.kind != tk.BLANK))
        if block.cut:
            self.ledger.reject("cut off", name, line, "Let the simulation finish, or end the file with a newline.")
            return np.zeros(1, np.bool_)
        self.ledger.ignore("no event of a device queue", int(np.count_nonzero(events.kind == tk.ELSEWHERE)))
        remedy = "Check that it is an ASCII trace of ns-3, and that nothing else wrote to it."
        self.ledger.reject("not an ns-3 trace line", name, np.flatnonzero(events.kind == tk.MALFORMED) + line, remedy)
        valid: Mask = events.kind < tk.BLANK
        early = valid & (events.time < np.maximum(np.maximum.accumulate(events.time * valid), latest))
        remedy = "If these are several runs, give each its own file and pass --replications."
        self.ledger.reject("time goes back", name, np.flatnonzero(early) + line, remedy)
        return valid & ~early

    def _name_flows(self, block: Block, flow: Integers, kept: Integers) -> None:
        new = kept[~np.isin(flow[kept], list(self._flows))]
        digests, first = np.unique(flow[new], return_index=True)
        for digest, at in zip(digests.tolist(), new[first].tolist(), strict=True):
            text = block.data[block.ends[at - 1] if at else 0 : block.ends[at]].tobytes().decode("latin-1")
            self._flows[digest] = flow_of(digest, text)

    def _assign_codes(self) -> None:
        """Replace the events' flows and devices by indices into `flows` and `devices`."""
        events, digests = self.events, sorted(self._flows)
        self.flows = list(dict.fromkeys(self._flows.values()))
        codes = {flow: code for code, flow in enumerate(self.flows)}
        by_digest = np.array([codes[self._flows[digest]] for digest in digests])
        events.flow[:] = by_digest[np.searchsorted(digests, events.flow)]
        unnamed = events.device < 0
        keys = np.unique(events.device)
        events.device[:] = np.searchsorted(keys, events.device)
        self.devices = self._device_names(keys.tolist())
        # With no context, a receiver's drop looks like a queue's. Only its flow, which comes in, tells.
        if (drops := np.flatnonzero(unnamed & (events.kind == tk.DROP))).size:
            place = events.device << 32 | events.flow
            inbound = np.setdiff1d(place[events.kind == tk.RECEIVE], place[events.kind == tk.ENQUEUE])
            events.kind[drops[np.isin(place[drops], inbound)]] = tk.CORRUPTED

    def _device_names(self, keys: list[int]) -> list[str]:
        """`NODE/DEVICE`, from the context or else the file's name; failing that, the file's name itself."""
        plain = [self._names[key] if key < 0 else "{}/{}".format(*divmod(key, 1 << tk.DEVICE_BITS)) for key in keys]
        names = ["/".join(match.groups()) if (match := _FILE_OF_DEVICE.search(name)) else name for name in plain]
        return names if len(set(names)) == len(names) else plain
