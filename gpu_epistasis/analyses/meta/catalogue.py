"""The variants of all studies, matched by id, with the alleles of the first study to have them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gpu_epistasis.arrays import Bools, Floats, Ints, Strings, strings
from gpu_epistasis.formats.tables.bulk_columns import Kind
from gpu_epistasis.formats.tables.values import MISSING_WORDS
from gpu_epistasis.results.columns import NO_INTEGER, Coded, Labels, ResultColumn

# In this order, the complement of base number k is 3 - k.
_BASES = ("A", "C", "G", "T")
_TEXT = pa.large_string()


class SiteNames(NamedTuple):
    """The names of the columns that describe one variant of a row."""

    id: str
    chromosome: str
    position: str
    effect: str
    other: str
    frequency: str

    @property
    def required(self) -> tuple[str, str, str]:
        return self.id, self.effect, self.other

    @property
    def kinds(self) -> dict[str, Kind]:
        texts: dict[str, Kind] = dict.fromkeys((*self.required, self.chromosome), "text")
        return {**texts, self.position: "whole", self.frequency: "number"}


class Index:
    """Numbers distinct keys in their order of appearance."""

    def __init__(self, keys: Any):
        self.keys = keys

    def __len__(self) -> int:
        return len(self.keys)

    def places(self, keys: Any) -> Ints:
        """Each key's number, new ones included; -1 for a null."""
        known = len(self.keys)
        encoded = pa.concat_arrays([self.keys, keys]).dictionary_encode()
        self.keys = encoded.dictionary
        return np.array(encoded.indices[known:].fill_null(-1), np.int64)


def extended(values: NDArray[Any], size: int, fill: float = 0) -> NDArray[Any]:
    """The array with its last axis lengthened to `size`."""
    if values.shape[-1] == size:
        return values
    longer = np.full((*values.shape[:-1], size), fill, values.dtype)
    longer[..., : values.shape[-1]] = values
    return longer


def text_column(texts: Any) -> Strings:
    return strings(texts.to_numpy(zero_copy_only=False))


def whole_column(values: Floats) -> Ints:
    known = ~np.isnan(values)
    return np.where(known, np.where(known, values, 0).astype(np.int64), NO_INTEGER)


@dataclass(frozen=True)
class Alignment:
    """How a study's variants relate to the catalogue's. Arrays are [variant of the row, row]."""

    has_alleles: Bools
    matches: Bools
    swapped: Bools
    flipped: Bools  # to the other strand
    ambiguous: Bools  # A/T or C/G, where the letters cannot show a flip
    moved: Bools  # at another position
    frequencies: Floats  # of the catalogue's effect allele
    disagrees: Bools  # in frequency


