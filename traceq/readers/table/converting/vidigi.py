"""vidigi's event log. Events have free names and no station, but a type: queue, resource_use or resource_use_end."""

import re

import numpy as np

from traceq.readers.table.converting.events import ABANDON, ARRIVE, DEPART, IGNORE, START, Kinds
from traceq.readers.table.converting.rows import Rows, changes, merged
from traceq.readers.table.vocabulary import key_of
from traceq.trace import Codes

# In the order in which they follow each other at one instant.
_RELEASE, _QUEUE, _USE, _LEAVE, _OTHER = range(5)
_TYPES = {"resourceuseend": _RELEASE, "queue": _QUEUE, "resourceuse": _USE}
_VERB = re.compile(
    r"[\W_]+(?:begins?|starts?|started|ends?|ended|completed?|finished)$|^(?:start|begin|end)[\W_]+", re.I
)


def _likeliest(source: Codes, target: Codes, codes: int) -> Codes:
    """For each code, the target that it most often goes with as a source, or else itself."""
    pairs, counts = np.unique(source.astype(np.int64) << 32 | target, return_counts=True)
    home = np.arange(codes, dtype=np.int32)
    for pair in pairs[np.argsort(counts, kind="stable")].tolist():
        home[pair >> 32] = pair & 0xFFFFFFFF
    return home


def vidigi_kinds(rows: Rows) -> Kinds:
    """Give each event a station and a kind. A station is named for its resource_use event, and a queue leads to it."""
    types = np.array([_TYPES.get(key_of(name), _OTHER) for name in rows.names.pop("kind")])[rows.values.pop("kind")]
    types[(types == _OTHER) & rows.where("event", (key_of(name) == "depart" for name in rows.names["event"]))] = _LEAVE
    rows.values["type"] = types
    rows.skip(types == _OTHER, "event outside any visit", sound=True)
    rows.compact()
    rows.take(np.lexsort(rows.keys("event", "type", "time", "job", "replication")))
    types, event = rows.values.pop("type"), rows.values["event"]
    names, codes = merged([_VERB.sub("", name) or name for name in rows.names["event"]])
    station = codes[event]
    job = np.cumsum(changes(rows.keys("replication", "job"), len(rows)))
    resources = np.unique(station[types == _USE])

    # A release whose name matches no resource belongs to the one that was last taken.
    held = np.flatnonzero((types == _USE) | (types == _RELEASE))
    use, release = held[:-1], held[1:]
    pairs = (job[use] == job[release]) & (types[use] == _USE) & (types[release] == _RELEASE)
    home = _likeliest(station[release[pairs]], station[use[pairs]], len(names))
    home[resources] = resources
    station = np.where(types == _RELEASE, home[station], station)

    steps = np.flatnonzero(types != _RELEASE)
    this, following = steps[:-1], steps[1:]
    queued = (job[this] == job[following]) & (types[this] == _QUEUE)
    served = queued & (types[following] == _USE)
    home = _likeliest(station[this[served]], station[following[served]], len(names))
    station = np.where(types == _QUEUE, home[station], station)
    station[this[served]] = station[following[served]]

    # Events that the log leaves unsaid: the end of a wait that led to no service, and an arrival with no wait.
    waited, until = this[queued & ~served], following[queued & ~served]
    unqueued = np.setdiff1d(np.flatnonzero(types == _USE), following[served])
    kinds = np.concatenate(
        [
            np.array([DEPART, ARRIVE, START, IGNORE])[types],
            np.where(np.isin(station[waited], resources), ABANDON, DEPART),
            np.full(len(unqueued), ARRIVE),
        ]
    ).astype(np.int8)
    time = rows.values["time"]
    rows.values["station"], rows.names["station"] = station, names
    rows.take(np.concatenate([np.arange(len(rows)), waited, unqueued]))
    rows.values["time"] = np.concatenate([time, time[until], time[unqueued]])
    rows.skip(kinds == IGNORE, "event outside any visit", sound=True)
    return kinds
