"""Which column plays which role, and how the times that are there give those that are not."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from traceq.errors import TraceError
from traceq.notes import Note
from traceq.readers.options import ReadOptions
from traceq.readers.table.column import Column, describe, find_column
from traceq.readers.table.notation import choose_notation
from traceq.readers.table.numbers import read_numbers
from traceq.readers.table.presets import Preset, find_preset
from traceq.readers.table.vocabulary import DURATIONS, NO, OUTCOME_WORDS, STAMPS, YES, key_of, roles_named

# earlier stamp + duration = later stamp
RELATIONS = (("arrival", "wait", "start"), ("arrival", "response", "departure"), ("start", "service", "departure"))

# visits: arrival and departure. served: arrival and service time. begun: arrival and start. steps: start and
# departure of each step of a job. stays: start and departure alone. events: one row for each event.
Kind = Literal["visits", "served", "begun", "steps", "stays", "events"]


@dataclass(frozen=True)
class Sum:
    """target = stamp + sign * duration"""

    target: str
    stamp: str
    sign: int
    duration: str

    def __str__(self) -> str:
        return f"{self.target} = {self.stamp} {'+' if self.sign > 0 else '−'} {self.duration}"


@dataclass
class Roles:
    # Beside the public roles: "start date" and its like, for the date of one stamp, and some that presets use.
    columns: dict[str, Column]
    preset: Preset = field(default_factory=Preset)
    kind: Kind = "visits"
    sums: list[Sum] = field(default_factory=list)
    words: dict[str, str] = field(default_factory=dict)  # outcome or event word -> meaning
    notes: list[Note] = field(default_factory=list)


def choose_roles(columns: Sequence[Column], options: ReadOptions) -> Roles:
    sheet = columns[0].homes[0][0]
    refused = {role for role, name in options.column.items() if name == "none" and name not in sheet.header}
    given = {
        role: find_column(columns, name, f"--column {role}={name}")
        for role, name in options.column.items()
        if role not in refused
    }
    untaken = [c for c in columns if not any(c is taken for taken in given.values())]
    if preset := find_preset(sheet.header):
        marks = set(map(key_of, preset.marks.split()))
        by_key = {key_of(c.name): c for c in untaken if key_of(c.name) in marks or not _is_empty(c)}
        found = {role: by_key[key] for role, key in preset.headings() if key in by_key}
        roles = Roles(found, preset, words=dict(preset.words))
    elif not sheet.headed and not given:
        roles = _by_position(columns, options)
    else:
        roles = _by_name([column for column in untaken if not _is_empty(column)], given, refused)
    roles.columns = {role: column for role, column in (roles.columns | given).items() if role not in refused}
    roles.words |= _yes_or_no(roles.columns.get("outcome")) | {key_of(w) or w: m for w, m in options.event.items()}
    for earlier, duration, later in RELATIONS:  # a duration that the user names counts before a stamp that we found
        if duration in given and earlier in roles.columns and later not in given:
            roles.columns.pop(later, None)
    _solve(roles, columns, given)
    return roles


def _is_empty(column: Column) -> bool:
    whole = all(sheet.whole for sheet, _ in column.homes)
    return whole and bool(column.texts) and not column.filled


def _is_flag(column: Column) -> bool:
    return bool(column.filled) and {text.lower().removesuffix(".0") for text in column.filled} <= YES | NO


def _yes_or_no(column: Column | None) -> dict[str, str]:
    """What yes and no mean under a heading such as "abandoned" or "answered"."""
    meaning = OUTCOME_WORDS.get(column.heading.key) if column and _is_flag(column) else None
    if meaning in ("dropped", "abandoned"):
        return dict.fromkeys(YES, meaning) | dict.fromkeys(NO, "ignore")
    if column and meaning and column.heading.key in ("served", "answered", "handled"):
        return dict.fromkeys(YES, "ignore") | dict.fromkeys(NO, "abandoned")
    return {}


def _suits(role: str, column: Column) -> bool:
    """Whether the cells bear out what the heading suggests."""
    if role in (*STAMPS, *DURATIONS, "duration"):
        if OUTCOME_WORDS.get(column.heading.key) and _is_flag(column) and column.heading.key != "service":
            return False
        # Under so plain a name, cells that cannot be read are an error to report.
        plain = column.heading.key in (role, role + "time") and role != "service"
        return plain or column.form not in (("text",) if role in STAMPS else ("text", "date"))
    if role == "outcome":
        return column.heading.key == role or column.form in ("text", "blank")
    if role == "replication":
        return column.heading.key == role or len(set(column.texts)) <= len(column.texts) / 2
    if role == "date":
        # Mon and Tue are no dates, but their times must not be laid over each other unasked.
        return column.form in ("date", "number") or (column.form == "text" and len(set(column.filled)) > 1)
    return column.form == "number" if role in ("width", "size") else True


def _by_name(free: Sequence[Column], given: Mapping[str, Column], refused: set[str]) -> Roles:
    candidates: dict[str, list[tuple[int, Column]]] = {}
    for column in free:
        named = {role: rank for role, rank in roles_named(column.name).items() if _suits(role, column)}
        if column.heading.key == "service" and column.form == "text":
            named["station"] = 99
        if column.heading.key == "queuetime" and column.form == "date":
            named["arrival"] = 99
        if _yes_or_no(column):
            named["outcome"] = 99
        for role, rank in named.items():
            if role not in given and role not in refused:
                candidates.setdefault(role, []).append((rank, column))
    roles = Roles({})
    for role, ranked in candidates.items():
        least = min(rank for rank, _ in ranked)
        best = [
            column for rank, column in ranked if rank == least and not any(column is c for c in roles.columns.values())
        ]
        dates = [column for column in best if "date" in column.heading.key and "time" not in column.heading.key]
        if role in STAMPS and len(best) == 2 and len(dates) == 1 and dates[0].form in ("date", "number"):
            best = [column for column in best if column is not dates[0]]
            if best[0].form != "date":
                roles.columns[f"{role} date"] = dates[0]
        rival = next((column for column in best if column.texts != best[0].texts), None)
        if rival and role in ("arrival", "start", "departure", "station", "outcome", *DURATIONS):
            raise TraceError(
                f"{rival.homes[0][0].name}: both {best[0].title} and {rival.title} could be the {role}. "
                f"Pass --column {role}=NAME, or the column's position for NAME."
            )
        if best:
            roles.columns[role] = best[0]
    _settle_doubts(roles, given)
    return roles


def _settle_doubts(roles: Roles, given: Mapping[str, Column]) -> None:
    """Headings whose meaning depends on the other columns."""
    found = roles.columns

    def has(*names: str) -> bool:
        return any(name in found or name in given for name in names)

    queue = found.get("station")
    if queue and queue.heading.key == "queue" and queue.form == "number":
        del found["station"]
        message = (
            f'The numbers in {queue.title} may be lengths or names. If names, pass --column station="{queue.name}".'
        )
        roles.notes.append(Note("column_not_taken", message))
    if not has("time") and has("event") and not has("arrival", "start", "departure") and "date" in found:
        found["time"] = found.pop("date")
    if has("arrival", "start", "departure") and "event" in found and "time" not in given:
        if found["event"].heading.key in ("event", "action") and not has("arrival", "station"):
            found["station"] = found["event"]
        del found["event"]
    if (
        "event" in found
        and has(*DURATIONS, "duration")
        and not has("arrival", "start", "departure")
        and not any(key_of(text) in ("arrival", "arrive", "start") for text in found["event"].texts)
    ):
        del found["event"]
    if "time" in found and not has("event", "arrival"):
        role = "departure" if found["time"].heading.key == "timetimestamp" else "" if has("start") else "arrival"
        if role and not has(role):
            found[role] = found.pop("time")
            if role == "arrival":
                message = (
                    f"The times in {found[role].title} are taken as arrivals. If they were written as each visit "
                    f'ended, pass --column departure="{found[role].name}".'
                )
                roles.notes.append(Note("column_assumed", message))
    duration = found.pop("duration", None)
    if duration and not has("departure", "service", "response", "event"):
        if has("arrival") and not has("start", "wait"):
            raise TraceError(
                f"{duration.homes[0][0].name}: {duration.title} could be the service time or the whole stay. "
                f'Pass --column service="{duration.name}" or --column response="{duration.name}".'
            )
        found["service"] = duration
    elif duration and has("departure") and not has("arrival", "start", "service", "response"):
        found["response"] = duration


def _by_position(columns: Sequence[Column], options: ReadOptions) -> Roles:
    """Two columns of numbers with no header, where the values leave one reading."""
    name = columns[0].homes[0][0].name
    if len(columns) == 2 and all(column.form == "number" for column in columns):
        notation = choose_notation(name, columns, options)
        pairs = np.array([read_numbers(column.array, notation) for column in columns])
        first, second = pairs[:, (np.abs(pairs) < 1e30).all(axis=0)]
        numbered = len(first) < 10 or (np.diff(np.sort(first)) == 1).all()
        span = 0 if numbered else np.ptp(first)
        role = why = ""
        if span and (second < first).mean() > 0.5 and 0 < second.sum() < 1.5 * span * (options.servers_at("") or 1):
            role, why = "service", "most of its values are less than the arrival, so they are no departures"
        elif span and (second >= first).mean() > 0.99 and np.median(second - first) < span / 4:
            role, why = "departure", "as service times, its values would each outlast all the time gone by"
        if role:
            message = (
                f"There is no header. Column 1 is taken as the arrival and column 2 as the {role} time: {why}. "
                "Pass --column arrival=1 --column ROLE=2 to say otherwise."
            )
            return Roles({"arrival": columns[0], role: columns[1]}, notes=[Note("column_assumed", message)])
    if len(columns) == 1:
        raise TraceError(
            f"{name}: has one column, and a trace needs two times for each visit. "
            "For the mean of a series of numbers, use traceq estimate."
        )
    raise TraceError(
        f"{name}: has no header, and its values do not show what its {len(columns)} columns are. Name them by "
        "position, such as --column arrival=1 with --column departure=2 or --column service=2."
    )


def _solve(roles: Roles, columns: Sequence[Column], given: Mapping[str, Column]) -> None:
    """Set the kind of table and the sums that fill in its stamps, and drop the columns that are not needed."""
    found = roles.columns
    known = {role for role in STAMPS[:3] if role in found}
    unused = {*DURATIONS, "time", "event"}
    if "time" in found and "event" in found and (len(known) < 2 or "event" in given):
        roles.kind, unused = "events", {*STAMPS[:3], *DURATIONS, "outcome"}
    else:
        for earlier, duration, later in RELATIONS * 2:
            if duration in found and (earlier in known) != (later in known):
                forward = earlier in known
                roles.sums.append(Sum(later, earlier, 1, duration) if forward else Sum(earlier, later, -1, duration))
                known |= {earlier, later}
                unused.discard(duration)
        if known == {"arrival"} and "service" in found:
            roles.kind = "served"
            unused.discard("service")
        elif known == {"arrival", "start"}:
            roles.kind = "begun"
        elif known == {"start", "departure"}:
            roles.kind = "steps" if "job" in found and "station" in found else "stays"
        elif len(known) < 2:
            raise _too_few(columns, found)
        if "station" not in found:
            unused.add("job")
    roles.columns = {role: column for role, column in found.items() if role.split()[0] not in unused}


def _too_few(columns: Sequence[Column], found: Mapping[str, Column]) -> TraceError:
    times = [f"the {role} ({column.title})" for role, column in found.items() if role in (*STAMPS, *DURATIONS)]
    return TraceError(
        f"{columns[0].homes[0][0].name}: found {'only ' + ' and '.join(times) if times else 'no column of times'}. "
        f"{describe(columns)}\nPass --column arrival=NAME and one of --column departure=NAME, service=NAME or "
        "response=NAME; for one row per event, --column time=NAME --column event=NAME."
    )
