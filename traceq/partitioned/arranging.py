"""From blocks as they were read to whole jobs in order of time, with the starts that have to be inferred."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from traceq.partitioned.blocks import ARRIVAL, ENTRY, JOB, RowBlock, write_blocks
from traceq.partitioned.spill import Spill
from traceq.partitioned.store import Partition, Store
from traceq.partitioned.workers import Workers
from traceq.readers.infer import count_starts, fill_starts, inferable, with_inference_notes, without_starts
from traceq.trace import Integers, Mask, Trace


def arrange(spill: Spill, workers: Workers) -> tuple[Trace, list[Store]]:
    """The finished trace without its rows, and for each run a store by ENTRY."""
    trace, stores = spill.trace, [Store(spill.key, blocks) for blocks in spill.runs.values()]
    if any(station.name not in spill.started for station in trace.stations):
        trace, stores = _with_starts(trace, stores, workers)
    if stores[0].key != ENTRY or not spill.exact_times:
        stores = _rekeyed(trace, stores, ENTRY, workers)
    return trace, stores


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
    written, fits = zip(*workers.map(partial(_fill, chosen, key, workers.scratch), slices), strict=True)
    least = np.max(fits, axis=0)
    fix = partial(without_starts, least > 0)
    return with_inference_notes(trace, chosen, least), _stores(
        key, runs, [[b.with_fixes(fix) for b in blocks] for blocks in written]
    )


def _fill(chosen: Mask, key: str, folder: Path, piece: Partition) -> tuple[list[RowBlock], Integers]:
    """A visit's start depends only on those that are present when it arrives, and the slice holds them all."""
    own, whole = piece.load()
    start, least = fill_starts(whole, chosen)
    return write_blocks(replace(own, rows=replace(own.rows, start=start[len(whole) - len(own) :])), key, folder), least
