"""Reads a run's cohort, fingerprints its files meanwhile, and describes it in the run's record."""

from collections.abc import Mapping

from gpu_epistasis.analyses.run import Run
from gpu_epistasis.cohort.cohort import Cohort, load_cohort
from gpu_epistasis.cohort.options import CohortOptions
from gpu_epistasis.cohort.sources import open_source
from gpu_epistasis.resources import meanwhile
from gpu_epistasis.results.records.base import CohortRecord, TraitRecord


def read_cohort(
    run: Run[CohortRecord],
    options: CohortOptions,
    extras: Mapping[str, str] | None = None,
    cases_suffice: bool = False,
) -> Cohort:
    source = open_source(options)
    with meanwhile(lambda: run.add_inputs(*source.files, *options.files()), run.threads):
        cohort = load_cohort(options, run.threads, extras, cases_suffice, source)
    trait = cohort.trait
    cases = int(trait.values.sum()) if trait.binary else None
    run.record.samples = len(trait.values)
    run.record.variants = len(cohort.genotypes.variant_rows)
    run.record.trait = TraitRecord(name=trait.name, kind=trait.kind, cases=cases)
    run.record.covariates = list(cohort.covariates.names)
    run.record.removed = cohort.genotypes.removed
    return cohort
