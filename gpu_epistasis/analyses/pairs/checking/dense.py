"""--dense: another fileset of the same samples, in which to seek third variants."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from gpu_epistasis.checks.panel import OtherFile
from gpu_epistasis.cohort.options import GenotypeOptions
from gpu_epistasis.cohort.sample_matching import matching_rows
from gpu_epistasis.cohort.sources import open_source
from gpu_epistasis.errors import InputError
from gpu_epistasis.formats.genotypes.source import Samples
from gpu_epistasis.options import Files, as_paths

logger = logging.getLogger(__name__)

_FORMATS = {
    ".bed": "bfile",
    ".pgen": "pfile",
    ".bgen": "bgen",
    ".gen": "gen",
    ".gen.gz": "gen",
    ".vcf": "vcf",
    ".vcf.gz": "vcf",
    ".vcf.bgz": "vcf",
    ".bcf": "vcf",
}
_LEAST_SHARED = 0.5


def dense_genotypes(files: Files, samples: Samples) -> OtherFile:
    """The format follows from the files' names."""
    named = [_format_of(Path(path)) for path in as_paths(files)]
    if len({name for name, _ in named}) > 1:
        raise InputError("The files of --dense must have one format.")
    name, first = named[0]
    keywords: dict[str, Any] = {name: [path for _, path in named]}
    beside = first.with_name(first.name.removesuffix(".gz")).with_suffix(".sample")
    if name in ("bgen", "gen") and beside.is_file():
        keywords["sample"] = beside
    source = open_source(GenotypeOptions(**keywords))
    rows = matching_rows(samples, source.samples)
    shared = int(np.count_nonzero(rows >= 0))
    if shared < _LEAST_SHARED * len(rows):
        raise InputError(
            f"--dense {first} has only {shared:,} of the scan's {len(rows):,} samples. It must "
            "hold other genotypes of the same samples, under the same ids."
        )
    if shared < len(rows):
        logger.warning(
            "--dense lacks %s of the scan's samples. They take each variant's mean, so a third "
            "variant may explain less than it should.",
            f"{len(rows) - shared:,}",
        )
    return OtherFile(source, rows)


def _format_of(path: Path) -> tuple[str, Path]:
    for suffix, name in _FORMATS.items():
        is_fileset = name in ("bfile", "pfile")
        if path.name.endswith(suffix):
            return name, path.with_suffix("") if is_fileset else path
        if is_fileset and Path(f"{path}{suffix}").is_file():
            return name, path
    raise InputError(
        f"--dense {path} is neither a PLINK fileset nor a .bgen, .gen, .vcf or .bcf file."
    )
