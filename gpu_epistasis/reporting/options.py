"""The options of `report`."""

from dataclasses import dataclass, field
from typing import Literal

from gpu_epistasis.options import Options, PathLike, flag, option


@dataclass(frozen=True)
class ReportOptions(Options):
    results: PathLike = field(
        kw_only=False, metadata=flag("The --out prefix of a run.", "OUT", positional=True)
    )
    figures: Literal["png", "pdf"] | None = option(None, "Also write each figure to a file.")
    out: PathLike | None = option(None, "Prefix of the report. Default: the run's.", "PREFIX")
