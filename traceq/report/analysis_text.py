"""An Analysis in words and tables."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import TypeVar

from traceq.analysis.results import Analysis, Period, Quantities
from traceq.measure.gauge import SYSTEM
from traceq.measure.totals import PRESENT, WAITING
from traceq.notes import counted
from traceq.report.document import LABELS, UNKNOWN, Document, Table, Words, level, number, share, times_as_long
from traceq.stats.result import NOT_STATIONARY, OK, Estimate
from traceq.stats.stationarity import CAUSE_WORDS
from traceq.units import show_rate

Q = TypeVar("Q", bound=Quantities)

_SCREEN_ROWS = 6
_SCREEN_PERIODS = 48
_BARS = "▁▂▃▄▅▆▇█"
_KEY = (
    "c servers, λ arrival rate, X throughput, U utilization, S service time, V visits per job, D demand, N mean number "
    "present, Nq mean number waiting, R response time, ? unknown. A wait is time in the queue alone."
)


def words_for(result: Analysis) -> Words:
    return Words.suiting(result.time_unit, result.system.arrival_rate)


def nouns(result: Analysis) -> tuple[str, str, str]:
    """What this trace calls a station, a job and a class."""
    trace = result._views.trace
    if not trace.packets:
        return "station", "job", "class"
    return "link" if "wireless" not in trace.input.format else "station", "packet", "flow"


def describe(result: Analysis, everything: bool = False, most: int | None = None) -> Document:
    """The report: a screenful, or with `everything` each table, of `most` rows."""
    words, rows = words_for(result), most if everything else _SCREEN_ROWS
    tables = [_station_table(result, words, rows), _time_table(result, words, rows if everything else 0)]
    if len(result.classes) > 1 or (result.classes and result._views.trace.packets):
        tables.append(_class_table(result, words, rows))
    if everything:
        tables += [_count_table(result, words, rows), _steady_table(result, words, rows)]
    tables += _requested_tables(result, words, None if everything else _SCREEN_PERIODS)
    # The findings and the tables have said this already.
    notes = [note.message for note in result.notes if everything or note.code != "too_short"]
    return Document(
        title(result), list(_findings(result, words)), _sketch(result), tables, notes, list(provenance(result)), _KEY
    )


def title(result: Analysis) -> str:
    (station, job, kind), trace = nouns(result), result._views.trace
    parts = [
        result.input.format,
        *[counted(result.replications, "run")] * (result.replications > 1),
        words_for(result).time(result.window.length) + " units of time" * (result.time_unit is None),
        counted(result.system.arrivals, job),
        *[counted(len(result.stations), station)] * (len(result.stations) > 1),
        *[counted(len(result.classes), kind, "classes" if kind == "class" else None)] * (len(result.classes) > 1),
    ]
    return f"{trace.name}: {', '.join(parts)}"


def _findings(result: Analysis, words: Words) -> Iterator[str]:
    (station, job, _), system = nouns(result), result.system
    several = len(result.stations) > 1
    if system.bottleneck is None:
        yield (
            f"On average {number(system.mean_in_system)} {job}s are present, and {words.rate_in_words(system.throughput, job + 's')} complete. "
            * (system.mean_in_system is not None)
            + (
                "The trace does not show which station is the bottleneck."
                if several
                else "The trace does not tell the utilization."
            )
        )
    else:
        worst = result.stations[system.bottleneck]
        size = show_rate(worst.rate) if worst.rate else counted(int(worst.servers or 1), "server")
        name = f"{station} {system.bottleneck}" if result._views.trace.packets else system.bottleneck
        text = (
            f"Bottleneck: {name} ({size}) is"
            if several
            else f"{name[0].upper() + name[1:] if worst.rate else 'The queue' if name == 'queue' else name} ({size}) is"
        )
        text += (
            f" {share(worst.utilization)} busy"
            + f" and drops {share(worst.loss_rate)} of its {job}s" * bool(worst.dropped)
            + "."
        )
        if system.max_throughput and worst.utilization and worst.utilization < 0.98:
            room = 1 / worst.utilization
            more = f"{share(room - 1)} more than" if room < 2 else f"{number(room)} times"
            text += f" It saturates at {words.rate_in_words(system.max_throughput, job + 's')}, {more} this load."
        yield text
    yield _steady_finding(result, words)
    if system.abandoned:
        yield f"{counted(system.abandoned, job)} ({share(system.abandoned / (system.arrivals + system.present_at_start))}) left without service; the mean wait is of those served."
    if (served := system.steady_state.service_level) and served.estimate is not None:
        text = (
            words.interval("service_level", served)
            if served.verdict == OK
            else f"{share(served.estimate)} ({words.judged('', served)})"
        )
        yield f"Service level: {text} of the {job}s served waited no longer than {words.time(result.within)}."
    if closed := result.closed:
        derived = {"users": "M", "think_time": "Z", "response_time": "R"}[closed.derived]
        text = f"Closed system: M = {closed.users:.4g} users, Z = {words.time(closed.think_time)}, R = {words.time(closed.response_time)} ({derived} follows from X and the other two)."
        if closed.saturation_point and closed.throughput_bound:
            text += f" It saturates at {number(closed.saturation_point)} users; at M, X is at most {words.rate_in_words(closed.throughput_bound, job + 's')} and R at least {words.time(closed.response_time_bound)}."
        yield text
    for period in result.periods:
        if period.peak:
            yield f"The peak period begins at {_period_name(result, period)}: {words.rate_in_words(period.system.arrival_rate or 0, 'arrivals')}, mean response {words.time(period.system.mean_response)}."


def headline_quantity(result: Analysis) -> str:
    return "wait" if result.system.wait.count else "response"


def _steady_finding(result: Analysis, words: Words) -> str:
    name, job = headline_quantity(result), nouns(result)[1]
    steady, seen = result.system.steady_state, getattr(result.system, name)
    found: Estimate = getattr(steady, name)
    if not seen.count:
        return f"The trace shows no wait or response of a whole {job}."
    subject = f"{LABELS[name].capitalize()}{f' per {job}, all queues together' * (len(result.stations) > 1 and name == 'wait')}"
    if found.verdict != OK:
        return f"{subject}: {words.time(seen.mean)} in this trace. {doubt(found, 'trace')}"
    cut = f"after a warm-up of {words.time(steady.warmup.time)}" if steady.warmup.time else "no warm-up cut"
    text = f"{subject}: {words.interval(name, found)} in steady state, at {level(result.confidence)} confidence ({found.method}; {cut})."
    return text + precision_finding(found, result.precision, "trace") + textbook_warning(found)


def doubt(found: Estimate, noun: str) -> str:
    if found.verdict == NOT_STATIONARY:
        return f"There is no steady state to give an interval for: the {noun} {CAUSE_WORDS[found.cause or 'trend']}."
    return f"The {noun} is too short for a sound interval: it needs to be {times_as_long(found.length_needed)}."


def textbook_warning(found: Estimate) -> str:
    trusted = found.method.startswith("auto") or found.method == "replications"
    return "" if trusted else " Textbook intervals are often too narrow on queues; compare with --method all."


def precision_finding(found: Estimate, precision: float | None, noun: str) -> str:
    if precision is None:
        return ""
    if found.precision_reached:
        return f" That is within ±{level(precision)}."
    return f" For ±{level(precision)} the {noun} needs to be {times_as_long(found.length_needed)}."


def _sketch(result: Analysis) -> str:
    known = result.system.mean_in_system is not None
    means = result._views.over_time(SYSTEM, PRESENT if known else WAITING, 64)[1][0]
    if len(means) < 8 or means.max() <= 0:
        return ""
    bars = "".join(_BARS[min(int(len(_BARS) * value / means.max()), len(_BARS) - 1)] for value in means.clip(0))
    return f"{'N' if known else 'Nq'} over time  {bars}  0 to {number(float(means.max()))}"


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


def marked(words: Words, quantity: str, found: Estimate) -> str:
    """The interval whatever its verdict, for comparing methods."""
    return words.interval(quantity, found) + f" {found.verdict.replace('_', ' ')}" * (
        found.verdict != OK and found.estimate is not None
    )


def _detail(value: object) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{name} {_detail(item)}" for name, item in value.items()) or "none"
    return f"{value:,}" if isinstance(value, int) else number(value) if isinstance(value, float | None) else str(value)


def _period_name(result: Analysis, period: Period) -> str:
    return period.start_date[:19].replace("T", " ").removesuffix(":00") if period.start_date else f"{period.start:.12g}"


def _period_table(result: Analysis, words: Words, most: int | None) -> Table:
    periods, busiest = [period for period in result.periods if not period.closed], result.system.bottleneck
    count = len(periods)
    if most and count > most:
        peak = next(i for i, period in enumerate(periods) if period.peak)
        periods = periods[min(max(peak - most // 2, 0), count - most) :][:most]
    rows = [
        [
            _period_name(result, period),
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


def provenance(result: Analysis) -> Iterator[str]:
    given, window = result.input, result.window
    skipped = ", ".join(f"{count:,} {reason}" for reason, count in given.skipped.items())
    text = f"Used {given.used:,} of {counted(given.records, 'record')}" + f" (skipped: {skipped})" * bool(skipped) + "."
    if window.start_date and window.end_date:
        text += f" Window: {window.start_date[:19].replace('T', ' ')} to {window.end_date[:19].replace('T', ' ')}."
    if given.columns:
        text += f" Columns: {', '.join(role if role == name else f'{role}={name}' for role, name in given.columns.items())}."
    yield text
