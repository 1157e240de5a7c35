"""What the tests of the table reader share."""

from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest

import traceq
from traceq.readers import open_sources
from traceq.readers.options import ReadOptions
from traceq.trace import OUTCOMES


def saved(folder, content, name="t.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(folder, content, **options):
    return traceq.read(saved(folder, content), **options)


def refusal(folder, content, **options):
    with pytest.raises(traceq.TraceError) as caught:
        read(folder, content, **options)
    return caught.value.with_flags


def outcomes(trace):
    return [OUTCOMES[code] for code in trace.rows.outcome]


def visits(trace):
    """The rows by their names and absolute times, sorted, so that traces compare whatever their codes and origin."""
    rows, origin = trace.rows, float(trace.clock.origin)
    columns = [
        [trace.stations[code].name for code in rows.station],
        *(np.nan_to_num(np.round(t + origin, 5), nan=-1).tolist() for t in (rows.arrival, rows.start, rows.departure)),
        outcomes(trace),
    ]
    if rows.job is not None:
        columns.append((rows.job if trace.job_names is None else trace.job_names.take(rows.job)).tolist())
    if rows.job_class is not None:
        columns.append([trace.classes[code] for code in rows.job_class])
    return sorted(zip(*columns, strict=True))


def streamed(reader, paths, rows, **options):
    """The pieces, mended as their ending says, and the ending's trace."""
    pieces, settings = [], ReadOptions.among(options)
    with ExitStack() as stack:
        ending = reader.stream(
            open_sources([str(path) for path in paths], stack, settings), settings, pieces.append, rows
        )
    end, mended = ending.trace, []
    stations = [station.name for station in end.stations]
    for piece in pieces:
        assert piece.clock == end.clock
        codes = {"station": np.array([stations.index(s.name) for s in piece.stations], np.int32)[piece.rows.station]}
        if piece.rows.job_class is not None:
            codes["job_class"] = np.array([end.classes.index(c) for c in piece.classes], np.int32)[piece.rows.job_class]
        recoded = replace(piece.rows, **codes)
        mended.append(
            replace(end, rows=ending.complete(recoded) if ending.complete else recoded, job_names=piece.job_names)
        )
    return mended, end
