"""The null model of an analysis of pairs, and the warnings about the tail of its P-values."""

import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from gpu_epistasis.analyses.run import Run
from gpu_epistasis.cohort.cohort import Cohort
from gpu_epistasis.models.null import NullModel, cohort_null
from gpu_epistasis.models.options import ModelOptions
from gpu_epistasis.models.skew import warn_if_skewed
from gpu_epistasis.results.records.scan import PairRecord, ScanRecord

logger = logging.getLogger(__name__)


def fit_cohort_null(
    run: Run[ScanRecord] | Run[PairRecord],
    options: ModelOptions,
    cohort: Cohort,
    store: Callable[[str], Path] | None = None,
    as_released: bool = False,
) -> NullModel:
    """`as_released` asks for the mixed model of a run that version 1 began."""
    null = cohort_null(cohort, options.transform, options.adjust)
    if not options.mixed_model:
        return null
    from gpu_epistasis.analyses.mixed import with_mixed_model

    if as_released:
        logger.info(
            "This run began in an earlier release, and keeps its mixed model: an additive "
            "component alone, with relationships from the tested variants."
        )
        options = replace(options, components="additive")
    mixed = with_mixed_model(
        run, options, cohort.genotypes, null, store=store, whole_genome=not as_released
    )
    assert run.record.mixed is not None
    run.record.h2 = run.record.mixed.additive_share
    return mixed


def null_for_checks(null: NullModel, options: ModelOptions, cohort: Cohort) -> NullModel:
    """The checks keep the covariates in the model, whatever --adjust is."""
    if options.adjust == "full":
        return null
    return cohort_null(cohort, options.transform, "full")


def warn_of_the_tail(options: ModelOptions, cohort: Cohort, null: NullModel) -> None:
    if options.robust and not options.mixed_model:
        logger.warning(
            "The P of --robust is a Wald test, and is not calibrated in the far tail: with a few "
            "hundred samples or cases, or rare genotypes, it makes false Bonferroni loci. Rely "
            "on P_CHECKED, which also allows for unequal variances."
        )
    if not cohort.trait.binary:
        warn_if_skewed(null, options.transform != "none")
    elif options.adjust == "residual":
        logger.warning(
            "--adjust residual takes a binary trait as normal, so P is not calibrated in the far "
            "tail, least of all with few cases. Rely on P_CHECKED, or use --adjust full."
        )
