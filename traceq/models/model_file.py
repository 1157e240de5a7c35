"""Model files: TOML to a Network, with every key checked, and back."""

import difflib
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from traceq.errors import TraceError
from traceq.models.distributions import (
    KINDS,
    SHAPED,
    Distribution,
    constant,
    empirical,
    exponential,
    pareto,
    weibull_shape,
    weibull_variability,
)
from traceq.models.engine import DISCIPLINES
from traceq.models.network import Centre, JobClass, Network, Routing
from traceq.roster import Roster, name_in_cycle, time_in_cycle
from traceq.units import SECONDS

FORMAT_VERSION = 2  # a model that uses nothing of it is written as version 1
_MOST_STATIONS = 2000


class _Table:
    """A TOML table that knows its own path, for messages."""

    def __init__(self, data: Any, path: str, keys: Sequence[str] | None = None) -> None:
        self.path = path
        if not isinstance(data, Mapping):
            raise TraceError(f"{path}: must be a table, as in {path.rpartition('.')[2]} = {{ ... }}.")
        self.data = data
        for key in data:
            if keys is not None and key not in keys:
                raise self.error(key, f"is not known here. {_suggestion(key, keys)}")

    def at(self, key: str) -> str:
        return f"{self.path}.{key}" if self.path else key

    def error(self, key: str, problem: str) -> TraceError:
        return TraceError(f"{self.at(key)}: {problem}")

    def table(self, key: str, keys: Sequence[str] | None = None) -> "_Table":
        return _Table(self.data.get(key, {}), self.at(key), keys)

    def number(
        self, key: str, default: float | None = None, least: float = 0, whole: bool = False, endless: bool = False
    ) -> float:
        value = self.data.get(key, default)
        if value is None:
            raise self.error(key, f"is missing. Add {key} = NUMBER.")
        if endless and value in ("inf", math.inf):
            return math.inf
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        if not is_number or not least <= value < 1e100 or (whole and value % 1):
            kind, bound = "whole number" if whole else "number", "above 0" if 0 < least < 1 else f"from {least:g} up"
            raise self.error(key, f"is {value!r}. Write a {kind} {bound}{', or inf' if endless else ''}.")
        return float(value)

    def positive(self, key: str) -> float:
        return self.number(key, least=1e-100)

    def choice(self, key: str, choices: Sequence[str], default: str | None = None) -> str:
        value = self.data.get(key, default)
        if not isinstance(value, str) or value.lower() not in choices:
            raise self.error(
                key, f"is {'missing' if value is None else repr(value)}. {_suggestion(str(value), choices)}"
            )
        return value.lower()


def _suggestion(word: str, choices: Sequence[str]) -> str:
    close = difflib.get_close_matches(str(word), choices, 1)
    return f"Did you mean {close[0]}?" if close else f"Use one of {', '.join(choices[:20])}."


def _distribution(parent: _Table, key: str) -> Distribution:
    if not isinstance(parent.data[key], Mapping):
        if isinstance(parent.data[key], str):
            raise parent.error(
                key, 'must be a number (a constant) or a table, as in { distribution = "exponential", mean = 2 }.'
            )
        return constant(parent.number(key))
    kind = parent.table(key).choice("distribution", KINDS)
    keys = {
        "empirical": ["values"],
        "exponential": ["mean"],
        "deterministic": ["mean"],
        "uniform": ["mean", "deviation", "low", "high"],
    }
    table = parent.table(
        key, ["distribution", *keys.get(kind, ["mean", "deviation", *(["shape"] if kind in SHAPED else [])])]
    )
    if kind == "empirical":
        values = table.data.get("values")
        if not isinstance(values, list) or not values:
            raise table.error("values", "must be a list of numbers, as in values = [0.5, 1, 4].")
        return empirical(np.array([_Table({"values": value}, table.path).number("values") for value in values]))
    if "low" in table.data or "high" in table.data:
        table = parent.table(key, ["distribution", "low", "high"])
        low = table.number("low")
        high = table.number("high", least=low)
        return Distribution(kind, (low + high) / 2, (high - low) / 12**0.5)
    if kind == "deterministic":
        return constant(table.number("mean"))
    mean = table.positive("mean")
    if kind == "exponential":
        return exponential(mean)
    if "shape" in table.data:
        if "deviation" in table.data:
            raise table.error("shape", "and deviation each decide the other. Give one.")
        shape = table.number("shape", least={"erlang": 1, "pareto": 1.001}.get(kind, 0.06), whole=kind == "erlang")
        if kind == "pareto":
            return pareto(mean, shape)
        return Distribution(
            kind, mean, mean * math.sqrt(weibull_variability(shape) if kind == "weibull" else 1 / shape)
        )
    deviation = table.number("deviation", least=mean if kind == "hyperexponential" else 0)
    if kind == "uniform" and deviation * 3**0.5 > mean * (1 + 1e-9):
        raise table.error("deviation", f"would make some times negative. Write at most {mean / 3**0.5:.4g}.")
    if kind == "weibull" and deviation:
        weibull_shape((deviation / mean) ** 2)
    return Distribution(kind, mean, deviation)


