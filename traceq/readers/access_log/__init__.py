"""nginx and Apache access logs, laid out as the user's own format string says."""

import re
from collections.abc import Callable, Sequence

from traceq.errors import TraceError
from traceq.readers.line_reader import LineReader
from traceq.readers.options import ReadOptions
from traceq.readers.source import Source
from traceq.readers.streaming import StreamResult
from traceq.trace import Trace

_TEXT = r'"(?:[^"\\]|\\.)*"'
_COMMON = re.compile(
    rf"(?:\S+ ){{1,6}}\[\d\d/\w{{3}}/\d{{4}}(?::\d\d){{3}} [-+]\d{{4}}\] {_TEXT} -?\d+ (?:\d+|-)"
    rf"(?: {_TEXT} {_TEXT})?(?P<more>.*)"
)


def recognises(source: Source, options: ReadOptions) -> bool:
    if options.log_format is not None:
        return True
    lines = source.head_lines[:5]
    return not options.column and 2 * sum(_COMMON.match(line) is not None for line in lines) > len(lines)


def files_stand_alone(options: ReadOptions) -> bool:
    """Each record is a whole visit, so workers may read the files apart."""
    return True


def read(sources: Sequence[Source], options: ReadOptions) -> Trace:
    return _reader(sources[0], options).read(sources, options)


def stream(sources: Sequence[Source], options: ReadOptions, emit: Callable[[Trace], None], rows: int) -> StreamResult:
    return _reader(sources[0], options).stream(sources, options, emit, rows)


def _reader(source: Source, options: ReadOptions) -> type[LineReader]:
    """Without --log-format, raises a TraceError that says what the file lacks."""
    from traceq.readers.access_log.layout import ADD_DURATION
    from traceq.readers.access_log.requests import AccessLog

    if options.log_format is not None:
        return AccessLog
    matches = [match for line in source.head_lines[:5] if (match := _COMMON.match(line))]
    if matches and not any(match["more"].strip() for match in matches):
        cause = f"is an access log in the common or combined format, which has no duration. {ADD_DURATION}"
    elif matches and re.match(r' \d+ \d{3}( "\S*"){3}( [-+]?\d+){5} \S{4} ', matches[0]["more"]):
        cause = "is a HAProxy log in the clf layout. Log with plain `option httplog`, or read it with --pattern."
    else:
        cause = (
            "is an access log, and only the server's configuration says what its fields are. Pass nginx's log_format "
            f"or Apache's LogFormat string with --log-format. If that has no duration: {ADD_DURATION}"
        )
    raise TraceError(f"{source.name}: {cause}")
