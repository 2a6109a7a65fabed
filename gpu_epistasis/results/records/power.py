"""The record of `power`."""

from gpu_epistasis.results.records.base import RunRecord, Settings


class PowerSettings(Settings):
    model: str
    maf: str | float | list[str | float]
    samples: int
    alpha: float
    replicates: int


class PowerRecord(RunRecord):
    options: PowerSettings
    samples: int
    effects: list[float]
    untested: int