def _routing(parent: _Table, key: str, stations: Sequence[str], complete: bool = False) -> Routing:
    given = parent.data.get(key, {})
    table = _Table({given: 1} if isinstance(given, str) else given, parent.at(key), stations)
    routing = {name: table.number(name) for name in table.data}
    total = sum(routing.values())
    if total > 1 + 1e-9 or (complete and total < 1 - 1e-9):
        raise parent.error(
            key,
            f"its probabilities sum to {total:g}. Make them sum to {'1' if complete else 'at most 1; the rest leave'}.",
        )
    return routing


def _by_period(parent: _Table, key: str, whole: bool) -> Roster | None:
    """A table such as `{ "09:00" = 4, "17:00" = 0 }`, or None if the key holds something else."""
    if not isinstance(parent.data.get(key), Mapping):
        return None
    table = parent.table(key)
    times = {time_in_cycle(str(start)): table.number(start, whole=whole) for start in table.data}
    cycles = {time and time[0] for time in times}
    if len(cycles) != 1 or not (cycle := cycles.pop()) or not any(times.values()):
        raise parent.error(key, 'needs times all like "09:00" or all like "Mon 09:00", and a value above 0.')
    marks, values = zip(*sorted((time[1], value) for time, value in times.items() if time), strict=True)
    return Roster(marks, values, cycle)


def _by_period_keys(roster: Roster, factor: float = 1) -> dict[str, float]:
    return {name_in_cycle(mark, roster.cycle): n * factor for mark, n in zip(roster.marks, roster.servers, strict=True)}


def _centre(parent: _Table, name: str, stations: Sequence[str], scale: float) -> Centre:
    table = parent.table(name, ["service", "servers", "buffer", "discipline", "routing", "transit", "patience"])
    roster = _by_period(table, "servers", whole=True)
    return Centre(
        name,
        _distribution(table, "service").scaled(scale) if "service" in table.data else None,
        max(roster.servers) if roster else table.number("servers", 1, least=1, whole=True, endless=True),
        table.number("buffer", math.inf, whole=True, endless=True),
        table.choice("discipline", DISCIPLINES, "fcfs"),
        _routing(table, "routing", stations),
        table.number("transit", 0) * scale,
        _distribution(table, "patience").scaled(scale) if "patience" in table.data else None,
        roster,
    )


def _job_class(parent: _Table, key: str, name: str, stations: Sequence[str], scale: float, place: int) -> JobClass:
    table = parent.table(
        key, ["rate", "interarrival", "users", "think_time", "enter", "backlog", "priority", "service", "routing"]
    )
    sources = [source for source in ("rate", "interarrival", "users") if source in table.data]
    if len(sources) != 1:
        raise TraceError(
            f"{table.path}: needs exactly one of rate (Poisson arrivals), interarrival, or users (a closed class)."
        )
    closed = sources == ["users"]
    if (misplaced := "backlog" if closed else "think_time") in table.data:
        raise table.error(misplaced, f"is only for {'an open class' if closed else 'a class with users'}. Remove it.")
    if pattern := _by_period(table, "rate", whole=False):
        gap = exponential(1 / pattern.mean)
        pattern = replace(pattern, servers=tuple(rate * gap.mean for rate in pattern.servers))
    elif closed:
        gap = _distribution(table, "think_time") if "think_time" in table.data else constant(0)
    else:
        gap = exponential(1 / table.positive("rate")) if sources == ["rate"] else _distribution(table, "interarrival")
        if not gap.mean:
            raise table.error("interarrival", "must have a mean above 0.")
    service, routing = table.table("service", stations), table.table("routing", stations)
    return JobClass(
        name,
        gap.scaled(scale),
        _routing(table, "enter", stations, complete=True) if "enter" in table.data else {stations[0]: 1.0},
        int(table.number("users", least=1, whole=True)) if closed else 0,
        int(table.number("backlog", 0, whole=True)),
        int(table.number("priority", place, whole=True)),
        {station: _distribution(service, station).scaled(scale) for station in service.data},
        {station: _routing(routing, station, stations) for station in routing.data},
        pattern,
    )


