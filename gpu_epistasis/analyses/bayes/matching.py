"""Finds a model's variants in new genotypes, by id and alleles."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from enum import IntEnum
from typing import TypeAlias

import numpy as np

from gpu_epistasis.arrays import Bools, Ints
from gpu_epistasis.cohort.chromosomes import canonical
from gpu_epistasis.formats.genotypes.source import Variants

# What PLINK and VCF write for an allele that no sample carries.
_UNSEEN = ("0", ".")
_COMPLEMENTS = {"A": "T", "C": "G", "G": "C", "T": "A"}
_Place: TypeAlias = tuple[str, int]


class Match(IntEnum):
    SAME = 0
    SWAPPED = 1
    ABSENT = 2
    OTHER_ALLELES = 3
    OTHER_STRAND = 4
    AMBIGUOUS_ID = 5
    FILTERED = 6
    NO_CALLS = 7


@dataclass(frozen=True)
class Matches:
    """For each of the model's variants, a Match and, where it is usable, a row of the new ones."""

    outcomes: Ints
    rows: Ints

    @property
    def usable(self) -> Bools:
        return self.outcomes <= Match.SWAPPED

    def counts(self) -> dict[str, int]:
        return {m.name.lower(): int(np.count_nonzero(self.outcomes == m)) for m in Match}


def match_variants(wanted: Variants, offered: Variants) -> Matches:
    """Where id and alleles do not single out a variant on both sides, the position must agree."""
    ids = wanted.ids.tolist()
    by_id: dict[tuple[str, _Place | None], list[int]] = defaultdict(list)
    known = set(ids)
    for row, name in enumerate(offered.ids.tolist()):
        if name in known:
            by_id[name, _place(offered, row)].append(row)
            by_id[name, None].append(row)
    alleles = [_alleles(wanted, row) for row in range(len(wanted))]
    twins = Counter(zip(ids, map(frozenset, alleles), strict=True))
    outcomes = np.empty(len(ids), np.int64)
    rows = np.full(len(ids), -1)
    for i, (name, ours) in enumerate(zip(ids, alleles, strict=True)):
        vague = name == "." or twins[name, frozenset(ours)] > 1
        for place in (None, _place(wanted, i))[vague:]:
            compared = {row: _compare(ours, _alleles(offered, row)) for row in by_id[name, place]}
            fitting = [row for row, outcome in compared.items() if outcome <= Match.SWAPPED]
            if len(fitting) < 2:
                break
            vague = True
        if len(fitting) == 1:
            outcomes[i] = compared[fitting[0]]
            rows[i] = fitting[0]
        elif fitting or (vague and not compared and name != "." and by_id[name, None]):
            outcomes[i] = Match.AMBIGUOUS_ID
        else:
            outcomes[i] = max(compared.values(), default=Match.ABSENT)
    # One new variant cannot stand for two of the model's.
    claimed, claims = np.unique(rows[rows >= 0], return_counts=True)
    outcomes[np.isin(rows, claimed[claims > 1])] = Match.AMBIGUOUS_ID
    return Matches(outcomes, rows)


def _place(variants: Variants, row: int) -> _Place:
    return canonical(variants.chromosomes[row]), int(variants.positions[row])


def _alleles(variants: Variants, row: int) -> tuple[str, str]:
    return variants.effect_alleles[row].upper(), variants.other_alleles[row].upper()


def _compare(ours: tuple[str, str], theirs: tuple[str, str]) -> Match:
    if theirs == ours:
        return Match.SAME
    for outcome, order in ((Match.SAME, ours), (Match.SWAPPED, ours[::-1])):
        if all(new == old or new in _UNSEEN for new, old in zip(theirs, order, strict=True)):
            return Match.NO_CALLS if set(theirs) <= set(_UNSEEN) else outcome
    flipped = {_COMPLEMENTS.get(allele) for allele in theirs}
    return Match.OTHER_STRAND if flipped == set(ours) else Match.OTHER_ALLELES
