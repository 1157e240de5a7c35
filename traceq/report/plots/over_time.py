"""Pictures with time along the x axis."""

from __future__ import annotations

from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from traceq.analysis.results import Analysis
from traceq.measure import totals
from traceq.measure.measurements import CLASSES, SYSTEM
from traceq.report.plots import style
from traceq.report.plots.style import BLUE, INK, ORANGE, PALE, RED, SKY, Picture, literal
from traceq.report.wording import nouns, words_for
from traceq.units import show_rate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_FLOWS = 5


def focus(result: Analysis) -> str:
    """The station that the pictures of one station show."""
    return result.system.bottleneck or next(iter(result.stations))


def at_focus(result: Analysis) -> str:
    return f" at {literal(focus(result))}" * (len(result.stations) > 1) + ", first run" * (result.replications > 1)


def _number_present(result: Analysis, ax: Axes) -> None:
    views, station = result._views, result.stations[focus(result)]
    course = views.number_present(focus(result))
    x = style.time_axis(ax, views.trace.clock, course.edges)
    top = float(course.mean.max())
    if course.extremes:
        least, greatest = (np.append(values, values[-1]) for values in course.extremes)
        ax.fill_between(x, least, greatest, step="post", color=SKY, alpha=0.55, linewidth=0.4, label="least to most")
        top = float(greatest.max())
    style.steps(ax, x, course.mean, color=BLUE, linewidth=0.8 if station.arrivals > 200 else 1.5, label="mean")
    if warmup := station.steady_state.warmup.time:
        cut = np.interp(course.edges[0] + warmup, course.edges, x)
        ends = (x[0] + x[-1] - cut, x[-1]) if station.steady_state.warmup.method == "end-of-run" else (x[0], cut)
        ax.axvspan(*ends, color=PALE, zorder=0, label="warm-up")
    if course.drops.any():
        times = ((x[:-1] + x[1:]) / 2)[course.drops > 0]
        ax.plot(times, np.full(len(times), 1.05 * (top or 1)), "|", color=RED, markersize=5, label="drops")
    what = "present" if station.mean_in_system is not None else "waiting" if station.wait.count else "in service"
    ax.set_ylabel(f"{nouns(result)[1]}s")
    ax.yaxis.get_major_locator().set_params(integer=top >= 1)  # type: ignore[call-arg]
    style.headroom(ax, 1.05 * top)
    style.titled(ax, f"Number {what}{at_focus(result)}")
    style.legend(ax, ncols=4, columnspacing=1, handlelength=1.3)


def _throughput(result: Analysis, ax: Axes) -> None:
    views, words, (_, job, kind) = result._views, words_for(result), nouns(result)
    in_bits = views.trace.packets and bool(result.system.bytes_per_second)
    field, most = totals.BYTES if in_bits else totals.COMPLETIONS, int(np.clip(result.system.completions / 30, 4, 128))
    edges, whole = views.over_time(SYSTEM, field, most)
    if in_bits:
        number, unit = show_rate(8 * float(whole.max())).split()
        scale, label = float(number) / (float(whole.max()) or 1), f"delivered ({unit})"
    else:
        scale, label = words.seconds_per, f"{job}s completed per {words.per or 'unit of time'}"
    style.steps(
        ax, style.time_axis(ax, views.trace.clock, edges), whole[0] * scale, color=INK, linewidth=1.2, label="all"
    )
    shown = list(islice(result.classes, _MOST_FLOWS)) if len(result.classes) > 1 else []
    if shown:
        edges, by_class = views.over_time(CLASSES, field, most)
        x = style.time_axis(ax, views.trace.clock, edges)
        for name, colour in zip(shown, style.COLOURS, strict=False):
            values = by_class[views.metrics[CLASSES].names.index(name)] * scale
            style.steps(ax, x, values, color=colour, linewidth=1, label=" " + literal(name, 18))
        style.legend(ax, ncols=3, columnspacing=0.8, handlelength=1.2, handletextpad=0.3)
    ax.set_ylabel(label)
    style.headroom(ax, float(whole.max()) * scale, (len(shown) + 3) // 3 * bool(shown))
    by = f" by {kind}{style.of_many(len(shown), len(result.classes), 'largest')}" * bool(shown)
    style.titled(ax, f"Throughput{by}")


def _periods(result: Analysis, ax: Axes) -> None:
    clock, words, periods = result._views.trace.clock, words_for(result), result.periods
    x = style.time_axis(ax, clock, np.array([*(p.start for p in periods), periods[-1].end]) - float(clock.origin))
    rates = np.array([period.system.arrival_rate for period in periods], float) * words.seconds_per
    style.steps(ax, x, rates, color=BLUE, linewidth=1.2)
    peak = next(i for i, period in enumerate(periods) if period.peak)
    ax.plot((x[peak] + x[peak + 1]) / 2, rates[peak], "v", color=ORANGE, markeredgecolor=INK, label="peak")
    ax.set_ylabel(f"arrivals per {words.per or 'unit of time'}")
    style.headroom(ax, float(np.nanmax(rates)))
    style.titled(ax, "Arrival rate by period")
    style.legend(ax)


PICTURES = {
    "number_present": Picture(
        "The number at the busiest station. "
        "The band spans the least and the most of each stretch, so no spike is lost.",
        _number_present,
    ),
    "throughput": Picture("What completes over time.", _throughput, lambda result: result.system.completions),
    "periods": Picture("Closed periods are left blank.", _periods, lambda result: result.periods),
}
