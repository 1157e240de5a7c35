"""The reading of a table that has one time for each row."""

from collections.abc import Mapping

from traceq.readers.options import ReadOptions
from traceq.readers.table.choosing.label_roles import (
    add_named_labels,
    add_route,
    changing_label,
    event_column,
    follows_a_route,
)
from traceq.readers.table.choosing.roles import Roles
from traceq.readers.table.describing.column import Column
from traceq.readers.table.describing.times import Stamps
from traceq.readers.table.vocabulary import key_of


def reading_of_events(
    lead: Stamps, columns: list[Column], given: Mapping[str, Column], refused: set[str], options: ReadOptions
) -> Roles | None:
    """A row for each event; or with no events named, for each step that a job has completed."""
    roles = Roles({"time": lead.column, **given}, bare_clock=lead.bare_clock)
    roles.evidence[lead.column] = "the only stamp"
    if lead.date:
        roles.columns["time date"] = lead.date
    free = [column for column in columns if column not in roles.columns.values()]
    if any(column.repeats and "job" in column.named for column in free):  # a job has several events
        free = [column for column in free if not column.is_unique]
    add_named_labels(roles, free, {*given, *refused, "outcome"})
    if "job" not in {*roles.columns, *refused}:
        ids = [c for c in free if c.repeats and c not in roles.columns.values()]
        hinted = [
            column for column in ids if "job" in column.hints and not column.hints & {"station", "server", "never"}
        ]
        ids = hinted or [c for c in ids if 10 * c.codes.max() > len(c.texts) > 20 and "event" not in roles.columns]
        if job := max(ids, key=lambda column: column.codes.max(), default=None):
            roles.take("job", job, "an id that repeats")
    named = roles.columns.get("event")
    if not {*given, *refused} & {"event"} and not (options.event and named):
        event = event_column(roles, free, lead.times, {key_of(word): kind for word, kind in options.event.items()})
        roles.columns = {role: c for role, c in roles.columns.items() if role != "event" and c is not event}
        if event:
            roles.take("event", event, "its heading" if event is named else "its values")
        elif named and "station" not in {*roles.columns, *refused}:
            roles.take("station", named, "has many values, which are steps")
    add_route(roles, free, lead.times, lead.times, {*given, *refused})
    if "event" not in roles.columns:
        job = roles.columns.get("job")
        if job and "station" not in {*roles.columns, *refused} and (label := changing_label(job, free)):
            roles.take("station", label, "changes along a job's rows")
        station = roles.columns.get("station")
        if not (job and station and job.repeats):
            return None
        called_so = bool({"job", "station", "event"} & {*job.hints, *station.hints})
        called_so |= not job.homes[0][0].headed and station.form == "text" and lead.dated
        steps = station.heading.key.removesuffix("name") in (
            "activity",
            "concept",
            "step",
            "stage",
            "event",
            "action",
            "task",
        )
        roles.sure = "time" in given or (called_so and (steps or follows_a_route(job, station, lead.times)))
    elif "job" in roles.columns and "job" not in {*given, *roles.columns["job"].hints}:
        roles.sure = "event" in roles.columns["event"].named or bool(options.event)
    if "event" in roles.columns and "job" in roles.columns and not given:
        as_steps = {role: roles.columns[role].argument for role in ("time", "job")}
        roles.others.append({"column": as_steps | {"station": roles.columns["event"].argument, "event": "none"}})
    roles.solve(events=True)
    return roles
