"""Decides which chromosomes are X, Y and MT, whose names and numbers differ among species."""

import logging
import re
from collections.abc import Collection

import numpy as np

from gpu_epistasis.arrays import Bools, Ints
from gpu_epistasis.cohort.chromosomes import canonical, encode, is_listed
from gpu_epistasis.cohort.options import GenotypeOptions
from gpu_epistasis.formats.genotypes.source import GenotypeSource

logger = logging.getLogger(__name__)

_NAMED = frozenset({"X", "Y", "XY", "MT", "PAR1", "PAR2"})
# PLINK gives these the four numbers after the autosomes.
_NUMBERED = ("X", "Y", "XY", "MT")
_HUMAN_AUTOSOMES = 22
# From VI up. A worm has I to V and a true X.
_HIGH_ROMAN = re.compile(r"VI{1,3}|IX|X{1,3}(IX|IV|V?I{1,3}|V)|XXX?")
# Birds' sex chromosomes, and the split or homoeologous ones of birds and plants.
_OF_OTHER_SPECIES = re.compile(r"Z|W|\d+[A-D]")
_HUMAN_ACCESSION = re.compile(r"NC_(000023|000024|012920)\.\d+")


def is_analysed(source: GenotypeSource, rows: Ints, options: GenotypeOptions) -> Bools:
    """Which of the rows lie on an autosome. The whole source is the evidence."""
    chromosomes = source.variants.chromosomes
    names, codes = encode(chromosomes)
    evidence = {*names, *map(canonical, source.karyotype.contigs)}
    count, is_guess = _autosome_count(evidence, options.autosomes, source.karyotype.autosomes)
    others = set(_NAMED) | set(filter(_HUMAN_ACCESSION.fullmatch, names))
    if count is not None:
        others |= {str(count + k) for k in range(1, len(_NUMBERED) + 1)}
    if "X" in names and any(map(_HIGH_ROMAN.fullmatch, evidence)):
        logger.info("The chromosomes have Roman numerals, so X is taken for the tenth autosome.")
        others.remove("X")
    kept: Bools = np.array([name not in others for name in names])[codes[rows]]
    forced = np.zeros(len(rows), bool)
    if options.as_autosomes is not None:
        forced = is_listed(chromosomes, options.as_autosomes, "--as-autosomes")[rows]
    lost = _counts(names, codes[rows[~kept & ~forced]])
    _report_lost(lost, is_guess, was_asked=options.chr is not None or not (kept | forced).any())
    doubtful = _counts(names, codes[rows[kept & ~forced]])
    _report_kept(doubtful, evidence, is_settled=count is not None)
    return kept | forced


def _autosome_count(
    names: Collection[str], given: int | None, stated: int | None
) -> tuple[int | None, bool]:
    """The count, or None where every number is an autosome's; and whether it is a guess."""
    if given is not None and stated not in (None, given):
        logger.warning(
            "The genotypes' ##chrSet line has %d autosomes; --autosomes overrules it.", stated
        )
    if given or stated:
        return given or stated, False
    largest = max((int(name) for name in names if name.isdecimal() and len(name) < 9), default=0)
    # A file names its sex chromosomes or numbers them, and does not do both.
    has_names = any(name in _NAMED or _OF_OTHER_SPECIES.fullmatch(name) for name in names)
    if has_names or largest > _HUMAN_AUTOSOMES + len(_NUMBERED):
        return None, False
    return _HUMAN_AUTOSOMES, True


def _counts(names: list[str], codes: Ints) -> dict[str, int]:
    counts = np.bincount(codes, minlength=len(names)).tolist()
    return {name: count for name, count in zip(names, counts, strict=True) if count}


def _report_lost(lost: dict[str, int], is_guess: bool, was_asked: bool) -> None:
    if guessed := [name for name in lost if is_guess and name.isdecimal()]:
        logger.warning(
            "%s variants on the chromosomes %s are left out, as PLINK's human codes for %s. For "
            "another species, give its number of autosomes with --autosomes; --autosomes 22 "
            "confirms that it is human.",
            f"{sum(lost[name] for name in guessed):,}",
            ", ".join(guessed),
            ", ".join(_NUMBERED[int(name) - _HUMAN_AUTOSOMES - 1] for name in guessed),
        )
    if certain := [name for name in lost if name not in guessed]:
        logger.log(
            logging.WARNING if was_asked else logging.INFO,
            "%s variants on the chromosomes %s are left out, as they are no autosomes. To "
            "analyse them as autosomes, pass --as-autosomes %s.",
            f"{sum(lost[name] for name in certain):,}",
            ", ".join(certain),
            ",".join(certain),
        )


def _report_kept(kept: dict[str, int], evidence: Collection[str], is_settled: bool) -> None:
    numbers = [str(_HUMAN_AUTOSOMES + k) for k in range(1, len(_NUMBERED) + 1)]
    if not is_settled and (doubtful := [name for name in numbers if name in kept]):
        # Human files that were merged can have both spellings. Then no number is above 26.
        is_certain = "27" in evidence or ("X" in evidence and set(numbers[:2]) <= set(evidence))
        logger.log(
            logging.INFO if is_certain else logging.WARNING,
            "%s variants on the chromosomes %s are analysed as autosomal, given the other "
            "chromosomes' names. If numbers stand for X, Y or MT, give the number of autosomes "
            "with --autosomes.",
            f"{sum(kept[name] for name in doubtful):,}",
            ", ".join(doubtful),
        )
    if sex := [name for name in ("Z", "W") if name in kept]:
        logger.warning(
            "%s variants on the chromosomes %s are analysed as autosomal. If these are sex "
            "chromosomes, list the others with --chr.",
            f"{sum(kept[name] for name in sex):,}",
            ", ".join(sex),
        )
