"""The variants among which third variants are sought, and one pass that tests each of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpu_epistasis import _kernels
from gpu_epistasis.arrays import Floats, Ints
from gpu_epistasis.cohort import chromosomes
from gpu_epistasis.cohort.selection import Genotypes
from gpu_epistasis.cohort.summaries import sample_mask
from gpu_epistasis.errors import InputError
from gpu_epistasis.formats.genotypes.source import GenotypeSource, Variants
from gpu_epistasis.formats.genotypes.views import HardCalls
from gpu_epistasis.progress import Meter
from gpu_epistasis.resources import spans, thread_map

NEAR = 2_000_000  # base pairs
# A file of up to this many genotypes is read whole in a few seconds, so all of it is searched.
_SMALL_FILE = 2**31
_CALLS_AT_ONCE = 2**24
_FEWEST_ALLELES = 5
_BITS = 4
_OUTLIER = 3.0  # standard deviations
# A 2-df chi-square exceeds the 1-df one with the same small P by about this much.
SECOND_DEGREE = 4.0


@dataclass(frozen=True)
class OtherFile:
    """More genotypes of the analysed samples."""

    source: GenotypeSource
    rows: Ints  # of each analysed sample, or -1 where it is absent


@dataclass(frozen=True)
class Panel:
    genotypes: Genotypes
    places: Ints  # of its samples among the analysed ones
    samples: int  # that are analysed

    @classmethod
    def of_study(cls, analysed: Genotypes, leads: Variants) -> "Panel":
        """The study's own file, whatever the filters removed: a third variant is often rare."""
        source = analysed.source
        rows = np.union1d(analysed.variant_rows, _searched_rows(source, leads))
        samples = len(analysed.sample_rows)
        return cls(_unfiltered(source, analysed.sample_rows, rows), np.arange(samples), samples)

    @classmethod
    def of_other(cls, other: OtherFile, leads: Variants) -> "Panel":
        source = other.source
        rows = other.rows
        places = np.flatnonzero(rows >= 0)
        places = places[np.argsort(rows[places])]
        variants = _searched_rows(source, leads)
        if not len(variants):
            raise InputError(
                f"{source.files[0]} has no variant within {NEAR // 10**6} Mb of a lead. Do its "
                "chromosome names and genome build match the study's?"
            )
        return cls(_unfiltered(source, rows[places], variants), places, len(rows))

    @property
    def variants(self) -> Variants:
        return self.genotypes.variants

    def dosages(self, variants: Ints) -> Floats:
        values = np.full((len(variants), self.samples), np.nan)
        values[:, self.places] = self.genotypes.dosages(variants)
        return values

    def between(self, chromosome: str, start: int, stop: int) -> Ints:
        """The variants at these positions, or between them."""
        return self._map.between(chromosome, start, stop)

    @cached_property
    def _map(self) -> "_Map":
        return _Map(self.variants)

    def single_variant_statistics(self, residuals: Floats, threads: int, meter: Meter) -> Floats:
        """Roughly, the 1-df chi-square of each variant's genotypes against the null's residuals.

        The residuals are rounded to a few bits, so that counting genotypes gives their sums.
        """
        source = self.genotypes.source
        rows = self.genotypes.sample_rows
        levels = _rounded(residuals[self.places])
        values: dict[bytes, int] = {}
        for bit in 2 ** np.arange(_BITS):
            mask = sample_mask(rows[levels & bit > 0], len(source.samples)).tobytes()
            values[mask] = values.get(mask, 0) + int(bit)
        everyone = sample_mask(rows, len(source.samples))
        size = _CALLS_AT_ONCE // len(source.samples) // (16 if source.has_dosages else 1)
        if source.has_dosages:
            source = HardCalls(source, 0.5)

        def test(part: slice) -> Floats:
            calls = source.read_packed(self.genotypes.variant_rows[part])
            counts = _kernels.count_genotypes(calls, everyone)
            sums = np.zeros(counts.shape)
            for mask, value in values.items():
                sums += value * _kernels.count_genotypes(calls, np.frombuffer(mask, np.uint64))
            return _statistics(counts, sums) / (levels.var() or 1.0)

        parts = []
        for statistics in thread_map(test, spans(len(self.variants), size), threads):
            meter.advance(len(statistics))
            parts.append(statistics)
        return np.concatenate(parts)


def _unfiltered(source: GenotypeSource, samples: Ints, variants: Ints) -> Genotypes:
    unknown = np.full(len(variants), np.nan)
    return Genotypes(source, samples, variants, unknown, np.zeros(len(variants), np.int64), {})


def _searched_rows(source: GenotypeSource, leads: Variants) -> Ints:
    if len(source.variants) * len(source.samples) <= _SMALL_FILE:
        return np.arange(len(source.variants))
    genome = _Map(source.variants)
    near = np.zeros(len(source.variants), bool)
    for name, position in zip(leads.chromosomes.tolist(), leads.positions.tolist(), strict=True):
        near[genome.between(name, position - NEAR, position + NEAR)] = True
    return np.flatnonzero(near)


class _Map:
    """Finds variants by chromosome and position."""

    def __init__(self, variants: Variants):
        names, codes = chromosomes.encode(variants.chromosomes)
        self._numbers = {name: code for code, name in enumerate(names)}
        self._order = np.lexsort((variants.positions, codes))
        self._positions = variants.positions[self._order]
        self._starts = np.searchsorted(codes[self._order], np.arange(len(names) + 1))

    def between(self, chromosome: str, start: int, stop: int) -> Ints:
        code = self._numbers.get(chromosomes.canonical(chromosome))
        if code is None:
            return self._order[:0]
        own = slice(self._starts[code], self._starts[code + 1])
        first, last = np.searchsorted(self._positions[own], [max(start, 1), stop + 1])
        return self._order[own][first:last]


def _rounded(residuals: Floats) -> Ints:
    """Outliers are drawn in, so that one of them cannot make a rare allele look strong."""
    lowest, highest = np.clip(
        [residuals.min(), residuals.max()], -_OUTLIER * residuals.std(), _OUTLIER * residuals.std()
    )
    shares = (np.clip(residuals, lowest, highest) - lowest) / (highest - lowest or 1.0)
    return np.asarray(np.rint(shares * (2**_BITS - 1)), np.int64)


def _statistics(counts: Ints, sums: Floats) -> Floats:
    """From the samples and the trait's sum by [variant, genotype], for a trait of variance 1."""
    alleles = np.arange(3)
    called = np.maximum(counts.sum(axis=1), 1)
    excess = sums - counts * (sums.sum(axis=1) / called)[:, None]
    carried = counts @ alleles
    squares = counts @ alleles**2 - carried**2 / called
    additive = (excess @ alleles) ** 2 / np.maximum(squares, 1e-9)
    both = (excess**2 / np.maximum(counts, 1)).sum(axis=1)
    statistics = np.maximum(additive, both - SECOND_DEGREE)
    return np.where(np.minimum(carried, 2 * called - carried) >= _FEWEST_ALLELES, statistics, 0.0)
