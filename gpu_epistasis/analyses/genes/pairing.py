"""The pairs of genes to test, and those that cannot be."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from gpu_epistasis.analyses.genes.membership import Members
from gpu_epistasis.arrays import Bools, Ints
from gpu_epistasis.cohort.options import TableSources
from gpu_epistasis.errors import InputError, examples
from gpu_epistasis.formats.tables.gene_sets import read_gene_pairs
from gpu_epistasis.options import as_list
from gpu_epistasis.resources import spans

logger = logging.getLogger(__name__)

WINDOW = 2**15


@dataclass(frozen=True)
class Pairing:
    """Genes are numbered as in `names`: those defined, then those that only a listed pair names."""

    names: list[str]
    used: Ints  # the defined genes that are in some pair and have markers
    listed: Ints | None  # [2, pair]; None for every pair of the used genes
    overlapping: Ints  # first * len(names) + second

    def __len__(self) -> int:
        if self.listed is not None:
            return int(self.listed.shape[1])
        return len(self.used) * (len(self.used) - 1) // 2

    def windows(self) -> Iterator[tuple[Ints, Ints]]:
        """The pairs in their order in the results, some at a time."""
        ends = np.cumsum(np.arange(len(self.used) - 1, -1, -1))
        for part in spans(len(self), WINDOW):
            if self.listed is not None:
                yield self.listed[0, part], self.listed[1, part]
                continue
            index = np.arange(part.start, part.stop)
            first = np.searchsorted(ends, index, side="right")
            yield self.used[first], self.used[len(self.used) - ends[first] + index]

    def overlaps(self, first: Ints, second: Ints) -> Bools:
        return np.isin(first * len(self.names) + second, self.overlapping)


def pair_genes(members: Mapping[str, Members], listing: TableSources | None) -> Pairing:
    numbers = {name: number for number, name in enumerate(members)}
    listed = None if listing is None else _listed_pairs(listing, numbers)
    names = list(numbers)
    wanted = np.arange(len(members)) if listed is None else np.unique(listed[listed < len(members)])
    filled = np.array([len(members[names[gene]].markers) > 0 for gene in wanted], bool)
    if listed is None and filled.sum() < 2:
        raise InputError(
            f"Of {len(members):,} genes, {filled.sum()} have a marker left after the filters, and "
            "a pair needs two. Check the genome build, --flank and --maf."
        )
    if empty := [names[gene] for gene in wanted[~filled]]:
        logger.warning(
            "%d genes have no marker and are not tested: %s.", len(empty), examples(empty)
        )
    used = wanted[filled]
    first, second = _sharing([members[names[gene]].markers for gene in used])
    return Pairing(names, used, listed, used[first] * len(names) + used[second])


def _listed_pairs(listing: TableSources, numbers: dict[str, int]) -> Ints:
    """Names that are not in `numbers` are added to it."""
    defined = list(numbers)
    pairs = [pair for source in as_list(listing) for pair in read_gene_pairs(source, numbers)]
    unknown = list(dict.fromkeys(name for pair in pairs for name in pair if name not in numbers))
    if not any(first in numbers and second in numbers for first, second in pairs):
        raise InputError(
            f"--gene-pairs: no pair has two known genes. It names {examples(unknown)}; "
            f"the genes are {examples(defined)}."
        )
    if unknown:
        logger.warning("--gene-pairs: %d genes are unknown: %s.", len(unknown), examples(unknown))
    numbers.update({name: len(defined) + k for k, name in enumerate(unknown)})
    listed = np.array([[numbers[name] for name in pair] for pair in pairs], np.int64).T
    firsts = np.unique(np.sort(listed, axis=0), axis=1, return_index=True)[1]
    if repeats := len(pairs) - len(firsts):
        logger.info("--gene-pairs: %d repeats of a pair are left out.", repeats)
    return listed[:, np.sort(firsts)]


def _sharing(genes: list[Ints]) -> tuple[Ints, Ints]:
    """Every ordered pair of the genes with a marker in common, each with itself included."""
    from scipy.sparse import coo_array

    markers = np.concatenate([np.empty(0, np.int64), *genes])
    owners = np.repeat(np.arange(len(genes)), [len(gene) for gene in genes])
    shape = len(genes), int(markers.max(initial=0)) + 1
    incidence = coo_array((np.ones(len(markers)), (owners, markers)), shape=shape).tocsr()
    first, second = (incidence @ incidence.T).nonzero()
    return first.astype(np.int64), second.astype(np.int64)
