"""The record of `genes`."""

from pydantic import Field

from gpu_epistasis.results.records.base import CohortRecord, Counts, Number, Settings


class GenesSettings(Settings):
    similarity: str
    interaction_kernel: str


class GenesRecord(CohortRecord):
    options: GenesSettings
    markers: int
    genes: int
    genes_cut: int
    gene_status: Counts
    unknown_members: int
    pairs_total: int
    pairs_tested: int
    status: Counts
    bonferroni: float | None
    inflation: Number = Field(validation_alias="lambda", serialization_alias="lambda")
