"""JMeter's results. Each request is to count once, though transactions and sub-samples repeat its time."""

import re

import numpy as np

from traceq.notes import Note, counted
from traceq.readers.table.converting.rows import Rows, changes
from traceq.readers.table.vocabulary import JMETER_TRANSACTION
from traceq.trace import Floats, Mask

_SHARE_AT_FULL_LOAD = 0.95


def keep_requests(rows: Rows, millisecond: float, step: float) -> tuple[int | None, list[Note]]:
    """Drop the rows that repeat others. Returns the number of users, where it is steady, and notes.

    `millisecond` and `step`, the last digit of the stamps, are in ticks.
    """
    values, notes = rows.values, []
    values["transaction"] = np.zeros(len(rows), np.bool_)
    if "message" in values:
        values["transaction"] = rows.where("message", (JMETER_TRANSACTION in text for text in rows.names["message"]))
        empty = rows.where("message", (f"{JMETER_TRANSACTION} : 0," in text for text in rows.names["message"]))
        rows.skip(empty, "transaction with no sample", sound=True)
        rows.compact()
        values = rows.values
    # JMeter names a sub-sample for its parent, as "Home-0", or else by its URL.
    labels = rows.names.get("class", [])
    parents = {labels[code] for code in np.unique(values["class"][~values["transaction"]])} if labels else set()
    parts = [re.sub(r"-\d+$", "", label) in parents - {label} or label.startswith("http") for label in labels]
    values["part"] = rows.where("class", parts) if labels else np.zeros(len(rows), np.bool_)
    if "thread" in values and _stamped_at_end(rows):
        values["arrival"], values["departure"] = 2 * values["arrival"] - values["departure"], values["arrival"]
        notes.append(
            Note(
                "column_assumed",
                "Each timeStamp is taken as its sample's end: as starts, a thread's samples would overlap.",
            )
        )

    # A transaction's elapsed time leaves out the pauses within it.
    values["end"] = values["departure"] + np.nan_to_num(values.get("idle", 0.0)) * millisecond
    rows.take(
        np.lexsort(
            [*rows.keys("class", "part"), ~values["transaction"], -values["end"], *rows.keys("arrival", "thread")]
        )
    )
    values = rows.values
    first = changes(rows.keys("thread"), len(rows))
    holds_next = np.append(
        ~first[1:]
        & (values["arrival"][1:] <= values["end"][:-1] + step)
        & (values["end"][1:] <= values["end"][:-1] + step + 50 * millisecond),
        False,
    )
    # One that is cut short as the test stops holds no sample, but others of its name do.
    label, holds_next = values.get("class", np.zeros(len(rows), np.int32)), holds_next & values["transaction"]
    holds_next |= (2 * np.bincount(label, holds_next) >= np.bincount(label, values["transaction"]))[label]
    holds_next &= not values["transaction"].all()  # then they were written in place of their samples
    rows.skip(values["transaction"] & holds_next, "transaction around other samples", sound=True)
    reach = _reach(np.where(values["transaction"], -np.inf, values["departure"]), first)
    rows.skip(values["part"] & (values["arrival"] < reach), "sub-sample", sound=True)
    rows.compact()

    users = _users(rows.values.get("threads", np.zeros(0)), notes)
    for role in ("thread", "message"):
        rows.names.pop(role, None)
    return users, notes


def _reach(ends: Floats, first: Mask) -> Floats:
    """The latest end among the earlier rows of each row's thread."""
    distinct, rank = np.unique(np.nan_to_num(ends, nan=-np.inf, neginf=-np.inf), return_inverse=True)
    lift = np.cumsum(first) * len(distinct)
    latest = distinct[np.maximum.accumulate(rank + lift) - lift]
    return np.where(first, -np.inf, np.roll(latest, 1))


def _stamped_at_end(rows: Rows) -> bool:
    """Whether sampleresult.timestamp.start was false. A thread makes one request at a time, which tells."""
    plain = ~rows.values["transaction"] & ~rows.values["part"]
    thread, stamp, end = (rows.values[role][plain] for role in ("thread", "arrival", "departure"))
    order = np.lexsort((end, stamp, thread))
    same, gap, elapsed = np.diff(thread[order]) == 0, np.diff(stamp[order]), (end - stamp)[order]
    as_starts, as_ends = (same & (gap < elapsed[:-1])).sum(), (same & (gap < elapsed[1:])).sum()
    return bool(as_starts >= 5 and as_ends <= as_starts / 10)


def _users(threads: Floats, notes: list[Note]) -> int | None:
    threads = threads[threads > 0]
    if not len(threads):
        return None
    most = int(threads.max())
    if (threads == most).mean() >= _SHARE_AT_FULL_LOAD:
        notes.append(Note("users_inferred", f"allThreads shows a closed load of {counted(most, 'user')}."))
        return most
    message = (
        f"allThreads varies from {threads.min():.0f} to {most}, so the number of users is unknown. "
        "Choose a steady stretch with --from and --to, and pass --users."
    )
    notes.append(Note("users_vary", message))
    return None
