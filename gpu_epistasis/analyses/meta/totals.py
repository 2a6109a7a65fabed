"""The running totals of a meta-analysis, to which studies are added one at a time.

A row is one variant or one pair of variants. Memory holds the totals and a single study.
"""

from collections.abc import Mapping, Sequence
from enum import IntEnum, IntFlag
from typing import Any

import numpy as np
import pyarrow as pa

from gpu_epistasis.analyses.meta.catalogue import (
    Alignment,
    Catalogue,
    Index,
    SiteNames,
    extended,
    text_column,
    whole_column,
)
from gpu_epistasis.analyses.meta.contributions import Contributions
from gpu_epistasis.arrays import Bools, Floats, Ints
from gpu_epistasis.errors import InputError, quoted
from gpu_epistasis.formats.tables.bulk_columns import Kind
from gpu_epistasis.resources import spans
from gpu_epistasis.results.columns import NO_INTEGER, Coded, Columns, Labels, PValues, ResultColumn
from gpu_epistasis.results.records.meta import StudyRecord
from gpu_epistasis.stats import pooling
from gpu_epistasis.stats.pooling import Estimates, Pool, Pooled
from gpu_epistasis.stats.tails import chi2_log10p

ROWS_AT_ONCE = 32_768
# Below this 1 - r^2, rounding the covariance to six digits can move a chi-square by 1%.
_WELL_CONDITIONED = 1e-3


class Dropped(IntEnum):
    """Why a study's row is left out. The first that applies is given."""

    NO_ID = 1
    DUPLICATE = 2
    NO_ESTIMATE = 3
    NO_ALLELES = 4
    ALLELE_MISMATCH = 5
    NOT_POSITIVE_DEFINITE = 6


class Flag(IntFlag):
    """Doubts about a row that is pooled all the same."""

    AMBIGUOUS_STRAND = 1
    FREQUENCY_DIFFERS = 2
    NEAR_SINGULAR = 4


_REASONS = Labels(["", *(reason.name.lower() for reason in Dropped)])
_FLAGS = Labels(
    ",".join(str(flag.name).lower() for flag in Flag(bits)) or "none"
    for bits in range(2 ** len(Flag))
)
_STATUSES = Labels(["ok", "no_usable_study"])


