"""The typical day or week, and intervals from whole days or weeks."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from traceq.analysis.metrics import GroupMetrics
from traceq.analysis.results import STEADY_KEYS, CyclicSteadyState, Groups, ProfileStep
from traceq.analysis.runs import Run
from traceq.errors import TraceError
from traceq.measure import totals
from traceq.measure.groupings import STATIONS, SYSTEM
from traceq.measure.sampling import sample_instants
from traceq.quantities import QUANTITIES
from traceq.roster import CYCLES, DAY, WEEK, name_in_cycle, recurring
from traceq.stats.cycles import FEWEST_CYCLES, across_cycles
from traceq.stats.result import TOO_SHORT, Estimate, Floats, Mask
from traceq.trace import Trace

_MOST_TOTALS = 3_000_000
_INSTANTS_A_STEP = 6


def profile_marks(trace: Trace, profile: str, every: float | None) -> tuple[float, Floats]:
    """The cycle of --profile, and the seconds into it at which its steps begin."""
    if profile not in CYCLES:
        raise TraceError(f"--profile {profile}: write day or week.")
    if not trace.clock.unit:
        raise TraceError("--profile: the trace does not say what its time unit is. Pass --time-unit.")
    step = 3600.0 if every is None else every
    if step < 60 or DAY % step:
        raise TraceError("--every: a profile needs steps of a minute or more that divide a day, such as 30m.")
    return CYCLES[profile], np.arange(0, CYCLES[profile], step)


def fits_in_memory(run: Run, metrics: Mapping[str, GroupMetrics], step: float) -> bool:
    groups = max(len(found.names) for found in metrics.values())
    return run.window.length / step * (groups + 2 * _INSTANTS_A_STEP * len(metrics[STATIONS].names)) < _MOST_TOTALS


class Cycles:
    """One run cut into the steps of each day or week. Arrays over them are [cycle, step]."""

    def __init__(self, run: Run, metrics: Mapping[str, GroupMetrics], cycle: float, marks: Floats) -> None:
        self.run, self.metrics, self.cycle, self.marks = run, metrics, cycle, marks
        trace, window = run.measurements.trace, run.window
        starts = recurring(trace.clock, window.start - cycle, window.end + cycle, cycle, marks)
        self.shape, self.edges = (len(starts) - 1, len(marks)), starts.ravel()[: starts.size - len(marks) + 1]
        self._tallies = run.measurements.tally(dict.fromkeys(metrics, self.edges), False)
        self.arrivals = self._tallies[SYSTEM].per_slice(totals.ARRIVALS).reshape(self.shape)
        self.observed = self._observed()

    def _observed(self) -> Mask:
        """The steps that the window covers; and on its first and last day, those in which nobody ever comes."""
        window, (begins, ends) = self.run.window, (self.edges[:-1], self.edges[1:])
        slack = (ends - begins) * (0.25 if self.run.measurements.trace.selected == (None, None) else 1e-9)
        inside = ((begins >= window.start - slack) & (ends <= window.end + slack)).reshape(self.shape)
        usual = (self.arrivals * inside).sum(axis=0) / np.maximum(inside.sum(axis=0), 1)
        quiet = (usual <= 0.002 * usual.sum()) & inside.any(axis=0)
        near = ((ends > window.start - DAY) & (begins < window.end + DAY)).reshape(self.shape)
        return inside | (quiet & near & (self.run.measurements.trace.selected == (None, None)))  # type: ignore[no-any-return]

    @property
    def counted(self) -> Mask:
        """The observed steps of the days that were open."""
        days = self.arrivals.reshape(-1, round(len(self.marks) * DAY / self.cycle))
        open_days = np.broadcast_to((days.sum(axis=1) > 0)[:, None], days.shape).reshape(self.shape)
        return self.observed & open_days  # type: ignore[no-any-return]

    @property
    def weekdays_differ(self) -> bool:
        """Whether whole days differ much in their arrivals, and mostly by the day of the week."""
        days = np.flatnonzero(self.observed.all(axis=1))
        if self.cycle != DAY or len(days) < 7:
            return False
        counts = self.arrivals[days].sum(axis=1)
        usual = (np.bincount(days % 7, counts) / np.maximum(np.bincount(days % 7), 1))[days % 7]
        return bool(usual.std() > max(0.15 * counts.mean(), 2 * counts.mean() ** 0.5, (counts - usual).std()))

    def terms(self, grouping: str) -> totals.Terms:
        """Each as [group, cycle, step]."""
        terms = self._tallies[grouping].terms(self.metrics[grouping].capacity)
        return {name: values.reshape(-1, *self.shape) for name, values in terms.items()}

    def profile(self, confidence: float, within: float | None) -> tuple[ProfileStep, ...]:
        """Each step with its intervals across the cycles."""
        counted, parts = self.counted, {grouping: self._parts(grouping, within) for grouping in (SYSTEM, STATIONS)}
        instants = np.linspace(self.edges[:-1], self.edges[1:], _INSTANTS_A_STEP, endpoint=False).T.ravel()
        instants = np.append(instants, self.edges[-1])
        present = {g: sample_instants(self.run.measurements, g, instants).present for g in parts}

        def estimates(grouping: str, step: int, group: int) -> dict[str, Estimate]:
            days, found = counted[:, step], {}
            for key, (top, bottom) in parts[grouping].items():
                most = 1.0 if key in ("utilization", "abandonment", "service_level") else np.inf
                found[key] = across_cycles(top[group, days, step], bottom[group, days, step], confidence, most)
            numbers = present[grouping][group].reshape(*self.shape, -1)[days, step]
            for percent in (50, 95):
                known = numbers.size and self.metrics[grouping].knows("mean_in_system")[group]
                value = float(np.percentile(numbers, percent)) if known else None
                found[f"p{percent}_in_system"] = Estimate(value, None, None, "none", TOO_SHORT)
            return found

        return tuple(
            ProfileStep(
                name_in_cycle(mark, self.cycle),
                int(counted[:, step].sum()),
                estimates(SYSTEM, step, 0),
                Groups(self.metrics[STATIONS].names, partial(estimates, STATIONS, step)),
            )
            for step, mark in enumerate(self.marks.tolist())
        )

    def _parts(self, grouping: str, within: float | None) -> dict[str, tuple[Floats, Floats]]:
        """Each quantity's numerator and denominator."""
        terms, metrics = self.terms(grouping), self.metrics[grouping]

        def known(key: str, values: Floats) -> Floats:
            return np.where(metrics.knows(key)[:, None, None], values, np.nan)

        parts = {}
        for key in ("arrival_rate", "utilization", "mean_in_system", "wait", "response"):
            top, bottom = QUANTITIES[key].parts(terms)
            parts[key] = known(key, top), bottom
        decided = terms["starts"] + terms["abandoned"] + terms["dropped"]
        parts["servers"] = terms["server_time"], terms["time"]
        parts["offered_load"] = terms["arrivals"] * metrics.values["service_time"][:, None, None], terms["time"]
        parts["abandonment"] = terms["abandoned"], decided
        if within is not None:
            level = np.full(len(metrics.names), within)
            late = self.run.measurements.exceeding(grouping, "wait", level, self.edges, False)
            parts["service_level"] = known("wait", terms["starts"] - late.reshape(-1, *self.shape)), decided
        return parts

    def steady_states(self, grouping: str, confidence: float) -> Mapping[str, CyclicSteadyState] | None:
        """By group. A batch runs from the quietest step of one cycle to that of the next, where the system is likeliest
        to be empty. With enough weeks, those are the batches, so that each has every weekday."""
        steps, present = len(self.marks), self.terms(SYSTEM)["present"][0]
        quietest = int(
            np.argmin(
                (present * self.observed).sum(axis=0) / np.maximum(self.observed.sum(axis=0), 1e-9)
                + 1e300 * ~self.observed.any(axis=0)
            )
        )
        count = self.shape[0] - 1
        whole = np.flatnonzero(self.observed.ravel()[quietest:][: count * steps].reshape(count, steps).all(axis=1))
        weekly = self.cycle == WEEK or len(whole) >= 7 * FEWEST_CYCLES
        size = 7 if weekly and self.cycle == DAY else 1
        whole = whole[: len(whole) // size * size]
        if len(whole) < 2:
            return None
        terms = {}
        for name, values in self.terms(grouping).items():
            batches = values.reshape(len(values), -1)[:, quietest:][:, : count * steps].reshape(-1, count, steps)
            terms[name] = batches[:, whole].reshape(len(values), len(whole) // size, -1).sum(axis=2)
        metrics = self.metrics[grouping]

        def of(group: int) -> CyclicSteadyState:
            found = {}
            for key in STEADY_KEYS:
                top, bottom = (values[group] for values in QUANTITIES[key].parts(terms))
                top = top if metrics.knows(key)[group] else top * np.nan
                found[key] = across_cycles(top, bottom, confidence, 1.0 if key == "utilization" else np.inf)
            return CyclicSteadyState("week" if weekly else "day", len(whole) // size, **found)

        return Groups(metrics.names, of)
