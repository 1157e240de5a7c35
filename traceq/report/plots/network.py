"""The network with its flows: links between nodes for packets, and moves between stations for jobs."""

from __future__ import annotations

from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from traceq.analysis.results import Analysis
from traceq.report.document import share
from traceq.report.plots import style
from traceq.report.plots.style import BLUE, GREY, INK, ORANGE, PALE, RED, Plot, literal
from traceq.report.wording import nouns

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINKS, _MOST_STATIONS, _MOST_MOVES, _MOST_LABELS = 30, 8, 20, 10
_LETTERS_ACROSS = 80
# No station's name can be one of these.
_IN, _OUT = "\0in", "\0out"

Edges = dict[tuple[str, str], float]


def _ring(nodes: list[str]) -> dict[str, tuple[float, float]]:
    """Clockwise from the left. No chord of a ring passes through another node."""
    angles = np.linspace(0, 2 * np.pi, len(nodes), endpoint=False)
    return {node: (0.5 - 0.43 * np.cos(a), 0.5 + 0.42 * np.sin(a)) for node, a in zip(nodes, angles, strict=True)}


def _places(edges: Edges, roots: list[str]) -> dict[str, tuple[float, float]]:
    """In columns by distance from the roots, or in a ring if those are too many or arrows run along one."""
    nodes = list(dict.fromkeys(node for edge in edges for node in edge))
    columns: list[list[str]] = []
    seen = {_OUT}
    while waiting := [node for node in nodes if node not in seen]:
        column, depth = [node for node in roots if node in waiting] or waiting[:1], 0
        while column:
            seen.update(column)
            columns += [[]] if depth == len(columns) else []
            columns[depth] = columns[depth] + column
            column, depth = (
                list(dict.fromkeys(b for node in column for a, b in edges if a == node and b not in seen)),
                depth + 1,
            )
    columns += [[_OUT]] if _OUT in nodes else []
    crowded = sum(min(max(map(len, column)), 12) + 6 for column in columns) > _LETTERS_ACROSS
    if crowded or any(a != b and {a, b} <= {*column} for column in columns if len(column) > 2 for a, b in edges):
        return _ring([node for column in columns for node in column])
    return {
        node: ((x + 0.5) / len(columns), 1 - (y + 0.5) / len(column))
        for x, column in enumerate(columns)
        for y, node in enumerate(column)
    }


def _graph(
    ax: Axes, edges: Edges, roots: list[str], texts: dict[str, str], labels: dict[tuple[str, str], str], marked: object
) -> None:
    from matplotlib.patches import FancyArrowPatch

    places, most = _places(edges, roots), max(edges.values())
    boxes = {}
    for node, (x, y) in places.items():
        look = {
            "boxstyle": "round",
            "facecolor": ORANGE if node == marked else "white" if node in (_IN, _OUT) else PALE,
        }
        text = texts.get(node, literal(node, 12))
        boxes[node] = ax.text(x, y, text, ha="center", va="center", fontsize="small", bbox=look | {"edgecolor": GREY})
    for (a, b), weight in edges.items():
        start, end = np.array(places[a]), np.array(places[b])
        if a == b:
            ax.annotate(
                f"↺ {labels.get((a, b), '')}",
                places[a],
                (0, 19),
                textcoords="offset points",
                ha="center",
                fontsize="x-small",
            )
            continue
        # An arrow bends to pass its opposite, and further to pass the nodes between its ends.
        way = np.linspace(start, end)
        blocked = any((np.abs(way - place) < 0.05).all(axis=1).any() for n, place in places.items() if n not in (a, b))
        bend = 0.28 if blocked else 0.12 * ((b, a) in edges)
        arrow = FancyArrowPatch(
            places[a],
            places[b],
            arrowstyle="-|>",
            connectionstyle=f"arc3,rad={bend}",
            patchA=boxes[a].get_bbox_patch(),
            patchB=boxes[b].get_bbox_patch(),
            mutation_scale=9,
            linewidth=0.5 + 2.5 * weight / most,
            color=RED if (a, b) == marked else BLUE,
            zorder=4,  # after the boxes, whose outlines are known only once they are drawn
        )
        ax.add_patch(arrow)
        if (a, b) in labels:
            dx, dy = end - start
            x, y = (start + end) / 2 + bend / 2 * np.array([dy / 2, -2 * dx])
            plate = {"facecolor": "white", "edgecolor": "none", "pad": 0.6, "alpha": 0.9}
            ax.text(x, y, labels[a, b], ha="center", va="center", fontsize="x-small", color=INK, bbox=plate, zorder=5)
    ax.set(xlim=(0, 1), ylim=(0, 1))
    ax.set_axis_off()


def _links(result: Analysis, ax: Axes) -> None:
    shown = {name: result.stations[name] for name in islice(result.stations, _MOST_LINKS)}
    ends = {name: (name.partition("-")[0], name.partition("-")[2]) for name in shown}
    edges = {ends[name]: link.bytes_per_second or link.throughput for name, link in shown.items()}
    labels = {ends[name]: share(link.utilization) for name, link in islice(shown.items(), 1) if link.utilization}
    # Acknowledgements flow back, so the sources are the nodes that receive on no link's heavier direction.
    forward = [(a, b) for (a, b), weight in edges.items() if weight >= edges.get((b, a), 0)]
    roots = list(dict.fromkeys(a for a, _ in forward if all(a != b for _, b in forward)))
    _graph(
        ax,
        {edge: weight or 1e-12 for edge, weight in edges.items()},
        roots,
        {},
        labels,
        ends.get(result.system.bottleneck or ""),
    )
    style.titled(ax, f"Links{style.of_many(len(shown), len(result.stations))}, as thick as their traffic")


def _moves(result: Analysis, ax: Axes) -> None:
    shown = list(islice(result.stations, _MOST_STATIONS))
    moves = result.plot_data.moves_per_job()
    named = {(_IN if a is None else a, _OUT if b is None else b): count for (a, b), count in moves.items()}
    kept = [edge for edge in sorted(named, key=lambda edge: -named[edge]) if {*edge} <= {*shown, _IN, _OUT}]
    edges = {edge: named[edge] for edge in kept[:_MOST_MOVES]} or {(shown[0], shown[0]): 1.0}
    texts = {_IN: "in", _OUT: "out"} | {
        name: literal(name, 12) + ("" if (u := result.stations[name].utilization) is None else f"\n{share(u)}")
        for name in shown
    }
    labels = {edge: f"{named[edge]:.2g}" for edge in kept[:_MOST_LABELS]}
    _graph(ax, edges, [_IN], texts, labels, result.system.bottleneck)
    style.titled(ax, f"Moves per {nouns(result)[1]}{style.of_many(len(shown), len(result.stations))}")


def _has_links(result: Analysis) -> bool:
    return result.plot_data.trace.packets and all(name.count("-") == 1 for name in islice(result.stations, _MOST_LINKS))


PLOTS = {
    "network": Plot(
        "Thicker arrows carry more. Per cents are utilizations, and the bottleneck stands out in colour.",
        lambda result, ax: (_links if _has_links(result) else _moves)(result, ax),
        lambda result: (
            len(result.stations) > 1
            and (_has_links(result) or (result.plot_data.in_memory and result.plot_data.trace.rows.job is not None))
        ),
    )
}
