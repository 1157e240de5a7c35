"""`--target`: the fewest servers that meet a goal, if a replay of the trace can be trusted to tell."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from traceq.analysis.results import Analysis
from traceq.comparison.baseline import Baseline
from traceq.comparison.scenarios import Target
from traceq.errors import TraceError
from traceq.models.changes import Changes
from traceq.notes import Note
from traceq.presentable import internal
from traceq.readers.options import EVERY_STATION
from traceq.stats.result import OK, Estimate

_MORE_LOSS = 1.05


@dataclass(frozen=True)
class Sizing:
    target: str
    station: str
    servers: int | None  # None: no number of servers there meets it, or none is recommended
    value: float | None
    steady_state: Estimate | None
    sound: bool  # false where a replay of this trace cannot be trusted
    goal: Target = internal()


def size(
    goal: Target, wanted: Sequence[Changes], baseline: Baseline, play: Callable[[Changes], Analysis], sound: bool
) -> tuple[Sizing, list[Changes], Changes]:
    """The answer; the scenarios that a reader needs of the search; and the one that was chosen."""
    base, before = wanted[0], baseline.analysis
    swept = [name for name in base.servers if len({changes.servers[name] for changes in wanted}) > 1]
    if len(swept) > 1 or len(wanted) > len({changes.servers.get(swept[0] if swept else "") for changes in wanted}):
        raise TraceError("--target varies the servers of one station. Give every other option a single value.")
    busiest = before.system.bottleneck or next(iter(before.stations))
    station = swept[0] if swept else busiest if len(before.stations) > 1 else EVERY_STATION
    judged, tried = station or busiest, dict[float, Changes]()
    if not sound:
        return Sizing(goal.text, judged, None, None, None, False, goal), list(wanted), base

    def meets(count: float) -> bool:
        tried[count] = replace(base, servers={**base.servers, station: count})
        found = play(tried[count])
        # Turning jobs away shortens any wait, and is no way to meet a target.
        kept = (
            goal.quantity in ("loss_rate", "service_level")
            or found.system.lost_share <= _MORE_LOSS * before.system.lost_share
        )
        # The trace shows how patient jobs are only up to its longest wait. Beyond, the replay would lose too few.
        patience_known = (found.system.wait.mean or 0) <= (before.system.wait.max or 0)
        kept &= goal.quantity != "loss_rate" or patience_known or bool(base.buffer or before.system.dropped)
        return kept and goal.met(goal.value(found, judged))

    if swept:
        enough = [count for count in sorted(changes.servers[station] for changes in wanted) if meets(count)]
        fewest = enough[0] if enough and enough[0] < math.inf else None
    else:
        widest = max(math.ceil(recording.work.width.max(initial=1)) for recording in baseline.recordings)
        fewest = _fewest(meets, widest, int(before.stations[judged].servers or 1))
        tried = {count: changes for count, changes in tried.items() if fewest is None or fewest - 1 <= count <= fewest}
    chosen = tried[fewest or max(tried)]
    servers, result = None if fewest is None else int(fewest), play(chosen)
    sizing = Sizing(goal.text, judged, servers, goal.value(result, judged), goal.estimate(result, judged), True, goal)
    return sizing, [tried[count] for count in sorted(tried)], chosen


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


def sizing_notes(sizing: Sizing) -> Iterator[Note]:
    """Whether the answer would hold on other traffic of the same kind."""
    if sizing.servers is None or (found := sizing.steady_state) is None:
        return
    if found.verdict != OK or not sizing.goal.met(found.high):
        why = f"the replay is {found.verdict.replace('_', ' ')} for an interval"
        if found.verdict == OK:
            why = "its steady-state interval reaches past the target"
        message = f"{sizing.servers} meets the target on this traffic, but {why}: another day's traffic may need more."
        yield Note("target_uncertain", message)
