"""Chromosome names, and coordinates that measure distance across a genome."""

import logging
import re
import unicodedata

import numpy as np

from gpu_epistasis.arrays import Bools, Ints, Strings
from gpu_epistasis.errors import InputError, examples, quoted
from gpu_epistasis.formats.genotypes.source import Variants
from gpu_epistasis.options import Names, split_names

logger = logging.getLogger(__name__)

UNKNOWN = frozenset({"0", "", ".", "---", "NA", "-9"})

# Coordinates put chromosomes, and variants of unknown position, over 4,000,000 kb apart.
_CHROMOSOME_SPAN = 2**40
_UNPLACED_SPAN = 2**33


def canonical(name: str) -> str:
    """One spelling for chr1, Chr01, 1 and the 1.0 of a column of floats."""
    short = unicodedata.normalize("NFKC", name).upper().removeprefix("CHR")
    short = re.sub(r"^([0-9]+)\.0+$", r"\1", short)
    if short.isascii() and short.isdigit():
        return short.lstrip("0") or "0"
    return "MT" if short == "M" else short


def encode(chromosomes: Strings) -> tuple[list[str], Ints]:
    """The canonical names in order of appearance, and each variant's place among them."""
    starts = np.flatnonzero(np.r_[True, chromosomes[1:] != chromosomes[:-1]][: len(chromosomes)])
    places: dict[str, int] = {}
    runs = [places.setdefault(canonical(n), len(places)) for n in chromosomes[starts].tolist()]
    return list(places), np.repeat(np.array(runs, np.int64), np.diff([*starts, len(chromosomes)]))


def is_listed(chromosomes: Strings, listing: Names, flag: str = "--chr") -> Bools:
    names, codes = encode(chromosomes)
    wanted: set[str] = set()
    for item in split_names(listing):
        found = {canonical(item)} & set(names)
        if not found and (span := re.fullmatch(r"(\d+)-(\d+)", item.upper().replace("CHR", ""))):
            found = {n for n in names if n.isdecimal() and int(span[1]) <= int(n) <= int(span[2])}
        if not found:
            raise InputError(
                f"{flag}: no variant is on chromosome {quoted(item)}. "
                f"The data has {examples(names, 30)}."
            )
        wanted |= found
    result: Bools = np.array([name in wanted for name in names])[codes]
    return result


def is_placed(variants: Variants) -> Bools:
    """Whether both the chromosome and the position are known."""
    names, codes = encode(variants.chromosomes)
    is_known: Bools = np.array([name not in UNKNOWN for name in names], bool)[codes]
    return is_known & (variants.positions > 0)


def coordinates(variants: Variants) -> Ints:
    """Numbers whose difference is the distance in base pairs, or huge where there is none."""
    names, codes = encode(variants.chromosomes)
    placed = is_placed(variants)
    apart = len(names) * _CHROMOSOME_SPAN + np.cumsum(~placed) * _UNPLACED_SPAN
    return np.where(placed, codes * _CHROMOSOME_SPAN + variants.positions, apart)


def rows_by_name(chromosomes: Strings) -> dict[str, Ints]:
    """The rows on each chromosome, in ascending order."""
    names, codes = encode(chromosomes)
    ends = np.cumsum(np.bincount(codes, minlength=len(names)))
    return dict(zip(names, np.split(np.argsort(codes, kind="stable"), ends[:-1]), strict=False))


def compare_with_genes(genes: Strings, variants: Strings) -> str | None:
    """Count the gene ranges on chromosomes without variants. If all are, return a message."""
    listed, codes = encode(genes)
    present = dict.fromkeys(encode(variants)[0])
    absent = [name not in present or name in UNKNOWN for name in listed]
    if all(absent):
        return (
            f"--genes: no gene is on a chromosome of the genotypes. The genes are on "
            f"{examples(dict.fromkeys(genes.tolist()))}, and the genotypes on "
            f"{examples(present)}. Name the chromosomes alike in both."
        )
    if any(absent):
        logger.info(
            "--genes: %s ranges are on chromosomes without variants: %s.",
            f"{np.count_nonzero(np.array(absent)[codes]):,}",
            examples((name for name, lost in zip(listed, absent, strict=True) if lost), 10),
        )
    return None


def extents(variants: Variants) -> dict[str, tuple[int, int]]:
    """The first and last position on each chromosome."""
    names, codes = encode(variants.chromosomes)
    first = np.full(len(names), np.iinfo(np.int64).max)
    last = np.zeros(len(names), np.int64)
    np.minimum.at(first, codes, np.maximum(variants.positions, 0))
    np.maximum.at(last, codes, variants.positions)
    return dict(zip(names, zip(first.tolist(), last.tolist(), strict=True), strict=True))
