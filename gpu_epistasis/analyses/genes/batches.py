"""Tests pairs of genes in batches of equal ranks, on threads."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from gpu_epistasis.analyses.batch_checkpoint import BatchCheckpoint
from gpu_epistasis.analyses.genes.options import Method
from gpu_epistasis.analyses.genes.pairing import Pairing
from gpu_epistasis.analyses.genes.prepared import PreparedGenes, threads_that_fit
from gpu_epistasis.arrays import Ints, Records
from gpu_epistasis.progress import Meter
from gpu_epistasis.resources import spans, thread_map
from gpu_epistasis.stats.gene_comparators import COMPARATORS, comparator_tests
from gpu_epistasis.stats.similarity_products import NullModel
from gpu_epistasis.stats.similarity_tests import TESTS, GeneStatus, pair_tests

RECORD = np.dtype(
    [
        ("row", "<i8"),  # in the results of all shards
        ("first", "<i8"),
        ("second", "<i8"),
        ("status", "<i8"),
        ("log10p", "<f8", len(TESTS)),
        ("variances", "<f8", 3),
        ("comparators", "<f8", len(COMPARATORS)),
    ]
)
_LARGEST_BATCH = 64
_BATCH_MATRIX_BYTES = 2**23
_BATCH_GENE_BYTES = 2**25
# What a thread may hold: copies of a pair's largest matrix, and all else.
_MATRIX_COPIES = 8
_THREAD_BYTES = 2**27


@dataclass(frozen=True)
class PairTester:
    pairing: Pairing
    genes: PreparedGenes
    null: NullModel
    method: Method

    def records(
        self, threads: int, meter: Meter, checkpoint: BatchCheckpoint, shard: tuple[int, int]
    ) -> Iterator[Records]:
        """The results in order, a window at a time. Shards take turns at the batches.

        Batches depend on neither the threads nor the shards, so no digit does.
        """
        share, shares = shard
        rows_before = batches_before = 0
        for first, second in self.pairing.windows():
            records = self._blank(first, second)
            records["row"] = rows_before + np.arange(len(records))
            numbered = list(enumerate(self._batches(records), batches_before))
            own = [(number, rows) for number, rows in numbered if number % shares == share - 1]
            is_own = (records["status"] != GeneStatus.OK) & (share == 1)
            meter.advance(len(records) - sum(len(rows) for _, rows in own))
            work = ((number, records.take(rows)) for number, rows in own)
            results = thread_map(partial(self._result, checkpoint), work, threads)
            for (number, rows), tested in zip(own, results, strict=True):
                checkpoint.add(number, tested)
                records[rows] = tested
                is_own[rows] = True
                meter.advance(len(rows))
            rows_before += len(records)
            batches_before += len(numbered)
            yield records[is_own]

    def _result(self, checkpoint: BatchCheckpoint, batch: tuple[int, Records]) -> Records:
        number, records = batch
        stored = checkpoint.finished(number)
        return self._test(records) if stored is None else stored

    def _blank(self, first: Ints, second: Ints) -> Records:
        records = np.zeros(len(first), RECORD)
        records["first"] = first
        records["second"] = second
        records["log10p"] = records["variances"] = records["comparators"] = np.nan
        overlap = np.where(self.pairing.overlaps(first, second), GeneStatus.OVERLAP, GeneStatus.OK)
        reasons = np.stack([self.genes.status[first], self.genes.status[second], overlap])
        records["status"] = np.where(reasons > 0, reasons, reasons.max(axis=0)).min(axis=0)
        return records

    def _batches(self, records: Records) -> Iterator[Ints]:
        rows = np.flatnonzero(records["status"] == GeneStatus.OK)
        ends = np.stack([records["first"][rows], records["second"][rows]])
        low, high = np.sort(self.genes.ranks[ends], axis=0)
        shapes = low * (high.max(initial=0) + 1) + high
        stored = self.genes.bytes[ends].sum(axis=0)
        # The largest go first, so that the threads finish together.
        for shape in np.unique(shapes)[::-1]:
            group = np.flatnonzero(shapes == shape)
            matrix = _matrix_bytes(int(low[group[0]]), int(high[group[0]]))
            size = min(_BATCH_MATRIX_BYTES // matrix, _BATCH_GENE_BYTES // stored[group].max())
            for part in spans(len(group), min(_LARGEST_BATCH, int(size))):
                yield rows[group[part]]

    def _test(self, records: Records) -> Records:
        genes = self.genes
        method = self.method
        ends = np.column_stack([records["first"], records["second"]])
        swapped = genes.ranks[ends[:, 0]] > genes.ranks[ends[:, 1]]
        ordered = np.where(swapped[:, None], ends[:, ::-1], ends)
        features = {gene: genes.features[gene] for gene in np.unique(ends).tolist()}
        pairs = [(features[first], features[second]) for first, second in ordered.tolist()]
        tests = pair_tests(pairs, genes.ratios[ordered], self.null, method.optimiser)
        tests.log10p[swapped] = tests.log10p[swapped][:, [0, 1, 3, 2]]
        tests.variances[swapped] = tests.variances[swapped][:, [1, 0, 2]]
        records["log10p"] = tests.log10p
        records["variances"] = tests.variances
        records["status"] = tests.status
        if not method.comparators:
            return records
        for row in np.flatnonzero(tests.status == GeneStatus.OK):
            first, second = (genes.counts[gene] for gene in ends[row].tolist())
            records["comparators"][row] = comparator_tests(
                first, second, self.null, method.permutations, method.seed
            )
        return records


def _matrix_bytes(first: int, second: int) -> int:
    return 8 * ((first + 1) * (second + 1)) ** 2


def pair_bytes(first: int, second: int) -> int:
    """What a thread holds for genes of these ranks."""
    return _MATRIX_COPIES * _matrix_bytes(first, second) + _THREAD_BYTES


def threads_for_pairs(threads: int, memory: int, ranks: Ints) -> int:
    """As many of the threads as can each hold the largest pair."""
    low, high = np.sort(np.r_[0, 0, ranks])[-2:].tolist()
    return threads_that_fit(
        threads, memory, pair_bytes(low, high), f"Genes of ranks {low} and {high}"
    )
