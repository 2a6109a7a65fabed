"""Chromosome names, and coordinates that measure distance across a genome."""

import re

import numpy as np

from gpu_epistasis.arrays import Bools, Ints, Strings
from gpu_epistasis.errors import InputError, examples, quoted
from gpu_epistasis.formats.genotypes.source import Variants
from gpu_epistasis.options import Names, split_names

_NOT_AUTOSOMES = {"X", "Y", "XY", "MT", "PAR1", "PAR2"}
_HUMAN_AUTOSOMES = 22

# Coordinates put chromosomes, and variants of unknown position, over 4,000,000 kb apart.
_CHROMOSOME_SPAN = 2**40
_UNPLACED_SPAN = 2**33


def canonical(name: str) -> str:
    """One spelling for chr1, Chr01, 1 and the 1.0 of a column of floats."""
    short = re.sub(r"^([0-9]+)\.0+$", r"\1", name.upper().removeprefix("CHR"))
    if short.isascii() and short.isdigit():
        return short.lstrip("0") or "0"
    return "MT" if short == "M" else short


def encode(chromosomes: Strings) -> tuple[list[str], Ints]:
    """The canonical names in order of appearance, and each variant's place among them."""
    starts = np.flatnonzero(np.r_[True, chromosomes[1:] != chromosomes[:-1]][: len(chromosomes)])
    places: dict[str, int] = {}
    runs = [places.setdefault(canonical(n), len(places)) for n in chromosomes[starts].tolist()]
    return list(places), np.repeat(np.array(runs, np.int64), np.diff([*starts, len(chromosomes)]))


def is_autosome(chromosomes: Strings, autosomes: int | None) -> Bools:
    """The four numbers after the autosomes mean X, Y, XY and MT, as in PLINK."""
    names, codes = encode(chromosomes)
    largest = max((int(name) for name in names if name.isdecimal() and len(name) < 9), default=0)
    if autosomes is None:
        autosomes = _HUMAN_AUTOSOMES if largest <= _HUMAN_AUTOSOMES + 4 else largest
    others = _NOT_AUTOSOMES | {str(autosomes + k) for k in range(1, 5)}
    result: Bools = np.array([name not in others for name in names])[codes]
    return result


def is_listed(chromosomes: Strings, listing: Names) -> Bools:
    names, codes = encode(chromosomes)
    wanted: set[str] = set()
    for item in split_names(listing):
        found = {canonical(item)} & set(names)
        if not found and (span := re.fullmatch(r"(\d+)-(\d+)", item.upper().replace("CHR", ""))):
            found = {n for n in names if n.isdecimal() and int(span[1]) <= int(n) <= int(span[2])}
        if not found:
            raise InputError(
                f"--chr: no variant is on chromosome {quoted(item)}. "
                f"The data has {examples(names, 30)}."
            )
        wanted |= found
    result: Bools = np.array([name in wanted for name in names])[codes]
    return result


def coordinates(variants: Variants) -> Ints:
    """Numbers whose difference is the distance in base pairs, or huge where there is none."""
    names, codes = encode(variants.chromosomes)
    placed = (variants.positions > 0) & np.array([name != "0" for name in names], bool)[codes]
    apart = len(names) * _CHROMOSOME_SPAN + np.cumsum(~placed) * _UNPLACED_SPAN
    return np.where(placed, codes * _CHROMOSOME_SPAN + variants.positions, apart)


def extents(variants: Variants) -> dict[str, tuple[int, int]]:
    """The first and last position on each chromosome."""
    names, codes = encode(variants.chromosomes)
    first = np.full(len(names), np.iinfo(np.int64).max)
    last = np.zeros(len(names), np.int64)
    np.minimum.at(first, codes, np.maximum(variants.positions, 0))
    np.maximum.at(last, codes, variants.positions)
    return dict(zip(names, zip(first.tolist(), last.tolist(), strict=True), strict=True))
