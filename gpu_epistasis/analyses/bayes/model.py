"""A fitted model, and its file OUT.model.npz."""

import math
from dataclasses import dataclass
from typing import IO

import numpy as np

from gpu_epistasis.analyses.bayes.coding import Singles
from gpu_epistasis.analyses.bayes.options import KINDS
from gpu_epistasis.analyses.bayes.terms import Terms
from gpu_epistasis.arrays import Floats, Strings, strings
from gpu_epistasis.formats.genotypes.source import Variants
from gpu_epistasis.options import PathLike
from gpu_epistasis.results.bayes_archive import Archive, read_archive, write_archive

CONTENT = "model"
_TEXTS = ("chromosomes", "ids", "effect_alleles", "other_alleles")


@dataclass(frozen=True)
class Model:
    """A prediction is `intercept` plus `scale` times the sum of codes times effects."""

    terms: Terms
    variants: Variants
    frequencies: Floats  # of the effect allele, in the training samples
    main: Floats
    pairs: Singles
    intercept: float  # at the covariates' means
    scale: float
    trait: str
    covariates: dict[str, float]  # their effects
    converged: bool

    def write(self, file: IO[bytes]) -> None:
        header = {
            "kinds": self.terms.kinds,
            "band_rows": self.terms.band_rows,
            "intercept": self.intercept,
            "scale": self.scale,
            "trait": self.trait,
            "covariates": self.covariates,
            "converged": self.converged,
            **{name: getattr(self.variants, name).tolist() for name in _TEXTS},
        }
        arrays = {name: getattr(self, name) for name in ("frequencies", "main", "pairs")}
        write_archive(file, CONTENT, header, {"positions": self.variants.positions, **arrays})


def read_model(path: PathLike) -> Model:
    archive = read_archive(path, CONTENT)
    count = len(archive.value("ids", list))
    kinds = archive.value("kinds", list)
    terms = Terms(count, tuple(kinds), archive.value("band_rows", int))
    if not (count and kinds and terms.band_rows > 0 and all(kind in KINDS for kind in kinds)):
        raise archive.damaged("no valid kinds or variants")
    intercept = archive.value("intercept", float)
    scale = archive.value("scale", float)
    if not math.isfinite(intercept + scale):
        raise archive.damaged("no valid intercept or scale")
    chromosomes, *texts = (_texts(archive, name, count) for name in _TEXTS)
    return Model(
        terms,
        Variants(chromosomes, archive.array("positions", np.int64, count), *texts),
        archive.array("frequencies", np.float64, count),
        archive.array("main", np.float64, terms.columns),
        archive.array("pairs", np.float32, terms.cell_count),
        intercept,
        scale,
        archive.value("trait", str),
        archive.value("covariates", dict),
        archive.value("converged", bool),
    )


def _texts(archive: Archive, name: str, count: int) -> Strings:
    texts = archive.value(name, list)
    if len(texts) != count or not all(isinstance(text, str) for text in texts):
        raise archive.damaged(f"no valid {name}")
    return strings(texts)
