"""The record of `gxe`."""

from typing import Any

from pydantic import Field

from gpu_epistasis.results.records.base import (
    CohortRecord,
    Counts,
    Number,
    Record,
    Settings,
    ShardFiles,
)
from gpu_epistasis.results.records.sources import ExposureRecord, SourceRecord


class GxeSettings(Settings):
    alpha: float
    robust: bool
    from_: str | list[str] | None = Field(validation_alias="from", serialization_alias="from")
    chr: object
    extract: str | list[str] | None
    shard: str | None = None
    out: str | None = None


class StepInflation(Record):
    step1: Number
    step2: Number


class GxeRecord(CohortRecord):
    options: GxeSettings
    variants: int
    # With --from, these four are the first scan's, if it has a record.
    model: str | None = None
    formula: str | None = None
    exposure: ExposureRecord | None = None
    exposure_sd: float | None = None
    kernel: str | None = None
    status: Counts = {}
    scans: list[SourceRecord] | None = None
    strategy: str
    correction: str
    step1: str
    step1_columns: list[str] | None = None
    step2: str
    variants_with_tests: int
    variants_tested: int
    significant: int
    verdicts: Counts | None = None  # of the significant variants
    untested_cause: str | None = None  # if most variants have no test
    inflation: StepInflation
    identity: dict[str, Any] = {}  # what a resume or a merge must agree on
    variants_resumed: int = 0
    variants_in_all_shards: int | None = None
    shard: ShardFiles | None = None
    shards: list[str] | None = None  # of a merge
