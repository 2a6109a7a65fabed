"""The gene-environment scan from options to result."""

import logging
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from gpu_epistasis.analyses.gxe.fitter import STATUSES, Fitter
from gpu_epistasis.analyses.gxe.linkage import SimpleM
from gpu_epistasis.analyses.gxe.options import GxeOptions
from gpu_epistasis.analyses.gxe.saved import SavedSimpleM, read_scans
from gpu_epistasis.analyses.gxe.study import make_study
from gpu_epistasis.analyses.gxe.table import VariantResults, as_numbers
from gpu_epistasis.analyses.gxe.two_step import (
    Steps,
    TestCounter,
    TwoStep,
    two_step,
)
from gpu_epistasis.analyses.reading import read_cohort
from gpu_epistasis.analyses.run import Result, Run, start_run
from gpu_epistasis.arrays import Floats, Strings
from gpu_epistasis.cohort.selection import Genotypes
from gpu_epistasis.engine.instruction_sets import cpu_kernel
from gpu_epistasis.models.exposure.blocks import Block
from gpu_epistasis.options import takes_options
from gpu_epistasis.resources import spans, thread_map
from gpu_epistasis.results.columns import Columns, to_frame
from gpu_epistasis.results.records.gxe import GxeRecord, StepInflation
from gpu_epistasis.stats.tails import inflation, is_inflated

if TYPE_CHECKING:
    import pandas as pd

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class GxeResult(Result[GxeRecord]):
    """`variants`, `twostep` and `bins` are the result tables, made on first use.

    `variants` is None after `from_`, which fits nothing. `run` is run.json's content.
    """

    tests: TwoStep
    _ids: Strings
    _results: VariantResults | None

    def __repr__(self) -> str:
        return (
            f"GxeResult({self.record.variants:,} variants, {self.record.significant:,} significant)"
        )

    @cached_property
    def variants(self) -> "pd.DataFrame | None":
        return None if self._results is None else to_frame(self._results.chunks())

    @cached_property
    def twostep(self) -> "pd.DataFrame":
        return to_frame(self.tests.chunks(self._ids))

    @cached_property
    def bins(self) -> "pd.DataFrame":
        return to_frame([self.tests.bin_columns()])

    def significant_columns(self) -> Columns:
        return next(self.tests.chunks(self._ids, np.flatnonzero(self.tests.significant)))


@takes_options(GxeOptions)
def gxe(options: GxeOptions) -> GxeResult:
    """Test each variant's interaction with an exposure, in two steps.

    The result has the tables `variants`, `twostep` and `bins`.

    Example
    -------
    >>> result = gxe(bfile="study", pheno="traits.tsv", pheno_name="height", exposure="smoker")
    >>> found = result.twostep.query("SIGNIFICANT == 'yes'")
    """
    with start_run("gxe", GxeRecord, options) as run:
        if options.from_ is None:
            return _scan(options, run)
        return _test_saved(options, run)


def _scan(options: GxeOptions, run: Run[GxeRecord]) -> GxeResult:
    with run.timed("read"):
        cohort = read_cohort(
            run, options, options.extra_columns, cases_suffice=options.time is not None
        )
        genotypes = cohort.genotypes
        study = make_study(cohort, options)
    run.record.model = study.model
    run.record.formula = study.formula
    run.record.exposure = study.exposure.recorded()
    run.record.exposure_sd = study.exposure.unit if study.exposure.kind == "continuous" else None
    run.record.covariates = list(study.covariates)
    with run.timed("fit"):
        run.record.kernel = cpu_kernel()
        fitter = Fitter(
            study, run.record.kernel, options.robust, options.stratified, options.min_alleles
        )
        results, log10p = fit_variants(genotypes, fitter, Steps(options.step1, options.robust), run)
    with run.timed("write"):
        run.write_table("gxe", results.chunks())
    simplem = SimpleM(genotypes.source, genotypes.sample_rows, options.simplem_c)
    count_tests = (lambda some: simplem(genotypes.variant_rows[some])) if options.simplem else len
    ids = genotypes.source.variants.ids[genotypes.variant_rows]
    return GxeResult(run.record, _test(log10p, ids, count_tests, options, run), ids, results)


