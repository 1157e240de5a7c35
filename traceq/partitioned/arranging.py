"""From blocks as they were read to whole jobs in order of time, with the starts that have to be inferred."""

from dataclasses import replace
from functools import partial, reduce
from operator import add
from pathlib import Path

import numpy as np

from traceq.partitioned.blocks import ARRIVAL, ENTRY, JOB, RowBlock, write_blocks
from traceq.partitioned.spill import Spill
from traceq.partitioned.store import Partition, Store
from traceq.partitioned.workers import Workers
from traceq.readers.infer import Trial, choose_servers, count_starts, fill_starts, inferable
from traceq.readers.screening import RowSummary, screen
from traceq.trace import Floats, Integers, Trace, Visits


def arrange(spill: Spill, workers: Workers, skip_outliers: bool) -> tuple[Trace, list[Store]]:
    """The finished trace without its rows, and for each run a store by ENTRY."""
    trace, stores = spill.trace, [Store(spill.key, blocks) for blocks in spill.runs.values()]
    slices = _slices(trace, stores, workers)[1]
    # Packets are screened only for their tick, which the last of them show.
    summary = reduce(add, workers.map(_summary, slices[-1:] if trace.packets else slices))
    trace, without_strays = screen(trace, summary, skip_outliers)
    trace = replace(trace, rows=_without_lines(trace.rows))
    fixes = [_without_lines, *filter(None, [without_strays])]
    stores = [Store(store.key, [block.with_fixes(*fixes) for block in store.blocks]) for store in stores]
    if any(station.name not in spill.started for station in trace.stations):
        trace, stores = _with_starts(trace, stores, workers)
    if stores[0].key != ENTRY or not spill.exact_times or without_strays:
        stores = _rekeyed(trace, stores, ENTRY, workers)
    return trace, stores


def _summary(piece: Partition) -> RowSummary:
    return RowSummary.of(piece.own())


def _without_lines(rows: Visits) -> Visits:
    return replace(rows, line=None)


def _slices(trace: Trace, stores: list[Store], workers: Workers) -> tuple[list[int], list[Partition]]:
    """The slices of all runs, so that they are worked on side by side, and the run of each."""
    pairs = [(run, piece) for run, store in enumerate(stores) for piece in store.slices(trace, workers.rows)]
    return [run for run, _ in pairs], [piece for _, piece in pairs]


def _stores(key: str, runs: list[int], written: list[list[RowBlock]]) -> list[Store]:
    by_run: dict[int, list[RowBlock]] = {}
    for run, blocks in zip(runs, written, strict=True):
        by_run.setdefault(run, []).extend(blocks)
    return [Store(key, blocks) for blocks in by_run.values()]


def _rekeyed(trace: Trace, stores: list[Store], key: str, workers: Workers) -> list[Store]:
    runs, slices = _slices(trace, stores, workers)
    spent = list(workers.scratch.glob("*.parquet"))
    written = list(workers.map(partial(_rewrite, key, workers.scratch), slices))
    for path in spent:
        path.unlink()
    return _stores(key, runs, written)


def _rewrite(key: str, folder: Path, piece: Partition) -> list[RowBlock]:
    return write_blocks(piece.own(), key, folder)


def _count_starts(piece: Partition) -> Integers:
    return count_starts(piece.own())


def _with_starts(trace: Trace, stores: list[Store], workers: Workers) -> tuple[Trace, list[Store]]:
    chosen = inferable(trace, np.sum(list(workers.map(_count_starts, _slices(trace, stores, workers)[1])), axis=0))
    if not chosen.any():
        return trace, stores
    key = ENTRY if trace.rows.job is None else JOB
    if key == JOB or trace.rows.entry is not None:
        stores = _rekeyed(trace, stores, ARRIVAL, workers)
    runs, slices = _slices(trace, stores, workers)

    def attempt(servers: Floats) -> Trial:
        return reduce(Trial.merge, list[Trial](workers.map(partial(_attempt, servers), slices)))

    trace, servers = choose_servers(trace, chosen, attempt)
    return trace, _stores(key, runs, list(workers.map(partial(_fill, servers, key, workers.scratch), slices)))


def _attempt(servers: Floats, piece: Partition) -> Trial:
    own, whole = piece.load()
    return fill_starts(whole, servers, len(whole) - len(own))[1]


def _fill(servers: Floats, key: str, folder: Path, piece: Partition) -> list[RowBlock]:
    """A visit's start depends only on those that are present when it arrives, and the slice holds them all."""
    own, whole = piece.load()
    start = fill_starts(whole, servers)[0][len(whole) - len(own) :]
    return write_blocks(replace(own, rows=replace(own.rows, start=start)), key, folder)
