"""Pictures by which to judge a steady-state estimate. They show the busiest station's responses."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from traceq.analysis.results import Analysis
from traceq.report.document import level
from traceq.report.plots import style
from traceq.report.plots.over_time import at_focus, focus
from traceq.report.plots.style import BLUE, GREY, PALE, RED, SKY, Picture
from traceq.report.wording import nouns
from traceq.stats import correlation, intervals, warmup
from traceq.stats.result import OK, Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST_VALUES, _POINTS = 64, 400


def _warmup(result: Analysis, ax: Axes) -> None:
    values, size = result._views.responses(focus(result))
    cut = result.stations[focus(result)].steady_state.warmup
    ends = np.unique(np.linspace(0, len(values), _POINTS + 1).astype(int))
    running = np.append(0, np.cumsum(values))
    reach = np.minimum(np.minimum(ends[1:], len(values) - ends[1:] + 1), max(len(values) // 100, 1))
    first, last = ends[1:] - reach, np.minimum(ends[1:] + reach, len(values))
    smooth, mean = (running[last] - running[first]) / (last - first), running[ends[1:]] / ends[1:]
    label, length = style.in_unit("response", float(smooth.max()), result.time_unit)
    ax.plot(ends[1:] * size, smooth / length, color=SKY, linewidth=1, label="moving average")
    ax.plot(ends[1:] * size, mean / length, color=BLUE, label="mean so far")
    if cut.visits and cut.method != "end-of-run":
        ax.axvspan(0, cut.visits / result.replications, color=PALE, zorder=0, label="warm-up")
    ax.set(xlabel=f"{nouns(result)[1]}s, in order of arrival", ylabel=label, xlim=(0, len(values) * size))
    _thousands(ax)
    style.headroom(ax, float(smooth.max()) / length)
    style.titled(ax, f"Settling of the response{at_focus(result)}")
    style.legend(ax, ncols=3)


def _thousands(ax: Axes) -> None:
    ax.locator_params(axis="x", nbins=5, integer=True)
    ax.xaxis.set_major_formatter("{x:,.0f}")


def _warmup_rules(result: Analysis, ax: Axes) -> None:
    values, size = result._views.responses(focus(result))
    for name, colour, dashes in zip(("mser", "deletion", "welch"), style.COLOURS, style.DASHES, strict=False):
        cut = warmup.RULES[name](values)
        if cut.curve is None:
            continue
        x, y = cut.curve.x * size, (cut.curve.y - cut.curve.y.min()) / (np.ptp(cut.curve.y) or 1)
        step = len(x) // _POINTS + 1
        ax.plot(x[::step], y[::step], dashes, color=colour, linewidth=1.1, label=f"{name} {cut.count * size:,}")
        ax.plot(cut.count * size, np.interp(cut.count * size, x, y), "o", color=colour)
    ax.set(
        xlabel=f"{nouns(result)[1]}s cut from the start",
        ylabel="each rule's curve, scaled to 0 to 1",
        ylim=(-0.04, 1.22),
    )
    _thousands(ax)
    style.titled(ax, f"Where textbook rules would cut{at_focus(result)}")
    style.legend(ax, ncols=3, columnspacing=1)


def _autocorrelation(result: Analysis, ax: Axes) -> None:
    values, size = result._views.responses(focus(result))
    lag = correlation.cutoff_lag(values)
    curve = correlation.autocorrelation(values, min(max(3 * lag, 20), len(values) // 4))
    step = len(curve) // _POINTS + 1
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.plot(np.arange(0, len(curve), step) * size, curve[::step], color=BLUE)
    if lag < len(curve):
        ax.axvline(lag * size, color=RED, linestyle=":", label=f"lost in noise by {lag * size:,}")
        style.legend(ax)
    of = f" of means of {size:,}" * (size > 1)
    ax.set(xlabel=f"lag ({nouns(result)[1]}s)", ylabel=f"correlation{of}", xlim=(0, (len(curve) - 1) * size))
    _thousands(ax)
    style.titled(ax, f"Autocorrelation of the response{at_focus(result)}")


def _batch_size(result: Analysis, ax: Axes) -> None:
    values, size = result._views.responses(focus(result))
    steady = result.stations[focus(result)].steady_state
    values = values[min(steady.warmup.visits // result.replications // size, len(values) // 2) :]
    curve, mean, chosen = intervals.width_curve(values, result.confidence), float(values.mean()), steady.response
    label, length = style.in_unit("mean response", mean, result.time_unit)
    if chosen.verdict == OK and chosen.low is not None and chosen.high is not None:
        ax.axhspan(chosen.low / length, chosen.high / length, color=PALE, zorder=0, label="the interval reported")
    centres = np.full(len(curve.x), mean / length)
    ax.errorbar(
        curve.x * size, centres, curve.y / length, fmt="o", color=BLUE, markersize=3, capsize=3, label="batch means"
    )
    ax.margins(y=0.25)
    ax.set(xlabel=f"batch size ({nouns(result)[1]}s)", ylabel=label)
    style.log_axis(ax, "x")
    style.titled(ax, f"{level(result.confidence)} interval by batch size{at_focus(result)}")
    style.legend(ax, ncols=2, loc="upper left")


def _enough(result: Analysis) -> bool:
    response = result.stations[focus(result)].response
    return result._views.in_memory and response.count >= _FEWEST_VALUES * result.replications and bool(response.std)


def _own_curve(result: Estimate, ax: Axes) -> None:
    assert result.curve is not None
    ax.plot(result.curve.x, result.curve.y, color=BLUE)
    ax.set(xlabel=result.curve.x_label, ylabel=result.curve.y_label)
    if result.curve.x_label == "batch size":
        style.log_axis(ax, "x")


PICTURES = {
    "warmup": Picture(
        "In a steady state the mean so far levels off, and the moving average wanders about it.", _warmup, _enough
    ),
    "warmup_rules": Picture(
        "Textbook rules always cut somewhere (the dots), even where there is no transient.", _warmup_rules, _enough
    ),
    "autocorrelation": Picture(
        "The longer it takes to die out, the less each job adds to the evidence.", _autocorrelation, _enough
    ),
    "batch_size": Picture(
        "Small batches are correlated, and their intervals too narrow. The width should level off.",
        _batch_size,
        _enough,
    ),
}
OF_ESTIMATE = {"curve": Picture("The curve that the method is judged by.", _own_curve, lambda result: result.curve)}
