"""`replay`: the recorded traffic on changed stations, beside what was measured."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from traceq.analysis.analyzing import analyze_trace
from traceq.analysis.options import AnalysisOptions
from traceq.analysis.results import Analysis
from traceq.comparison.scenarios import Target, label
from traceq.errors import TraceError
from traceq.models.changes import Changes, Rerun, job_times, rerun
from traceq.models.recording import Recording, record
from traceq.notes import Note
from traceq.presentable import Presentable, internal, plain
from traceq.readers.finish import join_runs
from traceq.readers.options import EVERY_STATION
from traceq.stats.result import OK, TOO_SHORT, Estimate
from traceq.stats.series import estimate
from traceq.stats.verdicts import judged_like
from traceq.trace import COMPLETED, Floats, Trace

if TYPE_CHECKING:
    import pandas as pd

_DRIFT = 0.05
_DIFFERS = Note(
    "replay_differs",
    "A replay with nothing changed misses the measured wait, so the real system is not plain first come, first served "
    "on those servers. Compare scenarios with that replay, not with the measurement.",
)


@dataclass(frozen=True)
class Scenario:
    changes: str
    replayed: Analysis
    difference: Mapping[str, Estimate]  # replayed - measured, job by job, of wait and response
    pairs: int  # jobs that completed in both


@dataclass(frozen=True)
class Sizing:
    target: str
    station: str
    servers: int | None  # None: no number of servers there meets it
    value: float | None
    steady_state: Estimate | None
    goal: Target = internal()


@dataclass(frozen=True, repr=False)
class Replay(Presentable):
    """What `replay` returns. `replayed` is the first scenario of the sweep, or the one that a target chose."""

    measured: Analysis
    replayed: Analysis
    changes: str
    difference: Mapping[str, Estimate]
    sweep: tuple[Scenario, ...]
    sizing: Sizing | None
    unchanged: Analysis | None  # a replay with nothing changed, where that is unlike the measurement
    notes: tuple[Note, ...]
    trace: Trace = internal()  # the visits of `replayed`

    def __repr__(self) -> str:
        return f"<Replay of {self.trace.name}: {'; '.join(scenario.changes for scenario in self.sweep)}>"

    def to_dict(self) -> dict[str, Any]:
        return {"schema": 1, **plain(self)}

    def to_frame(self) -> pd.DataFrame:
        """The system as measured, and in each scenario."""
        import pandas as pd

        rows = [{"scenario": "measured", **plain(self.measured.system)}]
        rows += [
            {"scenario": s.changes, **plain(s.replayed.system), "difference": plain(s.difference)} for s in self.sweep
        ]
        return pd.json_normalize(rows).drop(columns="number_in_system").set_index("scenario")


def replay_trace(trace: Trace, wanted: list[Changes], target: str | None, options: AnalysisOptions) -> Replay:
    """Replay each scenario; or with a target, search for the fewest servers that meet it."""
    goal = None if target is None else Target.parse(target, bool(trace.clock.unit))
    if goal and goal.statistic[0] == "p":
        options = replace(options, percentiles=True)
    recordings, measured = [record(run) for run in trace.runs()], analyze_trace(trace, options)
    before = [_measured_times(recording) for recording in recordings]

    def play(changes: Changes) -> tuple[Scenario, Trace]:
        reruns = [rerun(recording, changes) for recording in recordings]
        whole = reruns[0].trace
        if len(reruns) > 1:
            whole = replace(
                join_runs([r.trace for r in reruns]), replications=trace.replications, job_names=trace.job_names
            )
            whole = replace(whole, input=replace(whole.input, names=trace.input.names))
        difference, pairs = _paired(before, reruns, measured.confidence)
        if (own := measured.system.steady_state.response).cause:
            difference = {name: judged_like(found, own) for name, found in difference.items()}
        return Scenario(label(changes), analyze_trace(whole, options), difference, pairs), whole

    sizing = None
    if goal:
        played, (chosen, replayed), sizing = _size(goal, wanted, measured, recordings, play)
    else:
        played = [play(changes) for changes in wanted]
        chosen, replayed = played[0]
    unchanged = None if _faithful(recordings, before) else play(Changes())[0].replayed
    notes = (*replayed.notes, *([_DIFFERS] if unchanged else []), *_sizing_notes(sizing))
    sweep = tuple(scenario for scenario, _ in played)
    return Replay(
        measured, chosen.replayed, chosen.changes, chosen.difference, sweep, sizing, unchanged, notes, replayed
    )


def _measured_times(recording: Recording) -> tuple[Floats, Floats]:
    rows, first = recording.rows, recording.work.first
    done = (rows.outcome == COMPLETED) & recording.own
    if rows.job_outcome is not None:
        done[first[1:] - 1] &= rows.job_outcome[first[1:] - 1] == COMPLETED
    done[first[:-1]] &= recording.trace.window.holds(rows.arrival[first[:-1]])
    leave = rows.departure if rows.exit is None else np.fmax(rows.exit, rows.departure)
    return job_times(rows.arrival, rows.start, leave, done, first)


def _paired(
    before: list[tuple[Floats, Floats]], after: list[Rerun], confidence: float
) -> tuple[dict[str, Estimate], int]:
    results, pairs = {}, 0
    for i, name in enumerate(("wait", "response")):
        runs = []
        for times, run in zip(before, after, strict=True):
            change = (getattr(run, name) - times[i])[~np.isnan(run.response + times[1])]
            noise = max(map(abs, run.trace.span)) * 2.0**-44
            if len(change):
                runs.append(np.where(np.abs(change) > noise, change, 0.0))
        pairs = sum(map(len, runs))
        found = estimate(runs if len(runs) > 1 else runs[0], confidence, warmup="none", signed=True) if runs else None
        results[name] = found.plain() if found else Estimate(None, None, None, "none", TOO_SHORT)
    return results, pairs


def _faithful(recordings: list[Recording], before: list[tuple[Floats, Floats]]) -> bool:
    """A replay that changes nothing should give the trace back. Where it does not, differences mean less."""
    try:
        again = np.concatenate([rerun(recording, Changes()).wait for recording in recordings])
    except TraceError:
        return True
    seen = np.concatenate([wait for wait, _ in before])
    both = ~np.isnan(again + seen)
    if not both.any():
        return True
    ours, theirs = float(again[both].mean()), float(seen[both].mean())
    return abs(ours - theirs) <= _DRIFT * theirs + 1e-3 * float(np.nanmean(np.concatenate([r for _, r in before])))


Played = tuple[Scenario, Trace]


def _size(
    goal: Target,
    wanted: list[Changes],
    measured: Analysis,
    recordings: list[Recording],
    play: Callable[[Changes], Played],
) -> tuple[list[Played], Played, Sizing]:
    base = wanted[0]
    swept = [name for name in base.servers if len({changes.servers[name] for changes in wanted}) > 1]
    if len(swept) > 1 or len(wanted) > len({changes.servers.get(swept[0] if swept else "") for changes in wanted}):
        raise TraceError("--target varies the servers of one station. Give every other option a single value.")
    busiest = measured.system.bottleneck or next(iter(measured.stations))
    station = swept[0] if swept else busiest if len(measured.stations) > 1 else EVERY_STATION
    judged = station or busiest
    tried: dict[float, Played] = {}

    @cache
    def meets(count: float) -> bool:
        tried[count] = play(replace(base, servers={**base.servers, station: count}))
        found = tried[count][0].replayed
        # Turning jobs away shortens any wait, and is no way to meet a target.
        kept = goal.quantity == "loss_rate" or found.system.lost_share <= (1 + _DRIFT) * measured.system.lost_share
        return kept and goal.met(goal.value(found, judged))

    if swept:
        enough = [count for count in sorted(changes.servers[station] for changes in wanted) if meets(count)]
        fewest = enough[0] if enough and enough[0] < math.inf else None
    else:
        fewest = _fewest(
            meets,
            max(math.ceil(r.work.width.max(initial=1)) for r in recordings),
            int(measured.stations[judged].servers or 1),
        )
        # The answer, its neighbour below, and whether there is any are all that a reader needs of the search.
        tried = {count: played for count, played in tried.items() if fewest is None or fewest - 1 <= count <= fewest}
    chosen = tried[fewest or max(tried)]
    sizing = Sizing(
        goal.text,
        judged,
        None if fewest is None else int(fewest),
        goal.value(chosen[0].replayed, judged),
        goal.estimate(chosen[0].replayed, judged),
        goal,
    )
    return [tried[count] for count in sorted(tried)], chosen, sizing


def _fewest(meets: Callable[[float], bool], least: int, guess: int) -> float | None:
    if not meets(math.inf):
        return None
    low, high = least - 1, max(guess, least)
    while not meets(high):
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if meets(middle) else (middle, high)
    return high


def _sizing_notes(sizing: Sizing | None) -> list[Note]:
    if sizing is None or sizing.servers is None or (found := sizing.steady_state) is None:
        return []
    if found.verdict == OK and sizing.goal.met(found.high):
        return []
    why = f"the replay is {found.verdict.replace('_', ' ')} for an interval"
    if found.verdict == OK:
        why = "its steady-state interval reaches past the target"
    message = f"{sizing.servers} meets the target on this traffic, but {why}: another day's traffic may need more."
    return [Note("target_uncertain", message)]
