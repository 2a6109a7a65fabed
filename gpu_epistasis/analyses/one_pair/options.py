"""The options of `pair`."""

from dataclasses import dataclass, field

from gpu_epistasis.cohort.options import maf_option
from gpu_epistasis.models.options import ModelOptions, testing
from gpu_epistasis.options import Names, PathLike, RunOptions, flag, running


@dataclass(frozen=True, kw_only=True)
class PairOptions(RunOptions, ModelOptions):
    snp1: str = field(
        kw_only=False, metadata=flag("The first variant's id.", "SNP1", positional=True)
    )
    snp2: str = field(
        kw_only=False, metadata=flag("The second variant's id.", "SNP2", positional=True)
    )
    condition: Names | None = testing(None, "Refit with these variants as covariates.", "LIST")
    maf: float = maf_option(0.0)
    out: PathLike | None = running(None, "Also write the tables to files.", "PREFIX")

    def check(self) -> None:
        super().check()
        self.forbid("to a pair that is named", "extract", "exclude", "chr")