class Totals:
    def __init__(
        self, sites: Sequence[SiteNames], samples: str, tests: Mapping[str, int], tolerance: float
    ):
        """`samples` names the column of sample sizes; `tests` gives each test's number of terms."""
        self._sites = sites
        self._samples_name = samples
        self._catalogue = Catalogue(sites, tolerance)
        self._pairs = Index(pa.array([], pa.int64()))
        self.pools = {test: Pool(terms) for test, terms in tests.items()}
        self.contributions = Contributions(tests)
        self._members = np.zeros((len(sites), 0), np.int32)  # each row's catalogue places
        self.studies = np.zeros(0, np.int32)
        self._last_study = np.zeros(0, np.int32)
        self._samples = np.zeros(0)
        self._flags = np.zeros(0, np.uint8)
        # Per variant of a row: the sum of n * frequency, and of the n that had a frequency.
        self._frequencies = np.zeros((2, len(sites), 0))
        self._dropped: list[tuple[str, dict[str, Any], Ints, Columns]] = []

    def __len__(self) -> int:
        return len(self.studies)

    @property
    def kinds(self) -> dict[str, Kind]:
        """The columns that `add` looks at, besides the estimates."""
        kinds = {name: kind for site in self._sites for name, kind in site.kinds.items()}
        return {**kinds, self._samples_name: "whole"}

    def add(
        self,
        name: str,
        columns: Mapping[str, Any],
        estimates: Mapping[str, Estimates],
        estimated: Bools,
        control: bool = False,
    ) -> tuple[StudyRecord, dict[str, float]]:
        """Add a study; return what became of its rows, and each test's lambda.

        `estimated` marks the rows with no NA.
        """
        self._check_ranges(name, columns)
        places = self._catalogue.locate(columns)
        has_id = places.min(axis=0) >= 0
        if not has_id.any():
            raise InputError(f"{name}: no row has a variant id, and studies are matched by id.")
        rows = self._rows(places, has_id)
        repeated = np.bincount(rows[has_id], minlength=len(self))[rows] > 1
        alignment = self._catalogue.align(columns, places, has_id & ~repeated)
        statistics = {test: _wald(values) for test, values in estimates.items()}
        definite = np.all([~np.isnan(values) for values in statistics.values()], axis=0)
        faults = {
            Dropped.NO_ID: ~has_id,
            Dropped.DUPLICATE: repeated,
            Dropped.NO_ESTIMATE: ~estimated,
            Dropped.NO_ALLELES: ~alignment.has_alleles.all(axis=0),
            Dropped.ALLELE_MISMATCH: ~alignment.matches.all(axis=0),
            Dropped.NOT_POSITIVE_DEFINITE: ~definite,
        }
        reasons = np.select(list(faults.values()), list(faults))
        inflation = {
            test: pooling.median_inflation(values[definite], self.pools[test].terms)
            for test, values in statistics.items()
        }
        factors = {test: max(value, 1.0) if control else 1.0 for test, value in inflation.items()}
        used = np.flatnonzero(reasons == 0)
        samples = columns.get(self._samples_name, np.full(len(rows), np.nan))
        flags = np.zeros(len(rows), np.uint8)
        for span in spans(len(used), ROWS_AT_ONCE):
            part = used[span]
            signs = (-1.0) ** alignment.swapped[:, part].sum(axis=0)
            chosen = {test: values[part] for test, values in estimates.items()}
            for test, values in chosen.items():
                self.pools[test].add(rows[part], values, signs, factors[test])
            self.contributions.add(len(self._dropped), rows[part], chosen, signs, factors)
            flags[part] = _flags(alignment, part, max(chosen.values(), key=lambda e: e.terms))
            self._count(rows[part], places[0, part], samples[part], alignment.frequencies[:, part])
        self._flags[rows[used]] |= flags[used]
        self._last_study[rows[used]] = len(self._dropped)
        lost = np.flatnonzero(reasons)
        shown = {n: columns[n].take(lost) for site in self._sites for n in site.required}
        self._dropped.append((name, shown, reasons[lost], self._places(columns, lost)))
        return _summary(name, reasons, flags, alignment), inflation

    def _places(self, columns: Mapping[str, Any], rows: Ints) -> Columns:
        """Where some of a study's variants lie, which identifies those without an id."""
        places: dict[str, ResultColumn] = {}
        for site in self._sites:
            places[site.chromosome] = Coded(Labels([]), np.full(len(rows), -1))
            places[site.position] = np.full(len(rows), NO_INTEGER)
            if site.chromosome in columns:
                places[site.chromosome] = text_column(columns[site.chromosome].take(rows))
            if site.position in columns:
                places[site.position] = whole_column(columns[site.position][rows])
        return places

    def _check_ranges(self, name: str, columns: Mapping[str, Any]) -> None:
        ranges = [(site.frequency, 1.0, "a frequency from 0 to 1") for site in self._sites]
        for column, most, what in (*ranges, (self._samples_name, np.inf, "a sample size")):
            values = columns.get(column, np.zeros(0))
            if (faulty := np.flatnonzero((values < 0) | (values > most))).size:
                row = int(faulty[0])
                raise InputError(
                    f"{name}, at {quoted(columns[self._sites[0].id][row].as_py())}: {column} is "
                    f"{values[row]:g}, which is not {what}. If it is a code, name it in --missing."
                )

    def _rows(self, places: Ints, has_id: Bools) -> Ints:
        """Each of a study's rows among ours, which grow to hold it. A pair has no order."""
        rows: Ints = places[0]
        size = len(self._catalogue.ids)
        known = len(self)
        if len(places) == 2:
            keys = places.min(axis=0) * 2**32 + places.max(axis=0)
            rows = self._pairs.places(pa.array(keys, mask=~has_id))
            size = len(self._pairs)
        self._members = extended(self._members, size)
        self._flags = extended(self._flags, size)
        self.studies = extended(self.studies, size)
        self._samples = extended(self._samples, size)
        self._last_study = extended(self._last_study, size)
        self._frequencies = extended(self._frequencies, size)
        for pool in self.pools.values():
            pool.extend(size)
        new = np.flatnonzero(rows >= known)
        self._members[:, known:] = places[:, new[np.unique(rows[new], return_index=True)[1]]]
        return rows

    def _count(self, rows: Ints, first: Ints, samples: Floats, frequencies: Floats) -> None:
        self.studies[rows] += 1
        self._samples[rows] += samples
        frequencies = np.where(first == self._members[0, rows], frequencies, frequencies[::-1])
        weights = np.where(np.isnan(frequencies), 0.0, np.nan_to_num(samples))
        for site, weight in enumerate(weights):
            self._frequencies[0, site][rows] += weight * np.nan_to_num(frequencies[site])
            self._frequencies[1, site][rows] += weight

    def unshared(self) -> list[int]:
        """For each study, the rows that rest on it alone."""
        alone = self._last_study[self.studies == 1]
        return list(map(int, np.bincount(alone, minlength=len(self._dropped))))

    def statistics(self, test: str) -> Floats:
        parts = spans(len(self), ROWS_AT_ONCE)
        return np.concatenate([self.pools[test].statistic(part) for part in parts])

    def describe(self, rows: Ints) -> dict[str, ResultColumn]:
        """The rows' variants, sample size and frequencies, under the studies' column names."""
        columns: dict[str, ResultColumn] = {}
        for site, places, counts, weights in zip(
            self._sites, self._members[:, rows], *self._frequencies[:, :, rows], strict=True
        ):
            columns |= self._catalogue.describe(site, places)
            columns[site.frequency] = counts / np.where(weights > 0, weights, np.nan)
        return columns | {self._samples_name: whole_column(self._samples[rows])}

    def heterogeneity_p(self, rows: Ints, pooled: Pooled) -> PValues:
        statistic, df = self._heterogeneity(rows, pooled)
        return PValues(chi2_log10p(statistic, df))

    def _heterogeneity(self, rows: Ints, pooled: Pooled) -> tuple[Floats, Ints]:
        df = pooled.estimates.terms * (self.studies[rows] - 1)
        return np.where(df > 0, pooled.heterogeneity, np.nan), np.maximum(df, 1)

    def agreement(self, rows: Ints, pooled: Pooled) -> dict[str, ResultColumn]:
        statistic, df = self._heterogeneity(rows, pooled)
        return {
            "N_Studies": self.studies[rows],
            "P_Value_Heterogeneity": self.heterogeneity_p(rows, pooled),
            "Q_Heterogeneity": statistic,
            "I2_Heterogeneity": 1 - df / np.maximum(statistic, df),
        }

    def remarks(self, rows: Ints) -> dict[str, ResultColumn]:
        return {
            "FLAGS": Coded(_FLAGS, self._flags[rows]),
            "STATUS": Coded(_STATUSES, (self.studies[rows] == 0).astype(np.int8)),
        }

    def dropped(self) -> list[Columns]:
        """The rows left out, with their ids and alleles as each study wrote them."""
        return [
            {
                "FILE": Coded(Labels([name]), np.zeros(len(reasons), np.int8)),
                **{column: text_column(texts) for column, texts in shown.items()},
                "REASON": Coded(_REASONS, reasons),
                **places,
            }
            for name, shown, reasons, places in self._dropped
        ]


