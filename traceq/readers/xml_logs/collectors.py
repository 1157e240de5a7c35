"""Which elements of an XML log are rows, and which of their attributes are columns."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

from traceq.readers.table.vocabulary import JMETER_TRANSACTION


class Element(NamedTuple):
    tag: str
    attributes: dict[str, str]
    line: int


class Collector(ABC):
    """Is shown each element as it closes, and adds to `rows`: a row's cells, and its line."""

    columns: ClassVar[Mapping[str, str]]  # heading -> attribute. The first is a time
    may_be_open: ClassVar[bool] = True  # its program writes it as it runs, so the last tags may be missing

    def __init__(self) -> None:
        self.rows: list[tuple[list[str], int]] = []

    @abstractmethod
    def close(self, element: Element, parents: list[Element]) -> None:
        """`parents` are the elements that are still open, the root first."""

    def add(self, attributes: Mapping[str, str], line: int) -> None:
        self.rows.append(([attributes.get(name, "") for name in self.columns.values()], line))


class XesEvents(Collector):
    """A trace's events are added once it closes, since its name may come after them."""

    columns: ClassVar = {
        "timestamp": "time:timestamp",
        "case": "case",
        "activity": "concept:name",
        "lifecycle": "lifecycle:transition",
    }
    may_be_open = False

    def __init__(self) -> None:
        super().__init__()
        self._events: list[Element] = []
        self._traces = 0

    def close(self, element: Element, parents: list[Element]) -> None:
        if element.tag == "event":
            self._events.append(element)
        elif element.tag == "trace":
            self._traces += 1
            case = element.attributes.get("concept:name") or f"trace {self._traces}"
            for event in self._events:
                self.add({"lifecycle:transition": "complete", **event.attributes, "case": case}, event.line)
            self._events = []
        elif parents and parents[-1].tag in ("trace", "event") and "key" in element.attributes:
            parents[-1].attributes[element.attributes["key"]] = element.attributes.get("value", "")


class JMeterSamples(Collector):
    """Under the headings of JMeter's CSV. A sample within another is a part of it, unless that is a transaction."""

    columns: ClassVar = {
        "timeStamp": "ts",
        "elapsed": "t",
        "label": "lb",
        "responseCode": "rc",
        "responseMessage": "rm",
        "threadName": "tn",
        "success": "s",
        "bytes": "by",
        "allThreads": "na",
        "IdleTime": "it",
    }

    def close(self, element: Element, parents: list[Element]) -> None:
        around = (parent.attributes.get("rm", "") for parent in parents[1:])
        if element.tag in ("httpSample", "sample") and all(text.startswith(JMETER_TRANSACTION) for text in around):
            self.add(element.attributes, element.line)


class SumoTrips(Collector):
    columns: ClassVar = {name: name for name in ("depart", "departDelay", "arrival", "id", "vType", "departLane")}

    def close(self, element: Element, parents: list[Element]) -> None:
        if element.tag == "tripinfo":
            self.add(element.attributes, element.line)
