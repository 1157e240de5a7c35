"""HAProxy's HTTP and TCP logs. Each backend is a station, and each of its servers a class."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from traceq.errors import TraceError
from traceq.notes import Note, counted, listing
from traceq.readers.blocks import Bytes
from traceq.readers.haproxy.slots import MOST_BACKENDS, RunningPeak
from traceq.readers.haproxy.tokenizer import EARLY, PINNED, QUEUED, SKIPS, TCP_ONE, TCP_ZERO, BlockServers, tokenize
from traceq.readers.options import EVERY_STATION, ReadOptions
from traceq.readers.scan import Names
from traceq.readers.server_log import ServerLog
from traceq.readers.source import Source
from traceq.readers.streaming import StreamResult
from traceq.trace import Input, Mask, Station, Trace, Visits

_REQUEST = re.compile(rb" \[\d\d/\w{3}/\d{4}:\d\d:\d\d:\d\d\.\d{3}\] \S{1,200} \S{3,400} -?\d+/-?\d+/[-+]?\d")


def recognises(source: Source, options: ReadOptions) -> bool:
    return not options.column and _REQUEST.search(source.head) is not None


def files_stand_alone(options: ReadOptions) -> bool:
    """Only with the servers given: otherwise they are found from all the files together."""
    return EVERY_STATION in options.servers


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
        self._servers, self._backends = Names(), Names()
        self._flags = np.zeros(MOST_BACKENDS, np.uint8)  # by backend, of all its lines
        self._unanswered = 0
        self._peak = RunningPeak()

    def label(self, rows: Visits, data: Bytes, names: BlockServers) -> Visits:
        servers = self._servers.encode(data, names.begin, names.end)
        if servers.max() >= MOST_BACKENDS:
            raise TraceError(f"The log names over {MOST_BACKENDS:,} servers, which no HAProxy has. Check the file.")
        backends = self._backends.encode(data, names.begin, names.slash)
        np.bitwise_or.at(self._flags, backends, names.flags)
        self._unanswered += int(names.unanswered.sum())
        of_row = names.of_row[: len(rows)]
        return replace(rows, station=backends.take(of_row), job_class=servers.take(of_row))

    def trace(self, rows: Visits) -> Trace:
        stations = tuple(map(Station, self._backends.labels()))
        self._peak.add(rows, len(stations))
        return Trace(rows, stations, self.clock, Input("haproxy"), self._servers.labels())

    def finish(self, trace: Trace) -> StreamResult:
        trace = super().finish(trace).trace
        names = self._backends.labels()
        peaks, logged_early = self._peak.peaks(len(names)), self._flags[: len(names)] & EARLY != 0
        # A backend whose requests are all too short to measure shows no peak; the analysis then takes its own.
        stations = tuple(
            Station(name, None if early or not peak else peak, departures_known=not early)
            for name, peak, early in zip(names, peaks.tolist(), logged_early.tolist(), strict=True)
        )
        notes = (*trace.notes, *self._server_notes(stations), *self._line_notes())
        complete = partial(_without_departures, logged_early) if logged_early.any() else None
        return StreamResult(replace(trace, stations=stations, notes=notes), complete)

    def _flagged(self, flag: int, without: int = 0) -> list[str]:
        """The backends at which some line has `flag`, and none has `without`."""
        names = self._backends.labels()
        return [names[code] for code in np.flatnonzero(self._flags & (flag | without) == flag)]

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


read, stream = HAProxyLog.read, HAProxyLog.stream
