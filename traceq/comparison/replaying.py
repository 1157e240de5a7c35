"""`replay`: the recorded traffic on changed stations, beside what was measured."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from traceq.analysis.analyzing import analyze_trace
from traceq.analysis.assumptions.recording import threshold_note
from traceq.analysis.cycles import profile_marks
from traceq.analysis.options import AnalysisOptions
from traceq.analysis.results import Analysis
from traceq.comparison.baseline import Baseline, joined, order_in_words, replay_unchanged
from traceq.comparison.scenarios import Target, label
from traceq.comparison.sizing import Sizing, size, sizing_notes
from traceq.comparison.staffing import Plan, make_plan
from traceq.errors import TraceError
from traceq.measure.groupings import STATIONS
from traceq.models.changes import Changes, Rerun, rerun
from traceq.notes import Note, for_replay
from traceq.presentable import Presentable, internal, plain
from traceq.readers.options import EVERY_STATION
from traceq.stats.result import TOO_SHORT, Estimate
from traceq.stats.series import estimate
from traceq.stats.verdicts import judged_like
from traceq.trace import Trace

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Scenario:
    changes: str
    replayed: Analysis
    difference: Mapping[str, Estimate]  # replayed - baseline, job by job, of wait and response
    pairs: int  # jobs that completed in both


@dataclass(frozen=True, repr=False)
class Replay(Presentable):
    """What `replay` returns. `replayed` is the first scenario of the sweep, or the one that a target chose."""

    measured: Analysis
    replayed: Analysis
    changes: str
    difference: Mapping[str, Estimate]
    sweep: tuple[Scenario, ...]
    sizing: Sizing | None
    plan: Plan | None
    unchanged: Analysis | None  # a replay with nothing changed, where that is unlike the measurement
    notes: tuple[Note, ...]
    baseline: Analysis  # the replay with nothing changed, from which every difference is taken
    order_of_service: Mapping[str, str]  # by station, in words
    doubts: tuple[Note, ...] = internal()  # why the replay is a poor model of the system, if it is
    trace: Trace = internal()  # the visits of `replayed`

    def __repr__(self) -> str:
        return f"<Replay of {self.trace.name}: {'; '.join(scenario.changes for scenario in self.sweep)}>"

    def to_dict(self) -> dict[str, Any]:
        return {"schema": 1, **plain(self)}

    def to_frame(self) -> pd.DataFrame:
        """The system as measured, and in each scenario. `baseline.to_frame()` has the replay with nothing changed."""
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
    if goal and goal.within and options.within is None:
        options = replace(options, within=goal.within)
    measured = analyze_trace(trace, options)
    baseline = replay_unchanged(trace, measured, options)
    doubts = tuple(map(for_replay, _doubts(measured, baseline, goal, wanted[0])))
    played: dict[str, tuple[Scenario, Trace]] = {}

    def play(changes: Changes) -> tuple[Scenario, Trace]:
        if (name := label(changes)) not in played:
            reruns = [rerun(recording, changes) for recording in baseline.recordings]
            difference, pairs = _paired(baseline, reruns, measured.confidence)
            if (own := measured.system.steady_state.response).cause:
                difference = {key: judged_like(found, own) for key, found in difference.items()}
            whole = joined(reruns, trace)
            played[name] = Scenario(name, analyze_trace(whole, options), difference, pairs), whole
        return played[name]

    def analysed(changes: Changes) -> Analysis:
        return play(changes)[0].replayed

    plan = None
    if goal and options.profile and not doubts:
        plan, wanted = _planned(goal, wanted, measured, baseline, options)
        goal = None
    sizing, shown, chosen = size(goal, wanted, baseline, analysed, not doubts) if goal else (None, wanted, wanted[0])
    if plan:
        most = max(step.servers for step in plan.steps)
        sizing = Sizing(
            plan.target, plan.station, most, plan.goal.value(analysed(chosen), plan.station), None, True, plan.goal
        )
    if unknown := _unknown_limit(measured, [(changes, analysed(changes)) for changes in shown]):
        doubts += (unknown,)
        sizing, shown, chosen = size(goal, wanted, baseline, analysed, False) if goal else (None, shown, chosen)
    (first, replayed), orders = play(chosen), measured.assumptions.orders
    return Replay(
        measured=measured,
        replayed=first.replayed,
        changes=first.changes,
        difference=first.difference,
        sweep=tuple(play(changes)[0] for changes in shown),
        sizing=sizing,
        plan=plan,
        unchanged=baseline.analysis if baseline.misses else None,
        notes=(*doubts, *(sizing_notes(sizing) if sizing else ()), *replayed.notes),
        baseline=baseline.analysis,
        order_of_service={
            s.name: order_in_words(o, trace.classes) for s, o in zip(trace.stations, orders, strict=True)
        },
        doubts=doubts,
        trace=replayed,
    )


def _planned(
    goal: Target, wanted: list[Changes], measured: Analysis, baseline: Baseline, options: AnalysisOptions
) -> tuple[Plan, list[Changes]]:
    """The plan for the bottleneck, and the scenario that puts it to work."""
    trace, changes = measured.plot_data.trace, wanted[0]
    if len(wanted) > 1 or replace(changes, load={}) != Changes() or changes.load.keys() - {EVERY_STATION}:
        raise TraceError("A plan sets the servers itself. Beside --target and --profile, give at most one --load.")
    if baseline.recordings[0].users:
        raise TraceError("A plan is for open arrivals, and this system is closed. Leave out --profile.")
    cycle, marks = profile_marks(trace, options.profile or "", options.duration("every", trace))
    station, load = measured.system.bottleneck or next(iter(measured.stations)), changes.load.get(EVERY_STATION, 1.0)
    plan = make_plan(goal, measured, baseline.recordings[0], station, cycle, marks, load)
    return plan, [replace(changes, roster={station: plan.roster})]


def _doubts(measured: Analysis, baseline: Baseline, goal: Target | None, changes: Changes) -> Iterator[Note]:
    closed = baseline.recordings[0].users is not None
    # Gaps and shifts are replayed as they were, and so is a closed system whose users are known.
    harmless = {"gaps", "servers_vary", *(["closed_system"] if closed else [])}
    harmless |= {"idle_while_waiting"} if measured.assumptions.servers.effective else set()
    yield from (note for note in measured.assumptions.failures if note.code not in harmless)
    if (
        goal
        and goal.quantity in ("wait", "response", "service_level")
        and not measured.assumptions.failed("rounded_stamps")
    ):
        yield from filter(None, [threshold_note(measured.plot_data.trace, goal.within or goal.limit)])
    if goal and goal.quantity == "loss_rate" and not (measured.system.lost_share or changes.buffer):
        yield Note("no_losses", "The trace loses no job, so it cannot tell when one would be lost. Pass --buffer.")
    yield from filter(None, [baseline.note])


def _unknown_limit(measured: Analysis, replays: list[tuple[Changes, Analysis]]) -> Note | None:
    """If a queue forms at a station whose servers are only the most that were seen busy."""
    before, servers = measured.plot_data.metrics[STATIONS], measured.assumptions.servers
    queued = np.zeros(len(before.names), bool)
    for changes, replayed in replays:
        after = replayed.plot_data.metrics[STATIONS].terms
        chosen = np.array([bool({name, EVERY_STATION} & {*changes.servers, *changes.roster}) for name in before.names])
        queued |= ~chosen & (after["waiting"] - 2 * before.terms["waiting"] > 0.05 * after["present"].sum())
    if not (queued := queued & servers.from_peak & ~servers.idle).any():
        return None
    return Note(
        "servers_unknown",
        f"The trace shows no limit to the servers at {before.listing(queued)}. The replay takes the most that were "
        "seen busy, and a queue forms there. Pass --measured-servers with the true number, or inf.",
    )


def _paired(baseline: Baseline, reruns: list[Rerun], confidence: float) -> tuple[dict[str, Estimate], int]:
    """The change in wait and response of the jobs that arrived in the window and completed in both, and their count."""
    results, pairs = {}, 0
    for name in ("wait", "response"):
        runs = []
        for recording, before, after in zip(baseline.recordings, baseline.reruns, reruns, strict=True):
            counted = ~np.isnan(before.response + after.response) & recording.trace.window.holds(recording.work.release)
            change = (getattr(after, name) - getattr(before, name))[counted]
            if len(change):
                runs.append(np.where(np.abs(change) > max(map(abs, after.trace.span)) * 2.0**-44, change, 0.0))
        pairs = sum(map(len, runs))
        found = estimate(runs if len(runs) > 1 else runs[0], confidence, warmup="none", signed=True) if runs else None
        results[name] = found.plain() if found else Estimate(None, None, None, "none", TOO_SHORT)
    return results, pairs
