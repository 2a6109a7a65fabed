"""The gene-level tests from options to result."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from gpu_epistasis.analyses.genes.batches import PairTester, threads_for_pairs
from gpu_epistasis.analyses.genes.markers import marker_table
from gpu_epistasis.analyses.genes.membership import Members, gene_members, read_definitions
from gpu_epistasis.analyses.genes.options import NOT_FOR_BINARY, GenesOptions, SimilarityOptions
from gpu_epistasis.analyses.genes.pairing import pair_genes
from gpu_epistasis.analyses.genes.prepared import PreparedGenes
from gpu_epistasis.analyses.genes.report import GenesResult, PairRows, report
from gpu_epistasis.analyses.reading import read_cohort
from gpu_epistasis.analyses.run import Run, start_run
from gpu_epistasis.arrays import Floats, Ints
from gpu_epistasis.errors import InputError, examples
from gpu_epistasis.formats.tables.genes import GeneRanges
from gpu_epistasis.options import takes_options
from gpu_epistasis.results.records.genes import GenesRecord
from gpu_epistasis.stats.similarity_features import GeneMarkers
from gpu_epistasis.stats.similarity_products import NullModel

logger = logging.getLogger(__name__)

_MULTI_ALLELIC = ("pfile", "vcf")


@takes_options(GenesOptions)
def genes(options: GenesOptions) -> GenesResult:
    """Test pairs of genes for a joint effect, an interaction, and each given the other.

    The result has the tables `pairs` and `gene_info`.

    Example
    -------
    >>> result = genes(bfile="study", pheno="traits.tsv", pheno_name="height", genes="genes.set")
    >>> best = result.pairs.nsmallest(3, "P_INT")
    """
    with start_run("genes", GenesRecord, options) as run:
        with run.timed("read"):
            definitions = read_definitions(options.genes)
            if not isinstance(definitions, GeneRanges):
                options.forbid("to a set file", "flank")
            # Where a site may have several alleles, a rare one must not be dropped on its own.
            by_site = options.format_name in _MULTI_ALLELIC
            cohort = read_cohort(run, replace(options, maf=0.0) if by_site else options)
            null = null_model(cohort.trait.values, cohort.covariates.values)
            table = marker_table(cohort.genotypes, options.maf if by_site else None)
            members = gene_members(definitions, table, options.flank or 0, str(options.genes))
        run.record.markers = len(table)
        run.record.removed = {**cohort.genotypes.removed, "markers": table.removed}
        return analyse(run, options, null, members, table.gene)


def null_model(trait: Floats, covariates: Floats) -> NullModel:
    if len(np.unique(trait)) <= 2:
        raise InputError(f"The trait is binary or constant. {NOT_FOR_BINARY}")
    null = NullModel.fit(trait, covariates)
    # Values printed to six digits can hide an exact dependence at this share of the variance.
    if null.residual_squares <= 1e-9 * len(trait) * np.var(trait):
        raise InputError("The covariates explain the trait entirely. Leave out the one that does.")
    return null


def analyse(
    run: Run[GenesRecord],
    options: SimilarityOptions,
    null: NullModel,
    members: Mapping[str, Members],
    read: Callable[[Ints], GeneMarkers],
) -> GenesResult:
    """`read` gives the genotypes of a gene's markers."""
    pairing = pair_genes(members, options.gene_pairs)
    samples = null.basis.shape[1]
    run.add_inputs(*options.files())
    names = pairing.names
    sizes = np.array([len(members[name].markers) if name in members else -1 for name in names])
    prepared = PreparedGenes(sizes, samples)
    logger.info("Testing %s pairs of %s genes.", f"{len(pairing):,}", f"{len(pairing.used):,}")
    # Threads take whole genes or pairs. BLAS's own would also change the last digits.
    with threadpool_limits(1):
        with run.timed("prepare"):
            prepared.prepare(
                pairing.used,
                lambda gene: read(members[names[gene]].markers),
                null,
                options.method,
                options.memory_bytes(),
                run.threads,
                run.progress,
            )
        if cut := [names[gene] for gene in np.flatnonzero(prepared.kept < 1)]:
            logger.warning(
                "--max-rank %d cuts %d genes, which keep at least %.1f%% of their variation: %s.",
                options.max_rank,
                len(cut),
                100 * np.nanmin(prepared.kept),
                examples(cut),
            )
        threads = threads_for_pairs(run.threads, options.memory_bytes(), prepared.ranks)
        rows = PairRows(names, prepared, samples, options.comparators)
        meter = run.meter("Testing pairs", len(pairing), "pairs")
        with run.timed("test"):
            rows.extend(PairTester(pairing, prepared, null, options.method).records(threads, meter))
    return report(run, rows, pairing, prepared, members)
