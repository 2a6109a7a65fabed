"""Cuts a scan into tiles, and runs those that its checkpoint does not hold."""

import logging
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np

from gpu_epistasis.analyses.pairs.execution.checkpoint import Checkpoint
from gpu_epistasis.analyses.pairs.execution.crowding import smaller_tiles
from gpu_epistasis.analyses.pairs.execution.executor import Executor
from gpu_epistasis.analyses.pairs.results.hits import Hits
from gpu_epistasis.analyses.pairs.screening import summary
from gpu_epistasis.analyses.pairs.screening.judge import Findings
from gpu_epistasis.analyses.pairs.screening.preview import Rates
from gpu_epistasis.analyses.run import Run
from gpu_epistasis.arrays import Records
from gpu_epistasis.engine.tiles import Tile, tile_shape
from gpu_epistasis.results.records.scan import ScanRecord

logger = logging.getLogger(__name__)

# One thread's time on a tile, which is what a killed run repeats of it.
_TILE_SECONDS = 12
_TILES_PER_THREAD = 6
_SMALLEST_SHARED_TILE = 2**20


def choose_shape(
    pairs: int, rates: Rates, threads: int, device_threads: int, most_candidates: int
) -> tuple[int, int]:
    """The largest tiles that keep the threads busy, finish soon, and fit the memory."""
    shared = np.inf
    if not device_threads:
        shared = max(pairs / (_TILES_PER_THREAD * threads), _SMALLEST_SHARED_TILE)
    timely = _TILE_SECONDS / max(rates.seconds * (device_threads or threads), 1e-12)
    fitting = most_candidates / max(rates.candidates, 1e-12)
    return tile_shape(min(shared, timely, fitting))


class Totals:
    """The findings so far. Their pairs go to `hits`."""

    def __init__(self, hits: Hits, variants: int):
        self.hits = hits
        self.counts = Counter[str]()
        self.tiles: set[int] = set()
        self._summaries = [summary.NO_SUMMARY]
        self._variants = variants

    def add(self, findings: Findings) -> None:
        self.hits.add(findings.records)
        self.counts.update(findings.counts)
        self.tiles.update(findings.tiles)
        self._summaries.append(findings.summary)
        if sum(map(len, self._summaries)) > 3 * self._variants:
            self._summaries = [self.summary()]

    def summary(self) -> Records:
        return summary.combined(self._summaries)


def run_unfinished(
    tiles: list[Tile],
    executor: Executor,
    checkpoint: Checkpoint | None,
    totals: Totals,
    run: Run[ScanRecord],
) -> None:
    """Fill in `totals`, and the counts of the run's record."""
    record = run.record
    if checkpoint is not None:
        for findings in checkpoint.finished():
            totals.add(findings)
    unfinished = [(number, tile) for number, tile in enumerate(tiles) if number not in totals.tiles]
    remaining = sum(tile.pairs for _, tile in unfinished)
    record.pairs_resumed = sum(tile.pairs for tile in tiles) - remaining
    if record.pairs_resumed:
        share = record.pairs_resumed / record.pairs_total
        logger.info("Resuming: %.1f%% of the pairs are done.", 100 * share)
    meter = run.meter("Screening", remaining, "pairs")

    def screened(tile: Tile) -> None:
        meter.advance(tile.pairs)

    with run.timed("scan"):
        with closing(executor.findings(unfinished, screened)) as stream:
            for findings in _counted(stream, totals):
                if checkpoint is not None:
                    with run.timed("checkpoints"):
                        checkpoint.add(findings)
        crowded = [(number, tile) for number, tile in unfinished if number not in totals.tiles]
        for number, tile in crowded:
            with closing(_in_parts(tile, executor, screened)) as stream:
                parts = _counted(stream, totals)
                if checkpoint is None:
                    deque(parts, maxlen=0)
                else:
                    checkpoint.flush()
                    checkpoint.add_in_parts(number, parts)
    if checkpoint is not None:
        checkpoint.secure()
    statuses = totals.counts.copy()
    record.kernel = executor.kernel
    record.pairs_tested = statuses.pop("tested", 0)
    record.candidates = statuses.pop("candidates", 0)
    record.status = dict(sorted(statuses.items()))
    untested = record.pairs_total - record.pairs_too_close - record.pairs_tested
    record.pairs_without_statistic = untested if tiles else 0


def _counted(stream: Iterable[Findings], totals: Totals) -> Iterator[Findings]:
    """Add findings to the totals, after passing on those of their pairs that may be reported."""
    for findings in stream:
        yield replace(findings, records=totals.hits.wanted(findings.records))
        totals.add(findings)


def _in_parts(
    tile: Tile, executor: Executor, screened: Callable[[Tile], None]
) -> Generator[Findings, None, None]:
    """The findings of a crowded tile, whose parts may be crowded in their turn."""
    parts = dict(enumerate(smaller_tiles(tile)))
    with closing(executor.findings(list(parts.items()), screened)) as stream:
        for findings in stream:
            for number in findings.tiles:
                del parts[number]
            yield replace(findings, tiles=())
    for part in parts.values():
        yield from _in_parts(part, executor, screened)
