"""Sources made of other sources: several files as one, and dosages as hard calls."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_epistasis.arrays import Bytes, Ints
from gpu_epistasis.errors import InputError
from gpu_epistasis.formats.genotypes.source import (
    GenotypeSource,
    Karyotype,
    Variants,
    hard_calls,
    pack_calls,
)


class Joined(GenotypeSource):
    """Files with the same samples, such as one per chromosome, end to end."""

    def __init__(self, parts: Sequence[GenotypeSource]):
        self._parts = parts
        first = parts[0]
        self.samples = first.samples
        self.own_trait = first.own_trait
        for part in parts[1:]:
            if part.samples.keys() != first.samples.keys():
                raise InputError(_mismatch(first, part))
            if (part.own_trait and part.own_trait[1]) != (first.own_trait and first.own_trait[1]):
                self.own_trait = None
        self.files = tuple(dict.fromkeys(path for part in parts for path in part.files))
        self.variants = Variants.concatenate(part.variants for part in parts)
        self.has_dosages = any(part.has_dosages for part in parts)
        self.karyotype = Karyotype(
            max(part.karyotype.autosomes or 0 for part in parts) or None,
            tuple({name: None for part in parts for name in part.karyotype.contigs}),
        )
        self._starts = np.cumsum([0, *(len(part.variants) for part in parts)])
        sites = (
            np.arange(len(part.variants)) if part.sites is None else part.sites for part in parts
        )
        self.sites = np.concatenate(
            [own + start for own, start in zip(sites, self._starts, strict=False)]
        )

    def _gather(
        self, variants: Ints, out: NDArray[Any], read: Callable[[GenotypeSource, Ints], Any]
    ) -> Any:
        owners = np.searchsorted(self._starts, variants, side="right") - 1
        for owner in np.unique(owners).tolist():
            own = owners == owner
            out[own] = read(self._parts[owner], variants[own] - self._starts[owner])
        return out

    def read_packed(self, variants: Ints) -> Bytes:
        out = np.empty((len(variants), -(-len(self.samples) // 4)), np.uint8)
        self._gather(variants, out, lambda part, rows: part.read_packed(rows))
        return out

    def read_dosages(self, variants: Ints, samples: Ints) -> NDArray[np.float32]:
        out = np.empty((len(variants), len(samples)), np.float32)
        self._gather(variants, out, lambda part, rows: part.read_dosages(rows, samples))
        return out


def _mismatch(first: GenotypeSource, other: GenotypeSource) -> str:
    """Why two files' samples differ, and the mend."""
    ours = first.samples.ids.tolist()
    theirs = other.samples.ids.tolist()
    both = f"{other.files[0]} and {first.files[0]}"
    if ours == theirs:
        return f"{both} have the same individual ids, but other family ids. Give both the same."
    if sorted(ours) == sorted(theirs):
        return (
            f"{both} have the same samples, but not in the same order. Reorder them with plink2 "
            "--indiv-sort, or bcftools view --samples-file."
        )
    if shared := len(set(ours) & set(theirs)):
        return (
            f"{both} have {len(theirs):,} and {len(ours):,} samples, of which they share "
            f"{shared:,}. Files given together need the same samples: cut each down to those with "
            "plink2 --keep, or bcftools view --samples-file."
        )
    return (
        f"{both} have no sample in common, but files given together must hold other variants of "
        "the same samples. Merge files of different samples first, with bcftools merge or "
        "plink --bmerge."
    )


class HardCalls(GenotypeSource):
    """A dosage within `threshold` of a whole count is that call, and any other is missing."""

    def __init__(self, dosages: GenotypeSource, threshold: float):
        self.dosages = dosages
        self._threshold = threshold
        self.samples = dosages.samples
        self.variants = dosages.variants
        self.sites = dosages.sites
        self.files = dosages.files
        self.own_trait = dosages.own_trait
        self.karyotype = dosages.karyotype

    def read_packed(self, variants: Ints) -> Bytes:
        dosages = self.dosages.read_dosages(variants, np.arange(len(self.samples)))
        return pack_calls(hard_calls(dosages, self._threshold))


class SomeVariants(GenotypeSource):
    """Chosen rows of another source, in any order."""

    def __init__(self, whole: GenotypeSource, rows: Ints):
        self._whole = whole
        self._rows = rows
        self.samples = whole.samples
        self.variants = whole.variants.take(rows)
        self.files = whole.files
        self.own_trait = whole.own_trait
        self.has_dosages = whole.has_dosages

    def read_packed(self, variants: Ints) -> Bytes:
        return self._whole.read_packed(self._rows[variants])

    def read_dosages(self, variants: Ints, samples: Ints) -> NDArray[np.float32]:
        return self._whole.read_dosages(self._rows[variants], samples)
