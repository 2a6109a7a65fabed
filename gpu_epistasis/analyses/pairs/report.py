"""Writes a scan's result files, and holds its results for Python callers."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gpu_epistasis.analyses.pairs.results.found import Found
from gpu_epistasis.analyses.pairs.results.loci import DEFAULT_LOCI_P, LociRules, find_loci
from gpu_epistasis.analyses.pairs.results.plink_layout import write_plink_files
from gpu_epistasis.analyses.pairs.screening.records import ranking
from gpu_epistasis.analyses.pairs.screening.summary import summary_columns
from gpu_epistasis.analyses.run import Result, Run
from gpu_epistasis.arrays import Records
from gpu_epistasis.formats.tables.genes import GeneRanges
from gpu_epistasis.results.columns import Columns, row_count, to_frame
from gpu_epistasis.results.records.scan import PairCells, ScanRecord

if TYPE_CHECKING:
    import pandas as pd

logger = logging.getLogger(__name__)

FAMILY_ALPHA = 0.05
# More than a report shows, since a shard's leads need not lead once the shards are merged.
_DESCRIBED_PAIRS = 24


@dataclass(frozen=True)
class ScanResult(Result[ScanRecord]):
    """`pairs`, `loci` and `summary` are the result tables, made on first use.

    `run` is the content of run.json.
    """

    loci_columns: Columns
    _found: Found

    def __repr__(self) -> str:
        return f"ScanResult({len(self._found.hits):,} pairs, {row_count(self.loci_columns):,} loci)"

    @cached_property
    def pairs(self) -> "pd.DataFrame":
        return to_frame(map(self._found.table.columns, self._found.hits.chunks()))

    @cached_property
    def loci(self) -> "pd.DataFrame":
        return to_frame([self.loci_columns])

    @cached_property
    def summary(self) -> "pd.DataFrame | None":
        entries = self._found.summary
        return None if entries is None else to_frame([summary_columns(entries, self._found.table)])


def report(
    run: Run[ScanRecord],
    found: Found,
    genes: GeneRanges | None,
    cells: Callable[[Records], list[PairCells]],
) -> ScanResult:
    """The run's record must hold the scan's options and counts. `cells` describes the top pairs."""
    record = run.record
    options = record.options
    hits = found.hits
    record.bonferroni = _bonferroni(record)
    record.loci_p = options.loci_p or max(DEFAULT_LOCI_P, record.bonferroni or 0)
    rules = LociRules(record.loci_p, round(1000 * options.loci_kb), record.bonferroni, genes)
    with run.timed("write"):
        leads, loci = find_loci(hits, found.table, rules)
        format = "tsv" if options.format == "plink" else options.format
        run.write_table("pairs", map(found.table.columns, hits.chunks()), format)
        run.write_table("loci", [loci])
        summary = None if found.summary is None else summary_columns(found.summary, found.table)
        if summary is not None:
            run.write_table("summary", [summary])
        if options.format == "plink" and run.staging is not None:
            write_plink_files(run.staging, record, hits, found.table, summary)
    top = (leads if len(leads) else next(hits.chunks()))[:_DESCRIBED_PAIRS]
    record.cells = cells(top[~np.isnan(ranking(top, hits.by_screen))])
    record.pairs_reported = len(hits)
    record.loci = row_count(loci)
    record.ranked_by = "P_SCREEN" if hits.by_screen else "P"
    if not options.dry_run:
        _log_counts(record)
    # Without the judge, so that the result does not hold on to the genotypes.
    return ScanResult(record, loci, Found(hits, found.table, found.summary))


def _bonferroni(record: ScanRecord) -> float | None:
    if record.options.shard and record.pairs_in_all_shards:
        # A shard cannot know the others' counts, and its own would be too lenient.
        return FAMILY_ALPHA / record.pairs_in_all_shards
    return FAMILY_ALPHA / record.pairs_tested if record.pairs_tested else None


def _log_counts(record: ScanRecord) -> None:
    counts = [f"{record.pairs_tested:,}"]
    if record.pairs_too_close:
        counts.append(f"{record.pairs_too_close:,} were too close")
    if record.pairs_without_statistic:
        counts.append(f"{record.pairs_without_statistic:,} had no statistic")
    logger.info("Pairs tested: %s.", "; ".join(counts))
    if record.bonferroni:
        logger.info("Bonferroni threshold: %.3g.", record.bonferroni)
    statuses = ", ".join(f"{count:,} {name}" for name, count in sorted(record.status.items()))
    which = "Past the screen" if record.options.pairs is None else "Listed"
    logger.info("%s: %s.", which, statuses or "none")
    logger.info(
        "Reported: %s pairs, and %s pairs of loci up to P = %.3g.",
        f"{record.pairs_reported:,}",
        f"{record.loci:,}",
        record.loci_p,
    )
