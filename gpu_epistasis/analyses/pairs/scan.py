"""The pair scan from options to result."""

import logging
from dataclasses import replace
from functools import partial

from gpu_epistasis.analyses.nulls import fit_cohort_null, null_for_checks
from gpu_epistasis.analyses.pairs.checking.leads import Study
from gpu_epistasis.analyses.pairs.checking.origin import list_origin, marks_of
from gpu_epistasis.analyses.pairs.diagnostics import warn_of_the_model
from gpu_epistasis.analyses.pairs.execution.checkpoint import Checkpoint, Holdings
from gpu_epistasis.analyses.pairs.execution.identity import data_facts
from gpu_epistasis.analyses.pairs.exhaustive import screen_all
from gpu_epistasis.analyses.pairs.listed import refit_listed
from gpu_epistasis.analyses.pairs.options import ScanOptions
from gpu_epistasis.analyses.pairs.report import ScanResult, report
from gpu_epistasis.analyses.pairs.results.shard_files import write_shard
from gpu_epistasis.analyses.reading import read_cohort
from gpu_epistasis.analyses.run import Run, start_run
from gpu_epistasis.analyses.stored_fit import fit_store
from gpu_epistasis.cohort.chromosomes import compare_with_genes, extents
from gpu_epistasis.cohort.cohort import Cohort
from gpu_epistasis.engine.cuda.probe import usable_gpus
from gpu_epistasis.engine.instruction_sets import cpu_kernel
from gpu_epistasis.engine.stores import Scratch
from gpu_epistasis.errors import InputError
from gpu_epistasis.formats.tables.genes import read_gene_ranges
from gpu_epistasis.models.null import NullModel
from gpu_epistasis.options import takes_options
from gpu_epistasis.results.records.scan import ScanRecord

logger = logging.getLogger(__name__)


@takes_options(ScanOptions)
def scan(options: ScanOptions) -> ScanResult:
    """Screen every pair of variants for epistasis, and refit those that pass by regression.

    The leads are then checked for other explanations. The result has the tables `pairs`, `loci`
    and `checks`. Files are written only if `out` is given.

    Example
    -------
    >>> result = scan(bfile="study", pheno="traits.tsv", pheno_name="height", screen="glm")
    >>> leads = result.loci[["SNP1", "SNP2", "BETA", "P", "VERDICT"]]
    """
    writes = options.out is not None and not options.dry_run
    with start_run("scan", ScanRecord, options, writes) as run:
        run.record.kernel = cpu_kernel()
        if (options.device == "cuda" or options.gpu_numbers()) and options.scheduler is None:
            usable_gpus(options.device, options.gpu_numbers())
        checkpoint = _checkpoint(options, run)
        with Scratch(options.out, exclusive=writes) as scratch:
            return _scan(options, run, scratch, checkpoint)


def _checkpoint(options: ScanOptions, run: Run[ScanRecord]) -> Checkpoint | None:
    if run.staging is None or options.pairs is not None:
        return None
    holdings = Holdings(
        options.report_p, options.top, options.summary_p if options.summary else None
    )
    checkpoint = Checkpoint(run.staging, options.checkpoint_seconds, holdings)
    if not options.resume:
        checkpoint.require_expendable()
    run.checkpoints.append(checkpoint)
    return checkpoint


def _scan(
    options: ScanOptions, run: Run[ScanRecord], scratch: Scratch, checkpoint: Checkpoint | None
) -> ScanResult:
    with run.timed("read"):
        genes = None if options.genes is None else read_gene_ranges(options.genes)
        cohort = read_cohort(run, options, cases_suffice=options.case_only)
    chromosomes = cohort.genotypes.variants.chromosomes
    if genes is not None and (problem := compare_with_genes(genes.chromosomes, chromosomes)):
        logger.warning("%s", problem)
    run.record.genome = extents(cohort.genotypes.variants)
    if checkpoint is not None and not options.resume:
        checkpoint.remove()
    as_released = checkpoint is not None and checkpoint.is_of_version_1
    null = _null_model(options, cohort, run, as_released)
    warn_of_the_model(options, cohort, null, run.record)
    run.record.sample_marks = marks_of(cohort.genotypes)
    if options.pairs is None:
        found = screen_all(options, cohort, null, run, scratch, checkpoint)
    else:
        assert null is not None
        found = refit_listed(options, cohort.genotypes, null, run, scratch)
        run.record.identity = data_facts(cohort)
        run.record.pairs_chosen = list_origin(options, cohort, run.record)
    with run.timed("single_variants"):
        found.test_single_variants(run.threads)
    # The checks need the memory that the packed genotypes held.
    found = replace(found, judge=None)
    result = report(run, found, genes, partial(found.cells, cohort), _study(options, cohort, null))
    if options.shard and run.staging is not None:
        run.record.shard = write_shard(run.staging, found, genes)
    return result


def _null_model(
    options: ScanOptions, cohort: Cohort, run: Run[ScanRecord], as_released: bool
) -> NullModel | None:
    """None for a case-only study without controls, where nothing can be refitted."""
    if options.case_only and not cohort.trait.binary:
        raise InputError("--case-only needs a binary trait.")
    if options.case_only and cohort.trait.values.all():
        options.forbid("without controls, as there is no refit", "covar", "robust", "transform")
        return None
    store = fit_store(run, options.shard is not None) if options.mixed_model else None
    return fit_cohort_null(run, options, cohort, store, as_released)


def _study(options: ScanOptions, cohort: Cohort, null: NullModel | None) -> Study | str:
    """What the leads are checked in, or why they are not."""
    if options.shard:
        return "this is one shard, and merge checks the whole scan"

    def full_null() -> NullModel:
        assert null is not None
        return null_for_checks(null, options, cohort)

    most_checked = 0 if options.no_checks else options.check_top
    return Study(cohort, full_null, options.memory_bytes(), most_checked)
