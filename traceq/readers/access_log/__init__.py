"""nginx and Apache access logs, laid out as the user's own format string says."""

from traceq.readers.access_log.layout import COMMON_LINE
from traceq.readers.access_log.requests import AccessLog
from traceq.readers.options import ReadOptions
from traceq.readers.source import Source


def recognises(source: Source, options: ReadOptions) -> bool:
    if options.log_format is not None:
        return True
    lines = source.head_lines[:5]
    return not options.column and 2 * sum(COMMON_LINE.match(line) is not None for line in lines) > len(lines)


def files_stand_alone(options: ReadOptions) -> bool:
    """Each record is a whole visit, so workers may read the files apart."""
    return True


read, stream = AccessLog.read, AccessLog.stream