def _wald(estimates: Estimates) -> Floats:
    parts = spans(len(estimates), ROWS_AT_ONCE)
    return np.concatenate([pooling.wald(estimates[part]) for part in parts])


def _flags(alignment: Alignment, rows: Ints, joint: Estimates) -> Ints:
    disagrees = alignment.disagrees[:, rows]
    ambiguous = alignment.ambiguous[:, rows]
    bits = np.zeros(len(rows), np.int64)
    bits[(disagrees & ambiguous).any(axis=0)] |= Flag.AMBIGUOUS_STRAND.value
    bits[(disagrees & ~ambiguous).any(axis=0)] |= Flag.FREQUENCY_DIFFERS.value
    bits[pooling.unexplained(joint) < _WELL_CONDITIONED] |= Flag.NEAR_SINGULAR.value
    return bits


def _summary(name: str, reasons: Ints, flags: Any, alignment: Alignment) -> StudyRecord:
    def count(marks: Bools) -> int:
        return int(np.count_nonzero(marks.any(axis=0) & (reasons == 0)))

    counts = np.bincount(reasons, minlength=len(Dropped) + 1).tolist()
    return StudyRecord(
        file=name,
        rows=len(reasons),
        used=counts[0],
        dropped={reason.name.lower(): counts[reason] for reason in Dropped if counts[reason]},
        swapped=count(alignment.swapped),
        strand_flipped=count(alignment.flipped),
        palindromic=count(alignment.ambiguous),
        palindromic_unchecked=count(alignment.ambiguous & np.isnan(alignment.frequencies)),
        position_differs=count(alignment.moved),
        flagged={
            str(flag.name).lower(): int(np.count_nonzero(flags & flag.value)) for flag in Flag
        },
    )
