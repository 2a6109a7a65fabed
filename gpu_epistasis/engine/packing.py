"""Genotypes in the kernels' layout: two bits a call, samples ordered by phenotype group."""

import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpu_epistasis import _kernels
from gpu_epistasis.arrays import Bools, Floats, Ints
from gpu_epistasis.cohort.selection import Genotypes
from gpu_epistasis.engine.stores import RowStore
from gpu_epistasis.resources import spans, thread_map

WORD_BITS = 64
_CALLS_AT_ONCE = 2**22


@dataclass(frozen=True)
class Layout:
    """Each group's samples in input order, padded to whole words. A place in it is a slot."""

    group_sizes: tuple[int, ...]
    slot_samples: Ints  # -1 in the padding

    @classmethod
    def of(cls, groups: Ints, count: int) -> "Layout":
        """`groups` numbers each sample's group from 0; a sample in none is left out."""
        members = [np.flatnonzero(groups == group) for group in range(count)]
        padded = [np.pad(m, (0, -len(m) % WORD_BITS), constant_values=-1) for m in members]
        return cls(tuple(map(len, members)), np.concatenate(padded))

    @property
    def samples(self) -> int:
        return sum(self.group_sizes)

    @property
    def words(self) -> int:
        return len(self.slot_samples) // WORD_BITS

    def by_slot(self, values: Floats) -> Floats:
        """Per-sample rows in slot order, zero in the padding."""
        arranged = np.ascontiguousarray(values[self.slot_samples], np.float64)
        arranged[self.slot_samples < 0] = 0
        return arranged


@dataclass(frozen=True)
class Packed:
    """`planes[variant, 2, word]`, as described in kernels/cpu/kernel.h.

    The planes may count the minor allele, which keeps the kernels' work sparse. `flipped` marks
    the variants where that is not the effect allele, whose effects need their sign restored.
    Imputed data also has `dosages[variant, slot]`, zero where missing; its planes are rounded.
    """

    layout: Layout
    planes: RowStore
    dosages: RowStore | None
    flipped: Bools
    any_missing: bool
    checksum: int


def packed_bytes(genotypes: Genotypes, variants: int) -> int:
    slots = len(genotypes.sample_rows) + 2 * WORD_BITS
    per_variant = slots // 4
    if genotypes.source.has_dosages:
        per_variant += 4 * slots
    return variants * per_variant


def pack(
    genotypes: Genotypes,
    variants: Ints,
    layout: Layout,
    threads: int,
    path: Path | None = None,
    minor: bool = True,
) -> Packed:
    """Pack the given variants, in that order; with a path, into files there instead of memory."""
    source = genotypes.source
    padding = layout.slot_samples < 0
    planes = RowStore((len(variants), 2, layout.words), np.uint64, path)
    dosages = None
    if source.has_dosages:
        dosages = RowStore(
            (len(variants), len(padding)), np.float32, path and path.with_suffix(".dosages")
        )
    flipped = np.zeros(len(variants), bool)
    if minor and dosages is None:
        flipped = genotypes.frequencies[variants] > 0.5
    slots = np.where(padding, -1, genotypes.sample_rows[layout.slot_samples])

    def pack_part(part: slice) -> int:
        checksum = 0
        if dosages is None:
            out = np.empty((part.stop - part.start, 2, layout.words), np.uint64)
            rows = source.read_packed(genotypes.variant_rows[variants[part]])
            _kernels.pack_calls(rows, flipped[part], slots, out)
        else:
            read = np.ascontiguousarray(genotypes.dosages(variants[part]))
            values, out = _kernels.pack_dosages(read, layout.slot_samples)
            dosages.write(part.start, values)
            checksum = zlib.crc32(values.data)
        planes.write(part.start, out)
        return zlib.crc32(out.data, checksum)

    size = _CALLS_AT_ONCE // len(source.samples) // (8 if source.has_dosages else 1)
    checksums = np.array(list(thread_map(pack_part, spans(len(variants), max(4, size)), threads)))
    any_missing = bool((genotypes.called[variants] < len(genotypes.sample_rows)).any())
    return Packed(layout, planes, dosages, flipped, any_missing, zlib.crc32(checksums.tobytes()))
