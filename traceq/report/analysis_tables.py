"""The tables of an Analysis."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import TypeVar

from traceq.analysis.results import Analysis, Quantities
from traceq.report.document import UNKNOWN, Table, Words, level, number, share
from traceq.report.wording import (
    headline_quantity,
    marked,
    nouns,
    period_name,
)

Q = TypeVar("Q", bound=Quantities)

_SCREEN_ROWS = 6
_SCREEN_PERIODS = 48


def analysis_tables(result: Analysis, words: Words, everything: bool, most: int | None) -> list[Table]:
    rows = most if everything else _SCREEN_ROWS
    tables = [_station_table(result, words, rows), _time_table(result, words, rows if everything else 0)]
    if len(result.classes) > 1 or (result.classes and result._views.trace.packets):
        tables.append(_class_table(result, words, rows))
    if everything:
        tables += [_count_table(result, words, rows), _steady_table(result, words, rows)]
    tables += _requested_tables(result, words, None if everything else _SCREEN_PERIODS)
    return tables


def _first(groups: Mapping[str, Q], most: int | None) -> list[tuple[str, Q]]:
    return [(name, groups[name]) for name in islice(groups, most)]


def _more(groups: Mapping[str, Quantities], most: int | None, what: str) -> str:
    return (
        f"The {most} {what} of {len(groups):,}; --all or --json shows the rest." if most and len(groups) > most else ""
    )


def _with_system(result: Analysis, most: int | None) -> list[tuple[str, Quantities]]:
    """The stations and the system, or one row where they are the same."""
    stations: list[tuple[str, Quantities]] = [*_first(result.stations, most)]
    only = next(iter(result.stations.values()))
    same = len(result.stations) == 1 and (only.arrivals, only.response) == (
        result.system.arrivals,
        result.system.response,
    )
    return stations if same and stations else [*stations, ("system", result.system)]


def _station_table(result: Analysis, words: Words, most: int | None) -> Table:
    network, name = len(result.stations) > 1, headline_quantity(result)
    header = [
        nouns(result)[0],
        "c",
        words.rate_header("λ"),
        words.rate_header("X"),
        "U",
        "S",
        *["V"] * network,
        "N",
        "R",
    ]
    rows = []
    for label, group in _with_system(result, most):
        station = None if group is result.system else result.stations[label]
        delay = bool(station and station.pure_delay)
        rows.append(
            [
                label,
                "" if station is None else "inf" if delay else f"{station.servers:g}" if station.servers else UNKNOWN,
                words.rate(group.arrival_rate),
                words.rate(group.throughput),
                "" if delay or (station is None and network) else share(group.utilization),
                words.time(group.service_time),
                *[number(station.visit_ratio) if station else ""] * network,
                number(group.mean_in_system),
                words.time(group.response_time),
                words.judged(name, getattr(group.steady_state, name)),
            ]
        )
    header.append(f"steady {name} ({level(result.confidence)})")
    return Table("Stations", header, rows, _more(result.stations, most, "busiest"), (0, len(header) - 1))


def _time_table(result: Analysis, words: Words, stations: int | None) -> Table:
    keys, groups = ("mean", "p50", "p90", "p95", "p99", "max"), _with_system(result, stations)
    rows = [
        [
            f"{label} {name}" if len(groups) > 1 else name,
            *(words.time(getattr(getattr(group, name), key)) for key in keys),
        ]
        for label, group in groups
        for name in ("wait", "service", "response")
    ]
    return Table("Times", ["time" if len(groups) > 1 else f"per {nouns(result)[1]}", *keys], rows)


def _class_table(result: Analysis, words: Words, most: int | None) -> Table:
    classes, footer = _first(result.classes, most), _more(result.classes, most, "largest")
    if result._views.trace.packets:
        header = ["flow", "sent", "delivered", "lost", "loss", "bytes/s", "delay", "p95", "jitter"]
        rows = [
            [
                name,
                *(f"{count:,}" for count in (c.arrivals, c.completions, c.dropped)),
                share(c.loss_rate),
                number(c.bytes_per_second),
                *map(words.time, (c.response.mean, c.response.p95, c.jitter)),
            ]
            for name, c in classes
        ]
        return Table("Flows", header, rows, footer)
    header = ["class", "jobs", words.rate_header("X"), "N", "wait", "p95 wait", "response", "p95 response"]
    rows = [
        [
            name,
            f"{c.arrivals:,}",
            words.rate(c.throughput),
            number(c.mean_in_system),
            *map(words.time, (c.wait.mean, c.wait.p95, c.response.mean, c.response.p95)),
        ]
        for name, c in classes
    ]
    return Table("Classes", header, rows, footer)


def _count_table(result: Analysis, words: Words, most: int | None) -> Table:
    header = [
        "counts",
        "at start",
        "arrivals",
        "completed",
        "dropped",
        "abandoned",
        "unfinished",
        "Nq",
        "max N",
        "D",
        "busy periods",
        "mean",
    ]
    rows = [
        [
            label,
            *(f"{n:,}" for n in (g.present_at_start, g.arrivals, g.completions, g.dropped, g.abandoned, g.unfinished)),
            number(g.mean_in_queue),
            UNKNOWN if g.max_in_system is None else f"{g.max_in_system:,}",
            words.time(getattr(g, "demand", g.service_time)),
            f"{g.busy_periods.count:,}" if g.busy_periods else UNKNOWN,
            words.time(g.busy_periods.mean if g.busy_periods else None),
        ]
        for label, g in _with_system(result, most)
    ]
    return Table("Counts", header, rows, _more(result.stations, most, "busiest"))


def _steady_table(result: Analysis, words: Words, most: int | None) -> Table:
    names = {
        "response": "response",
        "mean_in_system": "N",
        "mean_in_queue": "Nq",
        "utilization": "U",
        "throughput": words.rate_header("X"),
    }
    rows = [
        [
            label,
            words.time(g.steady_state.warmup.time),
            *(words.judged(name, getattr(g.steady_state, name)) for name in names),
        ]
        for label, g in _with_system(result, most)
    ]
    header = [f"steady state ({level(result.confidence)})", "warm-up", *names.values()]
    return Table("Steady state", header, rows, "", (0, 2, 3, 4, 5, 6))


def _requested_tables(result: Analysis, words: Words, most_periods: int | None) -> Iterator[Table]:
    steady = result.system.steady_state
    if steady.percentiles:
        rows = [
            [name, *(words.judged(name, found) for found in levels.values())]
            for name, levels in steady.percentiles.items()
        ]
        yield Table(
            "Percentiles",
            [f"steady percentiles ({level(result.confidence)})", *steady.percentiles["wait"]],
            rows,
            "",
            range(5),
        )
    if steady.methods:
        names = ("wait", "response", "mean_in_system")
        rows = [
            [method, *(marked(words, name, found[name]) for name in names)] for method, found in steady.methods.items()
        ]
        yield Table(
            "Methods",
            ["method", "wait", "response", "N"],
            rows,
            "Only auto is built to hold its confidence level.",
            range(4),
        )
    if result.periods:
        yield _period_table(result, words, most_periods)
    if result.details:
        rows = [[name.replace("_", " "), _detail(value)] for name, value in result.details.items()]
        yield Table("Details", ["whole trace", ""], rows, "", (0, 1))


def _detail(value: object) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{name} {_detail(item)}" for name, item in value.items()) or "none"
    return f"{value:,}" if isinstance(value, int) else number(value) if isinstance(value, float | None) else str(value)


def _period_table(result: Analysis, words: Words, most: int | None) -> Table:
    periods, busiest = [period for period in result.periods if not period.closed], result.system.bottleneck
    count = len(periods)
    if most and count > most:
        peak = next(i for i, period in enumerate(periods) if period.peak)
        periods = periods[min(max(peak - most // 2, 0), count - most) :][:most]
    rows = [
        [
            period_name(result, period),
            f"{period.system.arrivals:,}",
            words.rate(period.system.arrival_rate),
            words.rate(period.system.throughput),
            share(period.stations[busiest].utilization if busiest else None),
            number(period.system.mean_in_system),
            *map(words.time, (period.system.mean_wait, period.p95_wait, period.system.mean_response)),
            "peak" * period.peak,
        ]
        for period in periods
    ]
    load = f"U {busiest}" if busiest and len(result.stations) > 1 else "U"
    header = [
        "period",
        "arrivals",
        words.rate_header("λ"),
        words.rate_header("X"),
        load,
        "N",
        "wait",
        "p95 wait",
        "response",
        "",
    ]
    footer = f"The {most} periods around the peak, of {count:,}; --all or --json shows the rest." * (
        len(periods) < count
    )
    return Table("Periods", header, rows, footer)
