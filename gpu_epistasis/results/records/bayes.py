"""The records of `bayes fit` and `bayes predict`."""

from pydantic import Field

from gpu_epistasis.results.records.base import CohortRecord, Counts, Number, Record, Settings


class FitSettings(Settings):
    significance: str
    alpha: float


class MemoryNeed(Record):
    memory_bytes: int
    gpu_bytes: int


class SweepRecord(Record):
    change: Number
    residual_variance: Number  # as a share of the trait's


class TuningTrial(Record):
    option: str
    value: float
    accuracy: float
    by_fold: list[float]
    unconverged: int


class FitRecord(CohortRecord):
    options: FitSettings
    device: str
    expected: MemoryNeed
    tuning: list[TuningTrial] | None = None
    kinds: list[str]
    main_effects: int
    pair_effects: int
    gamma: float | None
    gamma_pairs: float | None
    tol: float
    converged: bool
    sweeps: int
    history: list[SweepRecord]
    intercept: float
    covariate_effects: dict[str, float]
    trait_sd: float = Field(gt=0)
    residual_variance: float
    genetic_variance: float
    pairs_listed: int
    significant: Counts


class PredictionRecord(CohortRecord):
    samples: int
    variants: int
    missing_calls: int
    matches: Counts
    kinds: list[str]
    converged: bool
    device: str
