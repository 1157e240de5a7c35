"""A HAProxy log as visits: each backend is a station, and each of its servers a class."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from traceq.errors import TraceError
from traceq.notes import Note, counted, listing
from traceq.readers.blocks import Bytes
from traceq.readers.haproxy.slots import MOST_BACKENDS, RunningPeak
from traceq.readers.haproxy.tokenizer import EARLY, PINNED, QUEUED, SKIPS, TCP_ONE, TCP_ZERO, BlockServers, tokenize
from traceq.readers.options import ReadOptions
from traceq.readers.scan import Names
from traceq.readers.server_log import ServerLog
from traceq.readers.source import Source
from traceq.readers.streaming import StreamResult
from traceq.trace import Codes, Input, Mask, Station, Trace, Visits


def _without_departures(unknown: Mask, rows: Visits) -> Visits:
    """At the stations marked `unknown`, each departure repeats its start."""
    hidden = unknown[rows.station] & ~np.isnan(rows.start)
    return replace(rows, departure=np.where(hidden, rows.start, rows.departure))


class HAProxyLog(ServerLog[BlockServers]):
    """Turns lines into visits, and keeps what they show of each backend."""

    ticks, skips = 1000, SKIPS
    tokenize = staticmethod(tokenize)

    def __init__(self, sources: Sequence[Source], options: ReadOptions) -> None:
        super().__init__(sources, options)
        self._servers = Names()
        self._classes: tuple[str, ...] = ()  # the servers' names
        self._backends: dict[str, int] = {}
        self._backend_of = np.empty(0, np.int32)  # by server
        self._flags = np.empty(0, np.uint8)  # by backend, of all its lines
        self._unanswered = 0
        self._peak = RunningPeak()

    def label(self, rows: Visits, data: Bytes, names: BlockServers) -> Visits:
        servers = self._servers.encode(data, names.begin, names.end)
        backends = self._backends_of(servers)
        np.bitwise_or.at(self._flags, backends, names.flags)
        self._unanswered += int(names.unanswered.sum())
        of_row = names.of_row[: len(rows)]
        return replace(rows, station=backends[of_row], job_class=servers[of_row])

    def _backends_of(self, servers: Codes) -> Codes:
        """The code of each server's backend. New backends get the next codes."""
        if servers.max() >= len(self._classes):
            known, self._classes = len(self._classes), self._servers.labels()
            if len(self._classes) > MOST_BACKENDS:
                raise TraceError(f"The log names over {MOST_BACKENDS:,} servers, which no HAProxy has. Check the file.")
            names = (name.partition("/")[0] for name in self._classes[known:])
            new = [self._backends.setdefault(name, len(self._backends)) for name in names]
            self._backend_of = np.concatenate([self._backend_of, np.array(new, np.int32)])
            self._flags = np.pad(self._flags, (0, len(self._backends) - len(self._flags)))
        return self._backend_of.take(servers)

    def trace(self, rows: Visits) -> Trace:
        self._peak.add(rows, len(self._backends))
        return Trace(rows, tuple(map(Station, self._backends)), self.clock, Input("haproxy"), self._classes)

    def finish(self, trace: Trace) -> StreamResult:
        trace = super().finish(trace).trace
        peaks, logged_early = self._peak.peaks(len(self._backends)), (self._flags & EARLY).astype(np.bool_)
        # A backend whose requests are all too short to measure shows no peak; the analysis then takes its own.
        stations = tuple(
            Station(name, None if early or not peak else peak, departures_known=not early)
            for name, peak, early in zip(self._backends, peaks.tolist(), logged_early.tolist(), strict=True)
        )
        notes = (*trace.notes, *self._server_notes(stations), *self._line_notes())
        complete = partial(_without_departures, logged_early) if logged_early.any() else None
        return StreamResult(replace(trace, stations=stations, notes=notes), complete)

    def _flagged(self, flag: int, without: int = 0) -> list[str]:
        """The backends at which some line has `flag`, and none has `without`."""
        return [name for name, code in self._backends.items() if self._flags[code] & (flag | without) == flag]

    def _server_notes(self, stations: Sequence[Station]) -> Iterator[Note]:
        inferred = [s for s in stations if s.servers and not self.options.servers_at(s.name)]
        queued = set(self._flagged(QUEUED))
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
        if early := self._flagged(EARLY):
            yield Note(
                "logged_early",
                f"Requests to {listing(early)} were logged before they ended, so the log shows their waits but not "
                "their service. Remove `option logasap`.",
            )
        if pinned := self._flagged(PINNED):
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
        if padded := self._flagged(TCP_ONE, without=TCP_ZERO):
            yield Note(
                "tcp_wait_padded",
                f"At {listing(padded)}, Tw is never 0 but is 1 ms: some versions of HAProxy add 1 ms to Tw in TCP "
                "mode. Waits are as logged, so probably 1 ms too long, and service times that much too short.",
            )