def network_from(data: Mapping[str, Any]) -> Network:
    if (version := _Table(data, "").number("version", 1, least=1, whole=True)) > FORMAT_VERSION:
        raise TraceError(
            f"version: is {version:g}, and this traceq reads models up to version {FORMAT_VERSION}. Upgrade traceq."
        )
    top = _Table(data, "", ["version", "time_unit", "stations", "arrivals", "classes"])
    scale = float(SECONDS[top.choice("time_unit", list(SECONDS))]) if "time_unit" in data else 1.0
    stations = top.table("stations")
    names = list(stations.data)
    if not 0 < len(names) <= _MOST_STATIONS:
        raise TraceError(
            f"stations: a model needs 1 to {_MOST_STATIONS:,} of them. Add a table such as [stations.cpu]."
        )
    if ("arrivals" in data) == bool(data.get("classes")):
        raise TraceError("arrivals: a model needs either [arrivals], or one [classes.NAME] for each class.")
    if "arrivals" in data:
        classes = [_job_class(top, "arrivals", "", names, scale, 0)]
    else:
        classes = [
            _job_class(top.table("classes"), name, name, names, scale, i)
            for i, name in enumerate(top.table("classes").data)
        ]
    network = Network(
        tuple(_centre(stations, name, names, scale) for name in names),
        tuple(classes),
        "s" if "time_unit" in data else None,
    )
    if network.varies and not network.unit:
        raise TraceError('time_unit: is missing, and times of day need it. Add time_unit = "s".')
    for job_class in classes:
        for centre, visits in zip(network.centres, network.visit_ratios(job_class), strict=True):
            if visits and job_class.service_at(centre) is None:
                raise TraceError(
                    f"stations.{centre.name}.service: is missing. "
                    f'Add service = {{ distribution = "exponential", mean = 1 }}.'
                )
    return network


def network_to(network: Network) -> dict[str, Any]:
    """The inverse of `network_from`, leaving out what is the default."""

    def centre_keys(centre: Centre) -> dict[str, Any]:
        keys: dict[str, Any] = {
            "servers": "inf" if centre.servers == math.inf else int(centre.servers),
            "buffer": None if centre.buffer == math.inf else int(centre.buffer),
            "discipline": None if centre.discipline == "fcfs" else centre.discipline,
            "transit": centre.transit or None,
            "service": centre.service and centre.service.to_toml(),
            "routing": dict(centre.routing) or None,
            "patience": centre.patience and centre.patience.to_toml(),
        }
        if centre.roster:
            keys["servers"] = {start: round(count) for start, count in _by_period_keys(centre.roster).items()}
        return {key: value for key, value in keys.items() if value is not None}

    def class_keys(job_class: JobClass, place: int) -> dict[str, Any]:
        if job_class.users:
            source: dict[str, Any] = {"users": job_class.users, "think_time": job_class.gap.to_toml()}
        elif job_class.pattern:
            source = {"rate": _by_period_keys(job_class.pattern, 1 / job_class.gap.mean)}
        else:
            source = (
                {"rate": 1 / job_class.gap.mean}
                if job_class.gap.kind == "exponential"
                else {"interarrival": job_class.gap.to_toml()}
            )
        keys = {
            "enter": next(iter(job_class.enter)) if len(job_class.enter) == 1 else dict(job_class.enter),
            "backlog": job_class.backlog or None,
            "priority": None if job_class.priority == place else job_class.priority,
            "service": {name: service.to_toml() for name, service in job_class.service.items()} or None,
            "routing": {name: dict(routing) for name, routing in job_class.routing.items()} or None,
        }
        return source | {key: value for key, value in keys.items() if value is not None}

    classes = {job_class.name: class_keys(job_class, i) for i, job_class in enumerate(network.classes)}
    return {
        "version": FORMAT_VERSION if network.varies or any(centre.patience for centre in network.centres) else 1,
        **({"time_unit": network.unit} if network.unit else {}),
        **({"arrivals": classes[""]} if list(classes) == [""] else {"classes": classes}),
        "stations": {centre.name: centre_keys(centre) for centre in network.centres},
    }
