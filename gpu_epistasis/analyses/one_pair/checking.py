"""The checks of `pair`, which are those of a scan's lead."""

import logging
import math

import numpy as np
from threadpoolctl import threadpool_limits

from gpu_epistasis.analyses.nulls import null_for_checks
from gpu_epistasis.analyses.one_pair.options import PairOptions
from gpu_epistasis.analyses.run import Run
from gpu_epistasis.arrays import Ints
from gpu_epistasis.checks.memory import affordable_threads
from gpu_epistasis.checks.pairs import Claim, Lead, PairCheck, PairChecker, unconfirmed_verdict
from gpu_epistasis.checks.panel import Panel
from gpu_epistasis.cohort.cohort import Cohort
from gpu_epistasis.cohort.selection import Genotypes
from gpu_epistasis.errors import InputError
from gpu_epistasis.models.null import NullModel
from gpu_epistasis.results.records.scan import PairRecord
from gpu_epistasis.stats.tails import FAMILY_ALPHA

logger = logging.getLogger(__name__)

_SCANNED_MAF = 0.05


def check_pair(
    run: Run[PairRecord],
    options: PairOptions,
    cohort: Cohort,
    null: NullModel,
    pair: Ints,
    log10p: float,
) -> list[PairCheck]:
    """One check, or none where it is not wanted or the pair has no P."""
    if options.no_checks or math.isnan(log10p):
        return []
    null = null_for_checks(null, options, cohort)
    try:
        threads = affordable_threads(null, options.memory_bytes(), run.threads)
    except InputError as error:
        logger.warning("%s", error)
        return []
    genotypes = cohort.genotypes
    threshold = run.record.threshold = options.threshold or _scan_threshold(genotypes)
    unconfirmed = unconfirmed_verdict(options.robust, options.adjust, cohort.trait.binary)
    claim = Claim(threshold, options.check_genotypes, unconfirmed)
    variants = genotypes.variants.take(pair)
    dosages = genotypes.dosages(pair).astype(np.float64)
    with run.timed("checks"), threadpool_limits(1):
        panels = [Panel.of_study(genotypes, variants)]
        checker = PairChecker(null, cohort.covariates, panels, claim, threads, run.progress)
        return [checker(Lead(variants, dosages, log10p, log10p >= -math.log10(threshold)))]


def _scan_threshold(genotypes: Genotypes) -> float:
    minor = np.minimum(genotypes.frequencies, 1 - genotypes.frequencies)
    variants = int(np.count_nonzero(minor >= _SCANNED_MAF))
    return FAMILY_ALPHA / max(variants * (variants - 1) // 2, 1)