class Catalogue:
    def __init__(self, sites: Sequence[SiteNames], tolerance: float):
        self._sites = sites
        self._tolerance = tolerance
        self.ids = Index(pa.array([], _TEXT))
        self._chromosome_names = Index(pa.array([], _TEXT))
        self._allele_names = Index(pa.array(_BASES, _TEXT))
        self._alleles = np.zeros((2, 0), np.int32)
        self._chromosomes = np.zeros(0, np.int32)
        self._positions = np.zeros(0)
        self._frequencies = np.zeros(0)

    def locate(self, columns: Mapping[str, Any]) -> Ints:
        """The places [variant of the row, row] of a study's ids; -1 for a missing id."""
        places = self.ids.places(_blanked(self._texts(columns, "id")))
        size = len(self.ids)
        self._alleles = extended(self._alleles, size, -1)
        self._chromosomes = extended(self._chromosomes, size, -1)
        self._positions = extended(self._positions, size, np.nan)
        self._frequencies = extended(self._frequencies, size, np.nan)
        return places.reshape(len(self._sites), -1)

    def align(self, columns: Mapping[str, Any], places: Ints, trusted: Bools) -> Alignment:
        """Compare with the catalogue, after the trusted rows have filled in what it lacked."""
        shape = places.shape
        places = places.ravel()
        # PLINK writes 0 for an allele that it never saw.
        effect, other = (
            self._allele_names.places(_blanked(pc.utf8_upper(self._texts(columns, field)), "0"))
            for field in ("effect", "other")
        )
        has_alleles = (effect >= 0) & (other >= 0) & (effect != other)
        trusted = np.tile(trusted, shape[0]) & has_alleles
        rows = _first_at_each(places, trusted & (self._alleles[0, places] < 0))
        self._alleles[:, places[rows]] = effect[rows], other[rows]

        first, second = self._alleles[:, places]
        same = (effect == first) & (other == second)
        swapped = (effect == second) & (other == first)
        bases = has_alleles & (effect < len(_BASES)) & (other < len(_BASES))
        ambiguous = bases & (effect + other == 3)
        flipped_same = bases & ~ambiguous & (3 - effect == first) & (3 - other == second)
        flipped_swapped = bases & ~ambiguous & (3 - effect == second) & (3 - other == first)
        swapped |= flipped_swapped
        matches = has_alleles & (same | swapped | flipped_same)

        trusted &= matches
        positions, frequencies = (self._numbers(columns, f) for f in ("position", "frequency"))
        frequencies = np.where(swapped, 1 - frequencies, frequencies)
        for kept, found in ((self._positions, positions), (self._frequencies, frequencies)):
            rows = _first_at_each(places, trusted & np.isnan(kept[places]) & ~np.isnan(found))
            kept[places[rows]] = found[rows]
        chromosomes = self._chromosome_names.places(_blanked(self._texts(columns, "chromosome")))
        rows = _first_at_each(places, trusted & (self._chromosomes[places] < 0))
        self._chromosomes[places[rows]] = chromosomes[rows]
        return Alignment(
            has_alleles=has_alleles.reshape(shape),
            matches=matches.reshape(shape),
            swapped=swapped.reshape(shape),
            flipped=(flipped_same | flipped_swapped).reshape(shape),
            ambiguous=ambiguous.reshape(shape),
            moved=(np.abs(positions - self._positions[places]) > 0).reshape(shape),
            frequencies=frequencies.reshape(shape),
            disagrees=(np.abs(frequencies - self._frequencies[places]) > self._tolerance).reshape(
                shape
            ),
        )

    def _texts(self, columns: Mapping[str, Any], field: str) -> Any:
        absent = pa.nulls(len(columns[self._sites[0].id]), _TEXT)
        return pa.concat_arrays([columns.get(getattr(s, field), absent) for s in self._sites])

    def _numbers(self, columns: Mapping[str, Any], field: str) -> Floats:
        absent = np.full(len(columns[self._sites[0].id]), np.nan)
        return np.concatenate([columns.get(getattr(s, field), absent) for s in self._sites])

    @cached_property
    def _labels(self) -> list[Labels]:
        return [Labels(text_column(i.keys)) for i in (self._chromosome_names, self._allele_names)]

    def describe(self, site: SiteNames, places: Ints) -> dict[str, ResultColumn]:
        """Result columns, once the last study is aligned."""
        chromosomes, alleles = self._labels
        return {
            site.id: text_column(self.ids.keys.take(places)),
            site.chromosome: Coded(chromosomes, self._chromosomes[places]),
            site.position: whole_column(self._positions[places]),
            site.effect: Coded(alleles, self._alleles[0, places]),
            site.other: Coded(alleles, self._alleles[1, places]),
        }


def _blanked(texts: Any, *also: str) -> Any:
    """With nulls for the words that mean a missing value."""
    words = pa.array([*MISSING_WORDS, *also], _TEXT)
    return pc.if_else(pc.is_in(pc.ascii_lower(texts), words), None, texts)


def _first_at_each(places: Ints, chosen: Bools) -> Ints:
    """The first chosen row at each place."""
    rows = np.flatnonzero(chosen)
    return rows[np.unique(places[rows], return_index=True)[1]]
