"""A HAProxy log as visits: each backend is a station, and each of its servers a class."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from traceq.compiled import kernel
from traceq.errors import TraceError
from traceq.notes import Note, counted, listing
from traceq.readers.blocks import Bytes
from traceq.readers.haproxy.slots import MOST_BACKENDS
from traceq.readers.haproxy.tokenizer import EARLY, PINNED, QUEUED, SKIPS, TCP_ONE, TCP_ZERO, UNANSWERED, tokenize
from traceq.readers.options import ReadOptions
from traceq.readers.scan import Names
from traceq.readers.server_log import Log
from traceq.readers.source import Source
from traceq.trace import Codes, Input, Integers, Mask, Station, Trace, Visits

FORMAT = "haproxy"


def without_departures(unknown: Mask, rows: Visits) -> Visits:
    """At the stations marked `unknown`, each departure repeats its start."""
    hidden = unknown[rows.station] & ~np.isnan(rows.start)
    return replace(rows, departure=np.where(hidden, rows.start, rows.departure))


@kernel
def _assign(
    name_of: Codes, marks: Bytes, servers: Codes, stations: Codes, server: Codes, station: Codes, seen: Bytes
) -> int:
    """Give each line its name's server and station, add its marks to those `seen` there, and count the unanswered."""
    unanswered = 0
    for row in range(len(name_of)):
        server[row], station[row] = servers[name_of[row]], stations[name_of[row]]
        if marks[row] & ~seen[station[row]]:
            seen[station[row]] |= marks[row]
        unanswered += marks[row] & UNANSWERED != 0
    return unanswered


class Backends:
    """Turns lines into visits, and keeps what they show of each backend."""

    def __init__(self, sources: Sequence[Source], options: ReadOptions) -> None:
        self.log = Log(sources, options, ticks=1000, local=True)
        self._options = options
        self._servers = Names()
        self._classes: tuple[str, ...] = ()
        self._codes: dict[str, int] = {}
        self._backend_of = np.empty(0, np.int32)
        self._marks = np.empty(0, np.uint8)  # by backend, of all its lines
        self._unanswered = 0

    def __len__(self) -> int:
        return len(self._codes)

    def visits(self) -> Iterator[Visits]:
        for block in self.log.requests(tokenize, SKIPS):
            assert block.name_of is not None
            servers = self._servers.encode(block.data, *block.names)
            stations = self._stations_of(servers)
            server, station = np.empty((2, len(block.marks)), np.int32)
            self._unanswered += _assign.sized(len(server))(
                block.name_of, block.marks, servers, stations, server, station, self._marks
            )
            yield Visits(
                station, block.arrival, block.start, block.departure, block.outcome, job_class=server, size=block.size
            )

    def _stations_of(self, server: Codes) -> Codes:
        if server.max() >= len(self._classes):
            known, self._classes = len(self._classes), self._servers.labels()
            if len(self._classes) > MOST_BACKENDS:
                raise TraceError(f"The log names over {MOST_BACKENDS:,} servers, which no HAProxy has. Check the file.")
            new = [self._codes.setdefault(name.partition("/")[0], len(self._codes)) for name in self._classes[known:]]
            self._backend_of = np.concatenate([self._backend_of, np.array(new, np.int32)])
            self._marks = np.pad(self._marks, (0, len(self) - len(self._marks)))
        return self._backend_of.take(server)

    @property
    def logged_early(self) -> Mask:
        return (self._marks & EARLY).astype(np.bool_)

    def piece(self, rows: Visits) -> Trace:
        return Trace(rows, tuple(map(Station, self._codes)), self.log.clock, Input(FORMAT), self._classes)

    def whole(self, rows: Visits, peaks: Integers) -> Trace:
        """The trace, once every line has been read."""
        account, notes = self.log.ledger.close(FORMAT)
        # A backend whose requests are all too short to measure shows no peak; the analysis then takes its own.
        stations = tuple(
            Station(name, None if early or not peak else peak, departures_known=not early)
            for name, peak, early in zip(self._codes, peaks.tolist(), self.logged_early.tolist(), strict=True)
        )
        notes += (*self.log.notes, *self._server_notes(stations), *self._line_notes())
        return replace(self.piece(rows), stations=stations, input=account, notes=notes)

    def _marked(self, mark: int, without: int = 0) -> list[str]:
        marks = self._marks.tolist()
        return [name for name, code in self._codes.items() if marks[code] & (mark | without) == mark]

    def _server_notes(self, stations: Sequence[Station]) -> Iterator[Note]:
        inferred = [s for s in stations if s.servers and not self._options.servers_at(s.name)]
        queued = set(self._marked(QUEUED))
        if full := [f"{s.name}: {s.servers}" for s in inferred if s.name in queued]:
            yield Note(
                "servers_inferred",
                f"Servers are the most requests in service at once ({listing(full)}), not counting overlaps of up to "
                "2 ms, which the log's rounding makes. That should be the sum of the backend's maxconn; if not, pass "
                "--servers.",
            )
        if spare := [f"{s.name}: {s.servers}" for s in inferred if s.name not in queued]:
            yield Note(
                "servers_inferred",
                "Where no request queued, the log shows no limit: servers are the most in service at once "
                f"({listing(spare)}), a lower bound, so U is an upper bound. Pass --servers with the sum of the "
                "backend's maxconn, or inf.",
            )

    def _line_notes(self) -> Iterator[Note]:
        if early := self._marked(EARLY):
            yield Note(
                "logged_early",
                f"Requests to {listing(early)} were logged before they ended, so the log shows their waits but not "
                "their service. Remove `option logasap`.",
            )
        if pinned := self._marked(PINNED):
            yield Note(
                "server_queues",
                f"At {listing(pinned)}, some requests queued for one particular server, as persistence and hashing "
                "make them. A replay or model with one shared queue gives shorter waits than these.",
            )
        if self._unanswered:
            yield Note(
                "unanswered",
                f"{counted(self._unanswered, 'request')} reached a server but got no response (Tr is -1). The server "
                "was held until then, so that time counts as a completed service.",
            )
        if padded := self._marked(TCP_ONE, without=TCP_ZERO):
            yield Note(
                "tcp_wait_padded",
                f"At {listing(padded)}, Tw is never 0 but is 1 ms: some versions of HAProxy add 1 ms to Tw in TCP "
                "mode. Waits are as logged, so probably 1 ms too long, and service times that much too short.",
            )
