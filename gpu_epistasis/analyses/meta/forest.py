"""The table behind the forest plots: the top rows, study by study."""

import numpy as np

from gpu_epistasis.analyses.meta.totals import Totals
from gpu_epistasis.arrays import Ints
from gpu_epistasis.results.columns import Coded, Columns, Labels
from gpu_epistasis.results.records.meta import MetaRecord

_TOP_ROWS = 20
_POOLED = -1
_IDS = {"variants": ("SNPID", "Effect_Allele"), "pairs": ("SNP1", "EA1", "SNP2", "EA2")}


def forest_columns(totals: Totals, ranking: Ints, record: MetaRecord) -> Columns:
    """A row for each term of each study, and of the pool, whose FILE is NA."""
    top = ranking[: min(_TOP_ROWS, record.pooled)]
    pooled = {test: totals.pools[test].solve(top).estimates for test in totals.contributions.tests}
    totals.contributions.add(_POOLED, top, pooled)
    records = totals.contributions.of(top)
    terms = ["Marginal", *(f"G-{t}" for t in record.terms)] if record.terms else ["BETA"]
    rows, studies = (np.repeat(records[name], len(terms)) for name in ("row", "study"))
    described = totals.describe(rows)
    return {
        "RANK": 1 + np.argmax(rows[:, None] == top, axis=1) if len(top) else rows,
        **{name: described[name] for name in _IDS[record.unit]},
        "FILE": Coded(Labels(study.file for study in record.studies), studies),
        "TERM": Coded(Labels(terms), np.arange(len(rows)) % len(terms)),
        "BETA": records["beta"].ravel(),
        "SE": records["se"].ravel(),
    }
