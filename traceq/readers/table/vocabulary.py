"""The usual names of columns, outcomes and events."""

import re
import unicodedata
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

from traceq.trace import ABANDONED, COMPLETED, DROPPED, UNFINISHED
from traceq.units import SECONDS

STAMPS = ("arrival", "start", "departure", "time")
DURATIONS = ("wait", "service", "response")

# Within a role the earlier stem wins. "duration" is a service or a response time, as the other columns decide.
_STAMP_STEMS = {
    "arrival": "arrival arrive arrived arrives arriving arrivals arr enqueue enqueued enq submit submitted submission "
    "queued queuestart queueentry joined join joinedqueue entry enter entered checkin checkedin received created "
    "enabled opened in",
    "start": "servicestart servicestarted servicestarts servicebegin servicebegins startservice startofservice "
    "beginservice servestart serstart start started starts starting begin begins began dequeue dequeued deq answered "
    "called",
    "departure": "departure depart departed departs departures dep exit exited leave leaves left serviceend "
    "serviceends serviceended endservice endofservice serexit servicefinish servicecompletion completion complete "
    "completed finish finished finishing end ended ends ending done stop stopped checkout closed out",
}
_DURATION_STEMS = {
    "wait": "wait waiting waited waitinqueue waitinginqueue queuewait queuedelay queueingdelay queuingdelay queueing "
    "queuing inqueue wq",
    "service": "service serve svc processing execution exec handle handling burst activity inservice",
    "response": "response resp sojourn turnaround insystem system latency lengthofstay",
    "duration": "duration dur elapsed",
}
_LABEL_STEMS = {
    "job": "job case caseconceptname entity request req packet pkt ticket order call task transaction patient customer "
    "cust caller item id uid name",
    "station": "station activity conceptname node stage queue resource device step",
    "class": "class jobclass customerclass flow requesttype jobtype calltype customertype type category priority "
    "partition",
    "outcome": "outcome status result disposition finalstate state fate",
    "event": "event eventtype lifecycletransition lifecycle transition action",
    "replication": "replication replicate rep run trial",
    "width": "width processors procs ncpus",
    "size": "size bytes sizebytes packetsize",
    "date": "date day calldate visitdate",
}
_SUBJECT = "(?:job|task|customer|cust|patient|call|request|req|packet|actual)?"
_WHEN = "(?:at|on|date|time|stamp|ts|t|dt|utc|epoch|unix)"
# In a form, {} stands for any of the stems.
_STAMP_FORM = _SUBJECT + "(?:timeof|time|ts|t|date)?" + _SUBJECT + "({})" + f"{_WHEN}?" * 3
_DURATION_FORM = _SUBJECT + "(?:time|t)?({})(?:time|duration|length)?(?:inqueue)?"
_RULES = [
    *((role, stems, _STAMP_FORM) for role, stems in _STAMP_STEMS.items()),
    *((role, stems, _DURATION_FORM) for role, stems in _DURATION_STEMS.items()),
    ("wait", "queuetime qtime queueduration", "({})"),
    ("service", "runtime sertime talktime", "({})"),
    ("time", "time timestamp timetimestamp eventtime simtime datetime ts t clock when", "({})"),
    *((role, stems, "({})(?:id|name|no|nr|num|number)?") for role, stems in _LABEL_STEMS.items()),
]
_PATTERNS = [(role, stems.split(), re.compile(form.format("|".join(stems.split())))) for role, stems, form in _RULES]
# These are also nouns of their own: "activity" is a station, and only "activity time" a service time.
_NEED_A_SUFFIX = ("activity", "system")


@dataclass(frozen=True)
class Heading:
    """A column's name, taken apart."""

    key: str  # lower case, without spaces, punctuation or unit
    unit: Fraction | None = None
    pair: Fraction | None = None  # what the 3 of `3:20` counts, where the heading says so
    utc: bool = False


def key_of(text: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", text).casefold())


@lru_cache(4096)
def parse_heading(name: str) -> Heading:
    """`Wait (ms)`, `wait_ms`, `waitMs` and `Wait in milliseconds` all have the key "wait"."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name[:200])).casefold()
    aside = " ".join(re.findall(r"[(\[]([^)\]]*)", name))
    words = re.findall(r"[^\W_]+", re.sub(r"[(\[][^)\]]*", " ", name))
    units = [SECONDS[word] for word in re.findall(r"[^\W_]+", aside) if word in SECONDS]
    if len(words) > 1 and words[-1] in SECONDS:
        units.append(SECONDS[words.pop()])
        words = words[:-1] if len(words) > 1 and words[-1] == "in" and words[-2] != "time" else words
    if ":" in aside or "/" in aside:  # a layout such as h:mm, not a unit
        pair = {"h": Fraction(3600), "m": Fraction(60)}.get(aside.strip()[:1]) if ":" in aside else None
        return Heading("".join(words), None, pair, "utc" in aside)
    unit = units[0] if units else None
    return Heading("".join(words), unit, pair_in(unit), "utc" in aside or "utc" in words)


def pair_in(unit: Fraction | None) -> Fraction | None:
    """Under a heading in hours `3:20` is hours and minutes; in minutes or seconds it is minutes and seconds."""
    return Fraction(3600) if unit == 3600 else Fraction(60) if unit in (1, 60) else None


@lru_cache(4096)
def roles_named(name: str) -> dict[str, int]:
    """The roles that a heading suggests, each with a rank; lower is likelier."""
    key = parse_heading(name).key
    found: dict[str, int] = {}
    for role, stems, pattern in _PATTERNS:
        if (match := pattern.fullmatch(key)) and not (role in DURATIONS and key in _NEED_A_SUFFIX):
            found.setdefault(role, stems.index(match[1]))
    return found


def _meanings(table: dict[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, words in table.items() for word in words.split()}


_DROPPED = (
    "dropped drop lost loss rejected reject rejection refused blocked balk balked baulk baulked overflow discarded"
)
_ABANDONED = (
    "abandoned abandon abandonment renege reneged hang hangup hungup gaveup cancel cancelled canceled withdraw "
    "withdrawn lwbs leftwithoutbeingseen noshow unserved notserved missed"
)
OUTCOME_CODES = {"departure": COMPLETED, "dropped": DROPPED, "abandoned": ABANDONED, "unfinished": UNFINISHED}
OUTCOME_WORDS = _meanings(
    {
        "departure": "completed complete done ok success successful succeeded served service serviced finished "
        "answered agent handled resolved delivered departed completedsuccessfully completedfailed "
        "completedwalltimereached completedkilled",
        "dropped": _DROPPED,
        "abandoned": _ABANDONED,
        "unfinished": "unfinished incomplete pending waiting queued running inprogress inservice ongoing",
    }
)
EVENT_WORDS = _meanings(
    {
        "arrival": "arrival arrive arrived arrives arr a enqueue enqueued enq queued submit submitted schedule "
        "scheduled enter entered enterqueue joinqueue queueenter join joined in created",
        "start": "start started starts s begin begins servicestart startservice servicestarted servicebegin "
        "servicebegins beginservice enterservice dequeue dequeued deq running",
        "departure": "departure depart departed departs dep d end ended ends finish finished complete completed "
        "completion done exit leave leaves left out serviceend serviceends endservice servicecomplete",
        "dropped": _DROPPED,
        "abandoned": _ABANDONED,
    }
)
YES, NO = frozenset(("1", "true", "t", "yes", "y")), frozenset(("0", "false", "f", "no", "n"))
