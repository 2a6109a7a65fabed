"""The record of `meta`."""

from typing import Literal

from pydantic import Field

from gpu_epistasis.results.records.base import Counts, Number, Record, RunRecord
from gpu_epistasis.results.records.sources import ExposureRecord


class StudyRecord(Record):
    """What became of a study's rows."""

    file: str
    rows: int
    used: int
    dropped: Counts
    swapped: int
    strand_flipped: int
    palindromic: int
    palindromic_unchecked: int
    position_differs: int
    flagged: Counts
    inflation: dict[str, Number] = Field(
        default={}, validation_alias="lambda", serialization_alias="lambda"
    )
    form: str | None = None
    marginal: str | None = None
    coding_known: bool | None = None
    selected: bool | None = None  # whether a table of pairs holds only those that looked good
    unshared: int = 0


class MetaRecord(RunRecord):
    exposure: ExposureRecord | None = None
    model: str | None
    unit: Literal["variants", "pairs"]
    terms: list[str] | None = None
    studies: list[StudyRecord]
    inflation: dict[str, Number] = Field(
        default={}, validation_alias="lambda", serialization_alias="lambda"
    )
    rows: int
    pooled: int
    in_every_study: int
