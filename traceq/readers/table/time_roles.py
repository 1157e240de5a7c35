"""The ways in which a table's columns could be the times of a visit, each with a score for its evidence.

A stamp scores for being used, more for a heading that names or hints at its role, and more again where a duration
equals its distance from another. Stamps that no heading names must keep their order.
"""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from itertools import combinations, pairwise, permutations, product

import numpy as np

from traceq.readers.table.column import Column
from traceq.readers.table.describing import NEARLY_ALL, Description, Lengths, Stamps, gap
from traceq.readers.table.roles import RELATIONS, Roles
from traceq.readers.table.vocabulary import DURATIONS, VISIT, roles_hinted

_USED, _NAMED, _HINTED, _GIVEN = 3.0, 4.0, 2.0, 20.0
_MOST_STAMPS = 7
_MOST_SPOILT = 0.2  # the share of rows that a guessed reading may leave with no arrival, or out of order
_BETWEEN = {(earlier, later): duration for earlier, duration, later in RELATIONS}


class TimeReadings:
    """`given` has the columns that the user named; with two times among them, only headings add to those."""

    def __init__(self, table: Description, given: Mapping[str, Column], refused: set[str]) -> None:
        self.table, self.given, self.refused = table, given, refused
        self.guessing = len(given.keys() & {*VISIT, *DURATIONS}) < 2
        stamps = [s for s in table.stamps if s.column not in given.values()]
        stamps = [
            s for s in stamps if len(s.seen) >= 10 or not s.column.named.keys() & {*DURATIONS} or _stamp_name(s.column)
        ]
        stamps = [s for s in stamps if _stamp_name(s.column) or not s.column.hints & {"other", "average"}]
        unnamed = set(VISIT).difference(*(s.column.named for s in stamps), *(s.date.named for s in stamps if s.date))
        stamps += [table.as_stamps(c) for c in table.columns if c.form == "text" and c.named.keys() & unnamed]
        fine = [s for s in stamps if s.family == "calendar" and not s.days_only and "duration" not in s.column.hints]
        # Beside dates and clock times, a number is a stamp only by a plain heading, and a day alone by any.
        likely = [s for s in stamps if s in fine or not fine or (s.days_only and s.column.hints & set(VISIT))]
        self.stamps = [s for s in stamps if _stamp_name(s.column) or (s.family and self.guessing and s in likely)]
        self.lengths = [
            found
            for found in table.lengths
            if found.column not in given.values()
            and not any(table.follows(s, own) for own in fine if own.column is found.column for s in fine)
        ]

    def ranked(self) -> list[Roles]:
        """Best first. Each has at least two of a visit's times, or its arrival and service time."""
        found = [reading for stamps in self._assignments() for reading in self._with_durations(stamps)]
        if not found and (lead := self.lone_stamp()):
            found = list(self._guesses(lead))
        return sorted(found, key=lambda reading: -reading.score)

    def lone_stamp(self) -> Stamps | None:
        """The likeliest, if the table has one time for each row."""
        for role in self.given.keys() & {"time", *VISIT}:
            return self._given_stamps(role)
        likely = [
            s for s in self.stamps if s.family == "calendar" or _stamp_name(s.column) or s.in_seconds or s.ascending
        ]
        likely = [s for s in likely if not s.column.hints & {"never", "duration", *DURATIONS} or _stamp_name(s.column)]
        return max(
            likely,
            key=lambda s: (
                "time" in s.column.named,
                _stamp_name(s.column),
                s.family == "calendar",
                not s.daily,
                s.ascending,
            ),
            default=None,
        )

    def _given_stamps(self, role: str) -> Stamps:
        column = self.given[role]
        return next((s for s in self.table.stamps if s.column is column), None) or self.table.as_stamps(column)

    def _assignments(self) -> Iterator[dict[str, tuple[Stamps, float]]]:
        """Stamps by role, each with the weight of its heading."""
        fixed = {role: (self._given_stamps(role), _GIVEN) for role in VISIT if role in self.given}
        for family in [found.family for found, _ in fixed.values() if found.family][:1] or ["calendar", "number"]:
            pool = [s for s in self.stamps if s.family in (family, "")]
            pool = sorted(pool, key=_promise, reverse=True)
            choices: list[list[tuple[Stamps, float] | None]] = []
            for role in VISIT:
                weights = [(s, _weight(role, s.column, [s.column for s in pool])) for s in pool[:_MOST_STAMPS]]
                free = [(s, w) for s, w in weights if w >= _NAMED or (self.guessing and s.family)]
                choices.append([fixed[role]] if role in fixed else [None] if role in self.refused else [None, *free])
            for chosen in product(*choices):
                stamps = {role: found for role, found in zip(VISIT, chosen, strict=True) if found}
                if stamps and self._in_order(list(stamps.values())):
                    yield stamps

    def _in_order(self, stamps: list[tuple[Stamps, float]]) -> bool:
        if len({s.column for s, weight in stamps if weight < _GIVEN}) < sum(weight < _GIVEN for _, weight in stamps):
            return False
        doubtful = [s for s, weight in stamps if weight < _NAMED and s.family == "number" and not _stamp_name(s.column)]
        if not all(s.varied or (s.in_seconds and s.column.hints & set(VISIT)) for s in doubtful):
            return False
        if doubtful and not any(s.ascending or s.in_seconds or weight >= _NAMED for s, weight in stamps):
            return False  # a price and the price with tax keep their order too
        if any(
            later in doubtful and later.whole and not earlier.whole for (earlier, _), (later, _) in pairwise(stamps)
        ):
            return False  # an id may grow with the time, but has no decimals
        for (earlier, before), (later, after) in pairwise(stamps):
            hinted = min(before, after) >= _HINTED and earlier.in_seconds
            test = self.table.keeps_order if hinted else self.table.follows
            if min(before, after) < _NAMED and not test(earlier, later):
                return False
            day_alone = later.days_only and not earlier.days_only and earlier.family == "calendar" and len(later.seen)
            if day_alone and after < _GIVEN and not self.table.keeps_order(earlier, later):
                return False  # its midnight is before the time that it should follow
        return True

    def _with_durations(self, weighted: dict[str, tuple[Stamps, float]]) -> Iterator[Roles]:
        """The stamps with each set of durations that could supply the rest: first by name, then by hint."""
        stamps = {role: found for role, (found, _) in weighted.items()}
        base = self._of_stamps(weighted)
        spare = [found for found in self.lengths if found.column not in base.columns.values()]
        unnamed = len(stamps) == 1 and max(weight for _, weight in weighted.values()) < _HINTED
        if unnamed and next(iter(stamps.values())) is not self.lone_stamp():
            return
        choices = [self._candidates(role, stamps, spare, base) for role in DURATIONS]
        for chosen in product(*choices):
            durations = {role: found for role, found in zip(DURATIONS, chosen, strict=True) if found}
            reading = base.with_columns({role: found.column for role, (found, _) in durations.items()})
            if not reading.solve() or not durations.keys() <= reading.columns.keys():
                continue
            if len({found.column for found, _ in durations.values()}) < len(durations):
                continue
            for role, (found, weight) in durations.items():
                # Of two that would do, the wait is taken before the service time, and that before the response.
                reading.score += _USED + weight - 1 - DURATIONS.index(role) / 100
                reading.evidence[found.column] = "its heading"
                reading.by_name &= weight > _HINTED
                if not found.unit and (unit := self._unit(stamps, found, base)):
                    reading.units[role] = unit
            if "wait" in durations and len(stamps) == 2 and "departure" in stamps and "start" not in self.given:
                # What is called the start is the arrival if the wait lies between it and the end.
                inside = self._lies_within(durations["wait"][0], *stamps.values())
                reading.score += inside * (
                    -10 if "start" in stamps else 4 * ("start" in stamps["arrival"].column.hints)
                )
            if "departure" not in stamps and not reading.by_name and reading.kind == "visits":
                ends = [s for s in self.stamps if "departure" in s.column.named and "departure" not in self.refused]
                reading.score -= 4 * any(self.table.keeps_order(next(iter(stamps.values())), end) for end in ends)
            reading.score -= sum(step.sign < 0 for step in reading.sums) / 2
            reading.sure &= reading.kind != "served" or reading.by_name  # waits are simulated only when asked for
            averages = ["average" in found.column.hints for found, _ in durations.values()]
            if any(averages) and (all(averages) or not base.pace):
                reading.sure &= len(stamps) > 1 or bool(self.given)  # its rows may be summaries
            spoilt = _try(reading, stamps, {role: found for role, (found, _) in durations.items()})
            # Under plain headings, bad rows are an error to report, unless other stamps fit a duration.
            reading.score -= (spoilt > _MOST_SPOILT) * (3 if reading.by_name else 8)
            if reading.kind == "served" and _is_log(stamps) and "servic" not in reading.columns["service"].heading.key:
                reading.score -= 6  # these are calls that took so long, not work to be simulated
            yield reading

    def _lies_within(self, lengths: Lengths, first: Stamps, last: Stamps) -> bool:
        """Whether it adds up with another to their distance, or is never longer though by chance it often would be."""
        totals = (
            Lengths(lengths.column, lengths.values + other.values, lengths.unit)
            for other in self.lengths
            if other is not lengths
        )
        if (lengths.values > 0).sum() > 2 and any(self.table.equals(first, last, total) for total in totals):
            return True
        values, gaps = lengths.values * float(lengths.unit or 1), gap(first, last)
        return bool(50 * np.sum(values > gaps) + 10 <= np.sum(values > np.roll(gaps, len(gaps) // 2)))

    def _of_stamps(self, weighted: dict[str, tuple[Stamps, float]]) -> Roles:
        stamps = {role: found for role, (found, _) in weighted.items()}
        lead = next(iter(stamps.values()))
        reading = Roles({role: found.column for role, found in stamps.items()}, bare_clock=lead.bare_clock)
        reading.pace = _pace(lead)
        reading.by_name = all(weight >= _NAMED for _, weight in weighted.values())
        reading.score = ("arrival" in stamps) + 1.5 * (lead.family == "calendar" and not lead.days_only)
        reading.score += 0.1 * ("departure" in stamps)
        for role, (found, weight) in weighted.items():
            if role == "arrival" and len(stamps) == 3 and "start" in found.column.hints:
                weight = max(weight, _HINTED)  # of three, the first is the arrival, though it be called a start
            reading.score += _USED + weight - (len(found.seen) < 0.3 * len(lead.seen) and weight < _NAMED)
            order = f"its order among {len(stamps)} stamps" if len(stamps) > 1 else "the only stamp"
            reading.evidence[found.column] = "its heading" if weight >= _NAMED else order
            if found.date:
                reading.columns[f"{role} date"] = found.date
        for lengths in self.lengths:
            self._weigh_equal(lengths, stamps, reading)
        spare = [s for s in self.stamps if s.family == lead.family and s not in stamps.values() and len(s.seen)]
        for role in (role for role, (_, weight) in weighted.items() if weight < _NAMED):
            reading.score -= 4 * any(_weight(role, s.column, [stamps[role].column]) >= _NAMED for s in spare)
        alike = [s for s in spare if s.in_seconds == lead.in_seconds][:_MOST_STAMPS]
        (role, last), free = list(stamps.items())[-1], [s for s in alike if "never" not in s.column.hints]
        if (said := last.column.hints & set(VISIT)) and role not in said and weighted[role][1] < _HINTED:
            # The end of a stage may be the start of the next, but the last stamp of all is what it is called.
            contrary = len(stamps) > 1 or "departure" in said
            reading.score, reading.sure = reading.score - 4 * contrary, not contrary or bool(reading.redundant)
        if len(stamps) > 1:  # of several that no heading tells apart, the first and the last bound the stay
            reading.score -= not lead.column.hints & set(VISIT) and any(self.table.follows(s, lead) for s in free)
            reading.score -= not said and any(self.table.follows(last, s) for s in free)
        wait_known = any("wait" in column.hints for column in reading.redundant)
        if not (reading.by_name or wait_known) and any(
            self.table.equals(s, lead, x) for s in alike for x in self.lengths
        ):
            reading.score -= 12  # a duration runs up to its first stamp, so the visit began before that
        if "departure" in stamps and len(stamps) > 1 and not gap(*list(stamps.values())[-2:]).any():
            reading.score -= 12  # an end that repeats the stamp before it says nothing, so a duration is better
        if "arrival" in stamps and "abandoned" not in {*self.given, *self.refused} and self.guessing:
            self._add_abandoned(stamps, reading)
        return reading

    def _weigh_equal(self, lengths: Lengths, stamps: dict[str, Stamps], reading: Roles) -> None:
        """A duration that is the difference of two of the stamps confirms them, and may give their unit."""
        says = lengths.column.hints & set(DURATIONS)
        pairs = sorted(combinations(stamps, 2), key=lambda pair: _BETWEEN[pair] not in says)
        for earlier, later in pairs if lengths.column not in reading.columns.values() else ():
            if not (factor := self.table.equals(stamps[earlier], stamps[later], lengths)):
                continue
            role, timed = _BETWEEN[earlier, later], stamps[earlier].in_seconds
            reading.score += 4 if role in says else -1 if says else 1
            reading.evidence[lengths.column] = f"equals {later} − {earlier}"
            reading.redundant[lengths.column] = factor if timed else None
            if lengths.unit and not timed and not reading.by_name and lengths.unit / factor <= 86400:
                reading.units |= dict.fromkeys(stamps, lengths.unit / factor)
            endless = np.isnan(stamps[later].times) & np.isnan(stamps.get("departure", stamps[later]).times)
            wanted = role == "wait" and self.guessing and "wait" not in self.refused
            if wanted and (timed or factor == 1) and (endless & (lengths.values > 0)).any():
                reading.columns["patience"] = lengths.column
                reading.units |= {"patience": factor} if timed else {}
            return

    def _add_abandoned(self, stamps: dict[str, Stamps], reading: Roles) -> None:
        """A stamp that is filled only where the start is blank is the time of giving up."""
        served = np.isfinite(stamps.get("start", stamps.get("departure", stamps["arrival"])).times)
        for found in self.stamps:
            filled, hinted = np.isfinite(found.times), "abandoned" in found.column.hints
            if found.column in reading.columns.values() or found.family != stamps["arrival"].family or not filled.any():
                continue
            in_order = self.table.keeps_order if hinted else self.table.follows
            if (hinted or "start" in stamps) and np.mean(served[filled]) < 0.05 and in_order(stamps["arrival"], found):
                reading.columns["abandoned"], reading.score = found.column, reading.score + 1 + hinted
                reading.evidence[found.column] = "filled only where the start is blank"
                return

    def _candidates(
        self, role: str, stamps: dict[str, Stamps], spare: list[Lengths], base: Roles
    ) -> list[tuple[Lengths, float] | None]:
        if role in self.given:
            return [None, (self.table.as_lengths(self.given[role]), _GIVEN)]
        found: list[tuple[Lengths, float] | None] = [None]
        unreadable = [c for c in self.table.columns if c.form in ("text", "date", "blank") and role in c.named]
        for lengths in [*spare, *map(self.table.as_lengths, unreadable)] if role not in self.refused else ():
            column = lengths.column
            weight = _weight(role, column, [other.column for other in spare])
            if "duration" in column.hints and role in self._plain_duration(stamps, spare):
                weight = _NAMED - 0.5 if "duration" in column.named else _HINTED - 0.01
                weight -= role == "service" and "response" in self._plain_duration(stamps, spare) and _is_log(stamps)
            if _is_first_response(column, [other.column for other in spare]):
                weight = _HINTED if role == "wait" else 0.0
            named = weight > _HINTED
            if (named or (weight > 0 and self.guessing)) and self._usable(lengths, role, named, stamps, base):
                found.append((lengths, weight))
        return sorted(found, key=lambda entry: -entry[1] if entry else -np.inf)[:4]

    def _plain_duration(self, stamps: dict[str, Stamps], spare: list[Lengths]) -> tuple[str, ...]:
        """What a column that is only called "duration" could be."""
        if "departure" in stamps:
            return ("response",) if len(stamps) == 1 else ()
        started = "start" in stamps or "wait" in self.given or any("wait" in other.column.hints for other in spare)
        return ("service",) if started else ("service", "response")

    def _usable(self, lengths: Lengths, role: str, named: bool, stamps: dict[str, Stamps], base: Roles) -> bool:
        """Not if a stamp says the same more exactly; nor, unless its heading is plain, if it does not fit."""
        earlier, later = next(pair for pair, duration in _BETWEEN.items() if duration == role)
        if earlier in stamps and later not in stamps and self.guessing:
            others = [s for s in self.stamps if s not in stamps.values() and s.family == stamps[earlier].family]
            others = [s for s in others if later not in self.refused and _weight(later, s.column, []) >= 0]
            if any(self.table.equals(stamps[earlier], s, lengths) for s in others[:_MOST_STAMPS]):
                return False
        if later in stamps and earlier not in stamps and self.guessing:
            others = [
                s for s in self.stamps if s.family == stamps[later].family and _weight(earlier, s.column, []) > -4
            ]
            others = [
                s for s in others if earlier not in self.refused and (role == "response" or s not in stamps.values())
            ]
            if any(self.table.equals(s, stamps[later], lengths) for s in others[:_MOST_STAMPS]):
                return False
        values = lengths.values[np.isfinite(lengths.values)]
        if not named and (not len(values) or np.mean(values >= 0) < NEARLY_ALL or lengths.column in base.redundant):
            return False
        first, last = next(iter(stamps.values())), next(reversed(stamps.values()))
        within = stamps.keys() == {"arrival", "departure"}
        if named and (base.by_name or first is last or within):
            return not (
                within and first.in_seconds and not lengths.unit and self.table.equals(first, last, lengths, 0.5)
            )
        if role == "response" and stamps.keys() == {"start", "departure"} and not named:
            return False  # too little to move the arrival on
        if not within and (role != "response" or first is last):
            return True
        unit = lengths.unit or self._unit(stamps, lengths, base)
        excess = (lengths.values * float(unit or 1) - gap(first, last)) * (1 if within else -1)
        return bool(unit) == first.in_seconds and bool(np.sum(excess > 1e-6) <= (1 - NEARLY_ALL) * len(values))

    def _unit(self, stamps: dict[str, Stamps], lengths: Lengths, base: Roles) -> Fraction | None:
        """Of a duration that states none: that in which it adds up with another, that of a confirmed one, or
        that in which it is a part of the stay."""
        first, last = next(iter(stamps.values())), next(reversed(stamps.values()))
        for other in self.lengths if first.in_seconds and first is not last else ():
            total = Lengths(lengths.column, lengths.values + other.values, None)
            if other is not lengths and not other.unit and (unit := self.table.equals(first, last, total)):
                return unit
        bare = {base.redundant.get(other.column) for other in self.lengths if not other.unit} - {None}
        if len(bare) == 1:
            return bare.pop()
        return self.table.part_of(first, last, lengths) if first.in_seconds and first is not last else None

    def _guesses(self, lead: Stamps) -> Iterator[Roles]:
        """With one stamp and no heading to go by, any amount could be a duration. These can only be offered, unless
        one alone is called a time: a log's rows then last that long."""
        spare = [x for x in self.lengths if x.column is not lead.column and not (x.values < 0).any() and not _is_id(x)]
        spare = [x for x in spare if "never" not in x.column.hints]
        timely = [x.column for x in spare if x.unit or x.column.is_timely]
        columns = timely + [x.column for x in spare if len(spare) <= 3 and x.column not in timely]
        evident = len(timely) == 1 and roles_hinted(timely[0].name) - {"job", "station"} == {"time"}
        evident &= lead.in_seconds and not lead.column.heading.unit and not self.given
        singles = [{role: column} for role in ("response", "service", "wait") for column in columns[:3]]
        pairs = [{"wait": a, "service": b} for a, b in permutations(columns[:2][::-1], 2)]
        for place, found in enumerate([*singles[:2], *pairs, *singles[2:]]):
            reading = Roles({"arrival": lead.column, **found}, sure=evident and not place, by_name=False)
            reading.score, reading.pace = reading.sure * _USED, _pace(lead)
            if not found.keys() & self.refused and reading.solve():
                yield reading


def _try(reading: Roles, stamps: Mapping[str, Stamps], durations: Mapping[str, Lengths]) -> float:
    """Set the reading's means. Returns the share of the sample's rows that it would make bad records."""
    lead = next(iter(stamps.values()))
    times = {role: gap(lead, found) for role, found in stamps.items()}
    units = {role: found.unit or reading.units.get(role) for role, found in durations.items()}
    for step in reading.sums:
        lengths = durations[step.duration].values * float(units[step.duration] or 1)
        times[step.target] = times[step.stamp] + step.sign * lengths
    arrival = times.get("arrival", times.get("start"))
    assert arrival is not None
    for name, role in (("wait", "start"), ("stay", "departure")):
        if role in times and times[role] is not arrival and np.isfinite(spans := times[role] - arrival).any():
            reading.means[name] = float(spans[np.isfinite(spans)].mean())
    # Among numbers, a lead of 0 is no blank.
    judged = np.isfinite([found.times for found in (stamps.values() if lead.family == "calendar" else [lead])]).any(0)
    spoilt = np.isnan(arrival)
    if "service" in durations and "departure" in times:
        spoilt |= np.isnan(times["departure"]) & (durations["service"].values > 0) & ("wait" in durations)
    if all(units.values()) == lead.in_seconds or not units:
        in_turn = [times[role] for role in VISIT if role in times]
        spoilt |= (np.diff(in_turn, axis=0) < -1).any(axis=0)
    return float(spoilt[judged].mean()) if judged.any() else 0.0


def _pace(stamps: Stamps) -> float:
    steps = np.diff(np.unique(stamps.seen))
    return float(np.median(steps)) if len(steps) and stamps.in_seconds else 0.0


def _is_log(stamps: Mapping[str, Stamps]) -> bool:
    """Whether real times say only when each row happened. A simulator's input has arrivals, and the work they bring."""
    return all(found.in_seconds and not found.column.named.keys() & set(VISIT) for found in stamps.values())


def _promise(stamps: Stamps) -> tuple[bool, ...]:
    """The order in which columns are tried as stamps, where there are too many."""
    column = stamps.column
    return _stamp_name(column), stamps.family == "number" and column.is_timely, bool(column.hints & set(VISIT))


def _is_first_response(column: Column, others: list[Column]) -> bool:
    """At a help desk the "response time" ends as work begins, and the time to resolve is the whole stay."""
    resolution = any({"response", "departure"} <= other.hints or "resolve" in other.heading.words for other in others)
    return "response" in column.heading.words and (resolution or "first" in column.heading.words)


def _is_id(found: Lengths) -> bool:
    """By its heading, or because its values count up from 0 or 1."""
    distinct = np.unique(found.values[np.isfinite(found.values)])
    counts = len(distinct) > 20 and distinct[0] <= 1 and (np.diff(distinct) == 1).all()
    return not found.column.is_timely and (bool(counts) or "job" in found.column.hints)


def _stamp_name(column: Column) -> bool:
    return bool(column.named.keys() & {*VISIT, "time"})


def _weight(role: str, column: Column, rivals: list[Column]) -> float:
    """How far a heading speaks for a role. Of the headings that name it, only the plainest counts in full."""
    if role in column.named:
        plainest = min(rival.named.get(role, np.inf) for rival in [column, *rivals])
        return _NAMED if column.named[role] == plainest else _HINTED
    if "time" in column.named and role in VISIT:
        at_end = column.heading.key == "timetimestamp"
        if role == ("departure" if at_end else "arrival"):
            return _NAMED if at_end else _HINTED
    if "never" in column.hints or (role in VISIT and "duration" in column.hints):
        return -4.0
    others = column.hints & set(VISIT if role in VISIT else DURATIONS)
    if role == "start" and (others == {"departure"} or "arrival" in column.named):
        return -3.5  # a ticket that is resolved, and later closed, has not waited until then
    return _HINTED if role in others else -1.5 if others or (role in VISIT and "abandoned" in column.hints) else 0.0
