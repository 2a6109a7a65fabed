"""Fits a study's models to a block of variants, and names the results as GEM does."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from gpu_epistasis.analyses.gxe.step_columns import Evidence, StepColumns
from gpu_epistasis.analyses.gxe.study import Study
from gpu_epistasis.arrays import Floats, Ints
from gpu_epistasis.models.exposure.blocks import Block
from gpu_epistasis.models.exposure.iterated import Cox, Logistic
from gpu_epistasis.models.exposure.least_squares import Linear
from gpu_epistasis.models.exposure.mixed import Mixed, MixedBinary
from gpu_epistasis.models.exposure.regression import Batch, ExposureModel
from gpu_epistasis.models.null import Family
from gpu_epistasis.models.results import Status, Statuses
from gpu_epistasis.results.columns import Coded, Labels, PValues, ResultColumn
from gpu_epistasis.stats import cholesky
from gpu_epistasis.stats.tails import f_log10p
from gpu_epistasis.stats.term_estimates import Estimates, only_where

SPARSE_STRATUM = max(Status) + 1
STATUSES = Labels([*(status.name.lower() for status in sorted(Status)), "sparse_stratum"])

_REGRESSIONS: dict[Family, type[Linear | Logistic | Cox]] = {
    "linear": Linear,
    "logistic": Logistic,
    "cox": Cox,
}
_UNSCORED = [Status.COLLINEAR, Status.TOO_FEW_SAMPLES, SPARSE_STRATUM]
_GENOTYPE_BYTES = 16 * 2**20
_MATRIX_BYTES = 2**20
_GROUP = 24  # variants; a multiple of what every kernel takes at once


@dataclass(frozen=True)
class _Groups:
    """Sums [exposure group, variant] over the called samples."""

    called: Floats
    coded: Floats  # the genotype as the block codes it
    squares: Floats
    outcome: Floats

    @classmethod
    def of(cls, regression: ExposureModel, batch: Batch, count: int) -> "_Groups":
        """With a `count` of 1, all samples are one group."""
        indicators = np.arange(1, count)
        genotype = regression.fixed
        terms = genotype + regression.terms - count + indicators

        def by_group(row: int, whole: int, others: Ints) -> Floats:
            sums = batch.products[row, others]
            return np.vstack([batch.products[row, whole] - sums.sum(axis=0), sums])

        return cls(
            called=by_group(0, 0, indicators),
            coded=by_group(0, genotype, terms),
            squares=by_group(genotype, genotype, terms),
            outcome=by_group(-1, 0, indicators),
        )

    @property
    def variances(self) -> Floats:
        called = np.maximum(self.called, 1)
        return np.maximum(self.squares / called - (self.coded / called) ** 2, 0.0)


class Fitter:
    """`variants` is the number in the whole scan, which says how small its thresholds can be."""

    def __init__(
        self,
        study: Study,
        kernel: str,
        robust: bool,
        stratified: bool,
        min_alleles: int,
        variants: int,
    ):
        self._study = study
        self._min_alleles = min_alleles
        exposure = study.exposure
        data = study.data
        regression = _REGRESSIONS[study.model]
        self._main: ExposureModel
        if study.score is not None and study.score.null.is_mixed:
            mixed = MixedBinary if study.model == "logistic" else Mixed
            self._main = mixed(data, kernel, robust, study.score.null)
        else:
            self._main = regression(data, kernel, robust)
        self.steps = StepColumns(study, variants)
        # The reported terms among the fitted ones: G, and its products with the exposure.
        self._reported = np.r_[0, self._main.terms - self.exposure_df : self._main.terms]
        self._strata: dict[str, ExposureModel] = {}
        if stratified:
            unexposed = replace(
                data, exposure=data.exposure[:, :0], modifiers=data.modifiers[:, :0]
            )
            for place, name in enumerate(exposure.group_names):
                members = unexposed.take(np.flatnonzero(exposure.groups == place))
                self._strata[name] = regression(members, kernel, robust)

    @property
    def exposure_df(self) -> int:
        return len(self._study.exposure.columns)

    def block_size(self, variant_bytes: int) -> int:
        """Enough variants to spread NumPy's cost per call, and few enough to stay in the cache."""
        matrix_bytes = 8 * (self._main.fixed + self._main.terms) ** 2
        fitting = min(_GENOTYPE_BYTES // variant_bytes, max(_MATRIX_BYTES // matrix_bytes, 192))
        return max(fitting // _GROUP, 1) * _GROUP

    def __call__(self, block: Block) -> dict[str, ResultColumn]:
        main = self._main
        batch = main.prepare(block)
        known = self._screen(main, batch, _Groups.of(main, batch, 1), min_alleles=0)
        marginal = main.estimate(batch.ruling_out(known), 1)
        groups = _Groups.of(main, batch, max(len(self._study.exposure.levels), 1))
        known = self._screen(main, batch, groups, self._min_alleles)
        known = _first_failure(known, marginal.status)
        full = main.estimate(batch.ruling_out(known), main.terms, tested=main.terms)

        columns = self._gem_columns(marginal.estimates, self._pick(full.estimates), "")
        if marginal.robust and full.robust:
            robust = self._pick(full.robust)
            columns |= self._gem_columns(marginal.robust, robust, "robust_")
            columns["robust_P_Value_Main"] = PValues(robust.main_log10p())
        tests = {name: p for name, p in columns.items() if isinstance(p, PValues)}
        columns |= {name.replace("P_Value", "LOG10P"): p.log10p for name, p in tests.items()}
        # A sandwich covariance is singular where a group's few samples are fitted exactly.
        untested = np.isnan([p.log10p for p in tests.values()]).any(axis=0)
        status = _first_failure(full.status, _status_if(untested, Status.PERFECT_FIT))
        exposure_log10p = None
        if self._study.model == "logistic":
            statistic, exposure_log10p = self._exposure_test(batch)
            columns |= {"Chisq_Exposure": statistic, "P_Value_Exposure": PValues(exposure_log10p)}
        for name, regression in self._strata.items():
            columns |= self._stratum_columns(name, regression, block)
        columns["STATUS"] = Coded(STATUSES, status)

        # A score needs no estimate of the interaction. Leaving out the variants whose estimate is
        # infinite would keep just those with an excess of cases in the smallest group.
        scored = (marginal.status == Status.OK) & ~np.isin(full.status, _UNSCORED)
        evidence = Evidence(
            marginal=only_where(scored, marginal.estimates.beta[0] / marginal.estimates.se(0)),
            scores=only_where(scored, main.scores(batch) * np.sign(block.factors)),
            variances=groups.variances,
            wald_log10p=tests["P_Value_Interaction"].log10p,
            exposure_log10p=exposure_log10p,
        )
        return columns | self.steps(evidence, block)

    def _pick(self, full: Estimates) -> Estimates:
        covariance = full.covariance[np.ix_(self._reported, self._reported)]
        return Estimates(full.beta[self._reported], covariance, full.residual_df)

    def _screen(
        self, regression: ExposureModel, batch: Batch, groups: "_Groups", min_alleles: int
    ) -> Statuses:
        """What the counts in the exposure groups, or with one group in all samples, rule out."""
        called = groups.called
        alleles = called * batch.block.origins + groups.coded / batch.block.factors
        sparse = (np.minimum(alleles, 2 * called - alleles) < min_alleles).any(axis=0)
        status = _status_if(sparse, SPARSE_STRATUM)
        if regression.family == "linear":
            return status
        cases = groups.outcome
        one_sided = (cases == 0) | ((cases == called) & (regression.family == "logistic"))
        return _first_failure(status, _status_if(one_sided.any(axis=0), Status.SEPARATION))

    def _gem_columns(
        self, marginal: Estimates, full: Estimates, prefix: str
    ) -> dict[str, ResultColumn]:
        exposure = self._study.exposure
        names = ["G", *(f"G-{column}" for column in exposure.columns)]
        reported = full.transformed(exposure.to_user_coding())
        betas = {f"Beta_{name}": beta for name, beta in zip(names, reported.beta, strict=True)}
        columns: dict[str, ResultColumn] = {
            **({} if prefix else {"Beta_Marginal": marginal.beta[0]}),
            "SE_Beta_Marginal": marginal.se(0),
            **({} if prefix else betas),
            **{f"SE_Beta_{name}": reported.se(term) for term, name in enumerate(names)},
            **{
                f"Cov_Beta_{names[a]}_{names[b]}": reported.covariance[a, b]
                for a, b in combinations(range(len(names)), 2)
            },
            "P_Value_Marginal": PValues(marginal.wald_log10p()),
            "P_Value_Interaction": PValues(full.wald_log10p(first=1)),
            "P_Value_Joint": PValues(full.wald_log10p()),
        }
        return {prefix + name: column for name, column in columns.items()}

    def _exposure_test(self, batch: Batch) -> tuple[Floats, Floats]:
        """The regression of the genotype on the exposure, in cases and controls together.

        It ignores the trait, and so is independent of step 2 under the null. Returns df times F,
        and minus log10 P.
        """
        fixed = self._main.fixed
        tested = self.exposure_df
        order = np.r_[0, 1 + tested : fixed, 1 : 1 + tested, fixed]
        lower, redundant = cholesky.factor(batch.products[np.ix_(order, order)])
        df = batch.called - fixed + redundant[:-1].sum(axis=0)
        ok = (df > 0) & ~redundant[-1 - tested :].any(axis=0)
        explained = cholesky.ordered_sum(lower[-1, -1 - tested : -1] ** 2)
        statistic = df * explained / only_where(ok, lower[-1, -1]) ** 2
        return statistic, f_log10p(statistic / tested, tested, np.maximum(df, 1))

    def _stratum_columns(
        self, name: str, regression: ExposureModel, block: Block
    ) -> dict[str, ResultColumn]:
        batch = regression.prepare(block)
        known = self._screen(regression, batch, _Groups.of(regression, batch, 1), self._min_alleles)
        fit = regression.estimate(batch.ruling_out(known), 1)
        return {
            f"Beta_G_{name}": fit.estimates.beta[0],
            f"SE_Beta_G_{name}": fit.estimates.se(0),
            **({f"robust_SE_Beta_G_{name}": fit.robust.se(0)} if fit.robust else {}),
            f"N_{name}": batch.called,
            f"STATUS_{name}": Coded(STATUSES, fit.status),
        }


def _status_if(failed: ArrayLike, status: int) -> Statuses:
    return np.where(failed, status, Status.OK).astype(np.int8)


def _first_failure(first: Statuses, second: Statuses) -> Statuses:
    return np.where(first != Status.OK, first, second)
