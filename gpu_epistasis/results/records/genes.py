"""The record of `genes`."""

from typing import Any

from pydantic import Field

from gpu_epistasis.results.records.base import CohortRecord, Counts, Number, Settings, ShardFiles


class GenesSettings(Settings):
    similarity: str
    interaction_kernel: str
    comparators: bool = False
    shard: str | None = None
    out: str | None = None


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
    identity: dict[str, Any] = {}  # what a resume or a merge must agree on
    pairs_resumed: int = 0
    pairs_in_all_shards: int | None = None
    shard: ShardFiles | None = None
    shards: list[str] | None = None  # of a merge
