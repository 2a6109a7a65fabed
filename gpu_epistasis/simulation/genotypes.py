"""Genotypes in LD blocks, with the frequency spectrum of a genotyping array.

In a block each haplotype has a place on a circle, and a variant's minor allele covers an arc as
long as its frequency. Overlapping arcs make LD of either sign and any strength. Between
neighbouring variants a few haplotypes move, so LD decays with distance.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpu_epistasis.arrays import Floats, Ints, strings
from gpu_epistasis.formats.genotypes.source import MISSING_CALL, Variants

CHROMOSOMES = 22
_MEAN_SPACING = 8000  # base pairs, as on a 500K array
_CIRCLE = 2**16
_MOVED_PER_VARIANT = 0.01
_LONGEST_BLOCK = 200


@dataclass(frozen=True)
class Genome:
    variants: Variants
    frequencies: Floats  # of the effect allele, which is the minor one
    block_starts: Ints


def make_genome(count: int, min_maf: float, block_size: float, rng: np.random.Generator) -> Genome:
    # Human chromosomes shrink about fivefold from the first to the last.
    ends = np.cumsum(np.linspace(5, 1, CHROMOSOMES))
    chromosome = np.searchsorted(ends / ends[-1], np.arange(count) / count, side="right")
    opens = np.r_[True, np.diff(chromosome) > 0]
    distance = np.cumsum(rng.geometric(1 / _MEAN_SPACING, count))
    positions = distance - distance[opens][np.cumsum(opens) - 1] + 10_000
    effect = rng.integers(4, size=count)
    bases = strings(list("ACGT"))
    variants = Variants(
        strings(chromosome + 1),
        positions,
        strings([f"snp{number}" for number in range(1, count + 1)]),
        bases[effect],
        bases[(effect + rng.integers(1, 4, count)) % 4],
    )
    # A density that falls as 1/sqrt(f): between the neutral spectrum and a flat one.
    frequencies = rng.uniform(np.sqrt(min_maf), np.sqrt(0.5), count) ** 2
    opens |= rng.random(count) < 1 / block_size
    opens[::_LONGEST_BLOCK] = True
    return Genome(variants, frequencies, np.flatnonzero(opens))


def simulate_calls(
    genome: Genome, samples: int, min_maf: float, missing_rate: float, rng: np.random.Generator
) -> Iterator[tuple[NDArray[np.int8], Ints]]:
    """Each variant's true calls in turn, and the samples at which it is to be missing.

    A variant that chance takes below `min_maf` is drawn again, as an array's filters would drop it.
    """
    opens = set(genome.block_starts.tolist())
    moved = max(1, round(2 * samples * _MOVED_PER_VARIANT))
    for variant, frequency in enumerate(genome.frequencies.tolist()):
        if variant in opens:
            places = rng.integers(_CIRCLE, size=2 * samples, dtype=np.uint16)
            # Arcs start at a few points, as mutations share the branches of a genealogy.
            origins = rng.integers(_CIRCLE, size=4, dtype=np.uint16)
        places[rng.integers(2 * samples, size=moved)] = rng.integers(_CIRCLE, size=moved)
        missing = np.empty(0, np.int64)
        if missing_rate:
            missing = rng.choice(samples, rng.binomial(samples, missing_rate), replace=False)
        origin = origins[rng.integers(len(origins))]
        for length in np.linspace(frequency, 0.5, 50) if frequency < 3 * min_maf else [frequency]:
            alleles = (places - origin < np.uint16(length * _CIRCLE)).view(np.int8)
            calls = alleles[:samples] + alleles[samples:]
            count = np.count_nonzero(alleles) - calls[missing].sum()
            if count >= min_maf * 2 * (samples - len(missing)):
                break
        yield calls, missing


def with_missing(calls: NDArray[np.int8], missing: Ints) -> NDArray[np.int8]:
    observed = calls.copy()
    observed[missing] = MISSING_CALL
    return observed