def fit_variants(
    genotypes: Genotypes, fitter: Fitter, steps: Steps, run: Run[GxeRecord]
) -> tuple[VariantResults, Floats]:
    """Every variant's results, and minus log10 P of [step, variant]."""
    source = genotypes.source
    count = len(genotypes.called)
    variant_bytes = 4 * len(source.samples) if source.has_dosages else len(source.samples) // 4 + 1
    parts = spans(count, fitter.block_size(variant_bytes))
    results = None
    log10p = np.empty((2, count))
    statuses = np.zeros(len(STATUSES.texts), np.int64)
    meter = run.meter("Fitting", count, "variants")
    fitted = thread_map(lambda part: fitter(Block.read(genotypes, part)), parts, run.threads)
    for part, columns in zip(parts, fitted, strict=True):
        results = results or VariantResults(genotypes, columns)
        results.store(part.start, columns)
        values = {name: as_numbers(columns[name]) for name in steps.columns}
        log10p[:, part] = steps.tests(values, fitter.exposure_df)
        statuses += np.bincount(as_numbers(columns["STATUS"]).astype(int), minlength=len(statuses))
        meter.advance(part.stop - part.start)
    assert results is not None
    counts = {name: n for name, n in zip(STATUSES.texts, statuses.tolist(), strict=True) if n}
    run.record.status = counts
    logger.info("Variants fitted: %s.", ", ".join(f"{n:,} {name}" for name, n in counts.items()))
    return results, log10p


def _test_saved(options: GxeOptions, run: Run[GxeRecord]) -> GxeResult:
    count_tests: TestCounter = len
    with run.timed("read"):
        scans = read_scans(options.saved_scans, Steps(options.step1, options.robust))
        run.add_inputs(*options.files())
        if options.simplem:
            count_tests = simplem = SavedSimpleM(scans, options, run.threads)
            run.add_inputs(*simplem.source.files)
    if scans.records:
        first = scans.records[0]
        run.record.model = first.model
        run.record.formula = first.formula
        run.record.exposure = first.exposure
        run.record.exposure_sd = first.exposure_sd
        run.record.samples = first.samples
        run.record.trait = first.trait
    run.record.variants = len(scans.variants)
    run.record.scans = scans.records
    ids = scans.variants.ids
    return GxeResult(run.record, _test(scans.log10p, ids, count_tests, options, run), ids, None)


def _test(
    log10p: Floats, ids: Strings, count_tests: TestCounter, options: GxeOptions, run: Run[GxeRecord]
) -> TwoStep:
    with run.timed("two_step"), threadpool_limits(run.threads):
        tests = two_step(log10p, options.binning, count_tests)
    with run.timed("write"):
        run.write_table("twostep", tests.chunks(ids))
        run.write_table("bins", [tests.bin_columns()])
    record = run.record
    record.strategy = options.strategy
    record.correction = "simplem" if options.simplem else "bonferroni"
    record.step1 = options.step1
    record.step2 = Steps(options.step1, options.robust).columns[-1]
    record.variants_with_tests = tests.total
    record.variants_tested = len(tests.variants)
    record.significant = int(tests.significant.sum())
    record.inflation = StepInflation(step1=inflation(log10p[0]), step2=inflation(log10p[1]))
    if not tests.total:
        logger.warning("No variant has both tests. The STATUS column says why.")
        return tests
    logger.info(
        "Inflation: %.3f in step 1, %.3f in step 2.", record.inflation.step1, record.inflation.step2
    )
    if is_inflated(record.inflation.step2, tests.total):
        logger.warning(
            "Step 2's lambda is high, so its error rate does not hold. Use unrelated samples, "
            "principal components among the covariates, and --robust."
        )
    logger.info(
        "Strategy %s, with %s: %s of %s variants tested on %s; %s significant at a family-wise "
        "error rate of %g.",
        options.strategy,
        record.correction,
        f"{len(tests.variants):,}",
        f"{tests.total:,}",
        record.step2,
        f"{record.significant:,}",
        options.alpha,
    )
    return tests
