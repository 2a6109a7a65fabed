"""The variants among which third variants are sought, and one pass that tests each of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpu_epistasis.arrays import Floats, Ints
from gpu_epistasis.cohort import chromosomes
from gpu_epistasis.cohort.selection import Genotypes
from gpu_epistasis.engine.packing import Layout, pack
from gpu_epistasis.engine.sums import PairSums
from gpu_epistasis.errors import InputError
from gpu_epistasis.formats.genotypes.source import GenotypeSource, Variants
from gpu_epistasis.progress import Meter
from gpu_epistasis.resources import spans, thread_map

NEAR = 2_000_000  # base pairs
# A file of up to this many genotypes is read whole in a few seconds, so all of it is searched.
_SMALL_FILE = 2**31
_CALLS_AT_ONCE = 2**24
_FEWEST_ALLELES = 5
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
        """Roughly, the 1-df chi-square of each variant's genotypes against the null's residuals."""
        layout = Layout.of(np.zeros(len(self.places), np.int64), 1)
        rest = (residuals / residuals.std())[self.places]
        values = layout.by_slot(np.column_stack([np.ones(len(rest)), rest, rest**2, 0 * rest]))
        source = self.genotypes.source
        size = _CALLS_AT_ONCE // len(source.samples) // (16 if source.has_dosages else 1)

        def test(part: slice) -> Floats:
            variants = np.arange(part.start, part.stop)
            packed = pack(self.genotypes, variants, layout, 1, minor=False)
            own = variants - part.start
            return _statistics(PairSums(packed, own, own), values)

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


def _statistics(sums: PairSums, values: Floats) -> Floats:
    """`sums` pairs each variant with itself, so their product is the square of its count."""
    moments = sums.moments[0]
    called = np.maximum(moments[0, 0], 1)
    mean = moments[1, 0] / called
    mean_square = moments[2, 0] / called
    totals = values.sum(axis=0)[:, None] - sums.missing_products(values)[0]
    by_count, _, by_square = sums.term_sums(values)

    score = by_count[1] - mean * totals[1]
    squares = np.maximum(moments[2, 0] - called * mean**2, 1e-9)
    # The larger variance keeps a rare allele that one outlier carries from looking strong.
    observed = by_square[2] - 2 * mean * by_count[2] + mean**2 * totals[2]
    additive = score**2 / np.maximum(squares, observed)

    covariance = moments[2, 1] - called * mean * mean_square
    curve_score = by_square[1] - mean_square * totals[1] - covariance / squares * score
    curve_squares = moments[2, 2] - called * mean_square**2 - covariance**2 / squares
    dominance = curve_score**2 / np.where(curve_squares > _FEWEST_ALLELES, curve_squares, np.inf)
    statistics = additive + np.maximum(dominance - SECOND_DEGREE, 0.0)
    return np.where(called * np.minimum(mean, 2 - mean) >= _FEWEST_ALLELES, statistics, 0.0)
