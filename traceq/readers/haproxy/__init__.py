"""HAProxy's HTTP and TCP logs."""

import re

from traceq.readers.haproxy.backends import HAProxyLog
from traceq.readers.options import EVERY_STATION, ReadOptions
from traceq.readers.source import Source

_REQUEST = re.compile(rb" \[\d\d/\w{3}/\d{4}:\d\d:\d\d:\d\d\.\d{3}\] \S{1,200} \S{3,400} -?\d+/-?\d+/[-+]?\d")


def recognises(source: Source, options: ReadOptions) -> bool:
    return not options.column and _REQUEST.search(source.head) is not None


def files_stand_alone(options: ReadOptions) -> bool:
    """Only with the servers given: otherwise they are found from all the files together."""
    return EVERY_STATION in options.servers


read, stream = HAProxyLog.read, HAProxyLog.stream
