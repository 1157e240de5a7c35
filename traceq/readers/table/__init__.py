"""Tables with one row per visit."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from traceq.errors import TraceError
from traceq.readers.infer import serve_in_order
from traceq.readers.ledger import Ledger
from traceq.readers.options import ReadOptions
from traceq.readers.source import Source
from traceq.trace import ABANDONED, DEFAULT_STATION, UNFINISHED, Clock, Floats, Station, Trace, Visits


def recognises(source: Source, options: ReadOptions) -> bool:
    return True


def _load(source: Source) -> Any:
    import pandas as pd

    if source.head.startswith(b"PAR1"):
        return pd.read_parquet(source.path)
    first = source.head_lines[0]
    with source.open() as stream:
        header = 0 if any(letter.isalpha() for letter in first) else None
        return pd.read_csv(stream, sep="," if "," in first else r"\s+", header=header, float_precision="round_trip")


def read(sources: Sequence[Source], options: ReadOptions) -> Trace:
    import pandas as pd

    return _trace(pd.concat([_load(source) for source in sources]), options, [source.name for source in sources])


def read_frame(frame: Any, options: ReadOptions) -> Trace:
    return _trace(frame.to_pandas() if hasattr(frame, "to_pandas") else frame, options, ["table"])


def read_series(source: Source, column: str | None, options: ReadOptions) -> tuple[Floats, str]:
    frame = _load(source)
    name = column or frame.columns[0]
    return frame[name].to_numpy(float), str(name)


def _trace(frame: Any, options: ReadOptions, names: list[str]) -> Trace:
    import pandas as pd

    roles = {str(name).split()[0].removesuffix("_s"): name for name in frame.columns}
    roles |= {role: frame.columns[int(n) - 1] if n.isdecimal() else n for role, n in options.column.items()}
    if "arrival" not in roles:
        raise TraceError(f"{names[0]}: has no arrival column. Pass --column arrival=NAME.")
    dated = frame[roles["arrival"]].dtype.kind not in "if"
    seconds = dated or options.time_unit or str(roles["arrival"]).endswith(("(s)", "_s"))
    origin = pd.to_datetime(frame[roles["arrival"]], utc=True, format="ISO8601").min() if dated else None

    def times(role: str) -> Any:
        if role not in roles:
            return np.full(len(frame), np.nan)
        if dated:
            return (pd.to_datetime(frame[roles[role]], utc=True, format="ISO8601") - origin).dt.total_seconds().values
        return frame[roles[role]].to_numpy(float) * float(options.time_unit or 1)

    def labels(role: str) -> tuple[Any, tuple[str, ...]]:
        codes, found = pd.factorize(frame[roles[role]])
        return codes.astype(np.int32), tuple(map(str, found))

    arrival, start, departure = times("arrival"), times("start"), times("departure")
    station, stations = (
        labels("station") if "station" in roles else (np.zeros(len(frame), np.int32), (DEFAULT_STATION,))
    )
    job_class, classes = labels("class") if "class" in roles else (None, ())
    job = labels("job")[0].astype(np.int64) if "job" in roles and "station" in roles else None
    outcome = np.where(np.isnan(departure), UNFINISHED, np.where(np.isnan(start) & ("start" in roles), ABANDONED, 0))
    rows = Visits(station, arrival, start, departure, outcome.astype(np.int8), job, job_class)
    if "departure" not in roles:
        rows.outcome[:] = 0
        rows = serve_in_order(rows, times("service"), np.array([options.servers_at(s) or 1 for s in stations]))
    ledger = Ledger(names, options.strict)
    ledger.records = len(rows)
    clock = Clock("s" if seconds else None, Fraction(origin.value, 10**9) if origin else Fraction(0), dated=dated)
    return Trace(rows, tuple(map(Station, stations)), clock, ledger.close("table")[0], classes)
