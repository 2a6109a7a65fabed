"""Sorts the variants into bins by step 1, and tests each bin's interactions at its own level."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from gpu_epistasis.analyses.gxe.options import Binning
from gpu_epistasis.arrays import Bools, Floats, Ints, Strings
from gpu_epistasis.resources import spans
from gpu_epistasis.results.columns import Coded, Columns, Labels, PValues
from gpu_epistasis.stats.tails import chi2_equivalent, chi2_log10p
from gpu_epistasis.stats.two_step import UNTESTED, bin_ends, bin_levels, cut, ranks

# The effective number of tests among some variants.
TestCounter: TypeAlias = Callable[[Ints], int]

SCORE_COLUMN = "P_Value_Score"
_ANSWERS = Labels(["no", "yes"])


@dataclass(frozen=True)
class Steps:
    """Which tests the two steps use."""

    step1: str = "marginal"
    plain: bool = False
    # A table without the score test has only Wald tests, with a sandwich covariance or without.
    scored: bool = True
    robust: bool = False

    @property
    def columns(self) -> list[str]:
        """Those of the per-variant table that `tests` reads; step 2's is the last.

        Where the trait's variance depends on the exposure, the marginal test is correlated with
        the interaction test, and screening on it would inflate the error rate many times over.
        """
        main = "P_Value_Main"
        interaction = SCORE_COLUMN
        if not self.scored:
            main = "robust_P_Value_Main" if self.robust else "P_Value_Marginal"
            interaction = "robust_P_Value_Interaction" if self.robust else "P_Value_Interaction"
        if self.plain:
            main = "P_Value_Marginal"
        if self.step1 == "exposure":
            return ["P_Value_Exposure", interaction]
        if self.step1 == "combined":
            return [main, "Chisq_Exposure", interaction]
        return [main, interaction]

    def tests(self, values: Mapping[str, Floats], exposure_df: int) -> Floats:
        """Minus log10 P of [step, variant], from columns in which P is also minus log10 P."""
        *step1, step2 = (values[name] for name in self.columns)
        if self.step1 == "combined":
            main, exposure = step1
            return np.array([chi2_log10p(chi2_equivalent(main) + exposure, 1 + exposure_df), step2])
        return np.array([*step1, step2])


@dataclass(frozen=True)
class TwoStep:
    """The tested variants, by bin and then by step 2's P, and the bins."""

    total: int  # M, the variants that have both tests
    variants: Ints
    bins: Ints
    log10p: Floats  # [step, tested variant]
    sizes: Ints
    effective: Ints
    thresholds: Floats  # NaN for an empty bin

    @cached_property
    def significant(self) -> Bools:
        return PValues(self.log10p[1]).keys() <= _keys(self.thresholds)[self.bins - 1]

    def chunks(self, ids: Strings, rows: Ints | None = None) -> Iterator[Columns]:
        """The tested variants' ids and decisions, or some rows of them."""
        rows = np.arange(len(self.variants)) if rows is None else rows
        for part in (rows[span] for span in spans(max(len(rows), 1), 65_536)):
            yield {"SNPID": ids[self.variants[part]], **self.decisions(part)}

    def decisions(self, rows: Ints) -> Columns:
        return {
            "BIN": self.bins[rows],
            "P_STEP1": PValues(self.log10p[0, rows]),
            "P_STEP2": PValues(self.log10p[1, rows]),
            "THRESHOLD": PValues(-np.log10(self.thresholds[self.bins[rows] - 1])),
            "SIGNIFICANT": Coded(_ANSWERS, self.significant[rows].astype(np.int64)),
        }

    def bin_columns(self) -> Columns:
        return {
            "BIN": np.arange(1, len(self.sizes) + 1),
            "N_SNPS": self.sizes,
            "M_EFF": self.effective,
            "THRESHOLD": PValues(-np.log10(self.thresholds)),
        }


def two_step(log10p: Floats, binning: Binning, count_tests: TestCounter) -> TwoStep:
    """P-values are compared as printed, so a saved table gives the same answer as its scan."""
    usable = np.flatnonzero(~np.isnan(log10p).any(axis=0))
    bins, levels = _sort_into_bins(PValues(log10p[0, usable]).keys(), binning)
    variants = usable[bins != UNTESTED]
    bins = bins[bins != UNTESTED]
    members = [variants[bins == number + 1] for number in range(len(levels))]
    sizes = np.array([len(some) for some in members])
    effective = np.array([count_tests(some) if len(some) > 1 else len(some) for some in members])
    thresholds = levels / np.where(effective > 0, effective, np.nan)
    order = np.lexsort((PValues(log10p[1, variants]).keys(), bins))
    variants = variants[order]
    return TwoStep(
        len(usable), variants, bins[order], log10p[:, variants], sizes, effective, thresholds
    )


def _sort_into_bins(step1: Ints, binning: Binning) -> tuple[Ints, Floats]:
    """Each variant's bin, and each bin's error rate."""
    if binning.strategy in ("subset", "one-step"):
        end = binning.step1_p if binning.strategy == "subset" else 1.0
        return _cut_at(step1, np.array([end])), np.array([binning.alpha])
    ends = bin_ends(binning.b0, binning.bins)
    if binning.strategy == "rank":
        return cut(ranks(step1), ends), bin_levels(binning.alpha, len(ends))
    cutoffs = np.array(binning.cutoffs or ends / max(len(step1), 1))
    return _cut_at(step1, cutoffs), bin_levels(binning.alpha, len(cutoffs))


def _cut_at(keys: Ints, cutoffs: Floats) -> Ints:
    # A bin that ends at 1 also holds P = 1.
    return cut(keys, _keys(cutoffs) + (cutoffs >= 1))


def _keys(p: Floats) -> Ints:
    return PValues(-np.log10(p)).keys()
