"""--summary: each variant's number of tests, of significant ones, and its best partner."""

from collections.abc import Iterable

import numpy as np

from gpu_epistasis.analyses.pairs.results.table import VariantTable
from gpu_epistasis.analyses.pairs.screening.records import joined
from gpu_epistasis.arrays import Bools, Floats, Ints, Records
from gpu_epistasis.engine.backend import Tally
from gpu_epistasis.results.columns import Coded, Labels, ResultColumn

# Partial summaries add up in any order. Variants are rows of the VariantTable.
SUMMARY = np.dtype(
    [
        ("variant", "<i4"),
        ("partner", "<i4"),
        ("tested", "<i8"),
        ("significant", "<i8"),
        ("best", "<f8"),
    ]
)
NO_SUMMARY: Records = np.empty(0, SUMMARY)


def _entries(variants: Ints, **fields: object) -> Records:
    entries = np.zeros(len(variants), SUMMARY)
    entries["variant"] = variants
    entries["partner"] = -1
    entries["best"] = -np.inf
    for name, values in fields.items():
        entries[name] = values
    return entries


def of_pairs(first: Ints, second: Ints, scores: Floats, significant: Bools) -> Records:
    return combined(
        _entries(own, partner=other, tested=1, significant=significant, best=scores)
        for own, other in ((first, second), (second, first))
    )


def of_tally(tally: Tally, table_rows: Ints) -> Records:
    variants = table_rows[tally.variants.start : tally.variants.stop]
    return _entries(variants, tested=tally.counts[0], significant=tally.counts[1])


def combined(parts: Iterable[Records]) -> Records:
    """One entry per variant. Of equally good partners, the earliest in the input is kept."""
    entries = joined(parts, SUMMARY)
    variants, places = np.unique(entries["variant"], return_inverse=True)
    best = np.full(len(variants), -np.inf)
    partners = np.full(len(variants), np.iinfo(np.int32).max)
    np.maximum.at(best, places, entries["best"])
    leading = entries["best"] == best[places]
    np.minimum.at(partners, places[leading], entries["partner"][leading].astype(np.int64))
    totals = {name: np.bincount(places, entries[name]) for name in ("tested", "significant")}
    return _entries(variants, partner=partners, best=best, **totals)


def summary_columns(summary: Records, table: VariantTable) -> dict[str, ResultColumn]:
    variants = table.variants
    rows = summary["variant"]
    partners = summary["partner"]
    chromosomes = Labels(variants.chromosomes)
    ids = Labels(variants.ids)
    return {
        "CHR": Coded(chromosomes, rows),
        "POS": variants.positions[rows],
        "SNP": Coded(ids, rows),
        "N_SIG": summary["significant"],
        "N_TOT": summary["tested"],
        "PROP": summary["significant"] / np.where(summary["tested"] > 0, summary["tested"], np.nan),
        "BEST_CHISQ": np.where(partners >= 0, summary["best"], np.nan),
        "BEST_CHR": Coded(chromosomes, partners),
        "BEST_SNP": Coded(ids, partners),
    }
