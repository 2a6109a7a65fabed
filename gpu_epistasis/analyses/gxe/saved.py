"""Reads the tables of earlier scans for --from, and finds their variants in the genotypes."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gpu_epistasis.analyses.gxe.linkage import SimpleM
from gpu_epistasis.analyses.gxe.options import GxeOptions
from gpu_epistasis.analyses.gxe.two_step import SCORE_COLUMN, Steps
from gpu_epistasis.arrays import Floats, Ints, strings
from gpu_epistasis.cohort.chromosomes import canonical
from gpu_epistasis.cohort.phenotypes import read_phenotypes
from gpu_epistasis.cohort.selection import listed_samples
from gpu_epistasis.cohort.summaries import summarise_variants
from gpu_epistasis.cohort.variant_names import named
from gpu_epistasis.errors import InputError, examples, quoted
from gpu_epistasis.formats.genotypes.source import GenotypeSource, Variants
from gpu_epistasis.formats.tables.table import Column, Table, open_table
from gpu_epistasis.formats.tables.values import TINY_P, exact_log10p, numbers, whole_numbers
from gpu_epistasis.options import PathLike
from gpu_epistasis.resources import spans
from gpu_epistasis.results.records.file import SUFFIX, DamagedRecord, read_record
from gpu_epistasis.results.records.sources import SourceRecord

logger = logging.getLogger(__name__)

_VARIANT_COLUMNS = ("CHR", "POS", "SNPID", "Effect_Allele", "Non_Effect_Allele", "N_Samples")
_ROWS_AT_ONCE = 16_384


@dataclass(frozen=True)
class SavedScans:
    variants: Variants
    called: Ints
    log10p: Floats  # [step, variant]
    records: list[SourceRecord]  # the run.json of each scan that has one
    steps: Steps  # the tests in `log10p`


def read_scans(paths: list[PathLike], steps: Steps) -> SavedScans:
    """The steps fall back on Wald tests if a table has no score test."""
    tables = [open_table(path, ["SNPID"], label="--from") for path in paths]
    if unscored := [table for table in tables if table.find(SCORE_COLUMN) is None]:
        steps = replace(steps, scored=False)
        _warn_of_wald_tests(unscored[0], steps)
    read = (_read_scan(path, table, steps) for path, table in zip(paths, tables, strict=True))
    scans, terms = zip(*read, strict=True)
    for path, own in zip(paths, terms, strict=True):
        if own != terms[0]:
            raise InputError(
                f"{path} has the terms {examples(own)}, but {paths[0]} has {examples(terms[0])}. "
                "Give --from the parts of one scan."
            )
    _check_same_model([(p, s.records[0]) for p, s in zip(paths, scans, strict=True) if s.records])
    _check_disjoint(paths, [scan.variants for scan in scans])
    return _joined(scans)


def _joined(scans: Iterable[SavedScans]) -> SavedScans:
    scans = list(scans)
    return SavedScans(
        Variants.concatenate(scan.variants for scan in scans),
        np.concatenate([scan.called for scan in scans]),
        np.hstack([scan.log10p for scan in scans]),
        [record for scan in scans for record in scan.records],
        scans[0].steps,
    )


def _warn_of_wald_tests(table: Table, steps: Steps) -> None:
    if steps.robust:
        doubt = "Sandwich tests give false discoveries"
    else:
        doubt = "These give false discoveries if the trait's variance depends on the exposure, and"
        if table.find("robust_P_Value_Interaction") is not None:
            logger.warning(
                "%s has sandwich tests, which step 2 uses only with --robust.", table.source
            )
    logger.warning(
        "%s has no column %s, so both steps use its Wald tests. %s with few cases, few exposed, "
        "rare alleles or a skewed exposure. Nor can its interactions be checked for covariates, "
        "a curve in the exposure, dominance or the trait's scale: their VERDICT is unchecked. "
        "Run the scan again for all of these.",
        table.source,
        SCORE_COLUMN,
        doubt,
    )


def _read_scan(path: PathLike, table: Table, steps: Steps) -> tuple[SavedScans, list[str]]:
    names = steps.columns
    places = [table.require(name) for name in _VARIANT_COLUMNS]
    places += [_result_column(table, name) for name in names]
    terms = [name for name in table.header or [] if name.casefold().startswith("beta_g-")]
    if not terms:
        raise InputError(f"{path}: no column Beta_G-<exposure>. Give --from a .gxe.tsv file.")

    def parse(columns: list[Column]) -> SavedScans:
        chromosomes, positions, ids, effect, other, called, *results = columns
        texts = (strings(column.cells) for column in (ids, effect, other))
        variants = Variants(strings(chromosomes.cells), whole_numbers(positions), *texts)
        values = {name: _values(name, column) for name, column in zip(names, results, strict=True)}
        log10p = steps.tests(values, len(terms))
        return SavedScans(variants, whole_numbers(called), log10p, [], steps)

    parts = list(map(parse, table.chunks(places, _ROWS_AT_ONCE)))
    if not parts:
        raise InputError(f"{path}: the table has a header but no rows.")
    scan = _joined(parts)
    scan = replace(scan, variants=named(scan.variants))
    logger.info("--from %s: %s variants.", path, f"{len(scan.variants):,}")
    if (record := _scan_record(path)) is not None:
        scan.records.append(record)
        if record.variants != len(scan.variants):
            logger.warning(
                "%s has %d rows, but its scan wrote %s. The thresholds hold only if no row was "
                "dropped for its P-values.",
                path,
                len(scan.variants),
                record.variants,
            )
    return scan, terms


def _result_column(table: Table, name: str) -> int:
    if table.find(name) is None and name.startswith("robust_"):
        raise InputError(
            f"{table.source} has no sandwich tests of ours ({name}). Scan with --robust for them."
        )
    if table.find(name) is None and name.endswith("_Exposure"):
        raise InputError(
            f"{table.source} has no column {name}: --step1 exposure and combined need a scan of "
            "cases and controls."
        )
    return table.require(name)


def _values(name: str, column: Column) -> Floats:
    values = numbers(column)
    is_p = "P_Value" in name
    wrong = (values < 0) | (values > 1)
    rule = "a P-value"
    if not is_p:
        wrong = values < 0
        rule = "a chi-square"
    if wrong.any():
        row = int(np.argmax(wrong))
        raise InputError(f"{column.where(row)}: {quoted(column.cells[row])} is not {rule}.")
    if not is_p:
        return values
    tiny = np.flatnonzero(values < TINY_P).tolist()
    return exact_log10p(values, {row: column.cells[row] for row in tiny})


def _scan_record(path: PathLike) -> SourceRecord | None:
    prefix, suffix, _ = str(path).rpartition(".gxe.tsv")
    if not suffix or not Path(prefix + SUFFIX).is_file():
        return None
    try:
        record = read_record(prefix + SUFFIX, SourceRecord)
    except DamagedRecord as error:
        logger.warning("%s The table is used without its checks.", error)
        return None
    if record.command != "gxe":
        return None
    if record.scans is None:
        return record
    # A run with --from that took over its scan's prefix holds the scan's record.
    own = Path(f"{prefix}.gxe.tsv").name
    return next((scan for scan in record.scans if own in scan.outputs), None)


def _check_same_model(records: list[tuple[PathLike, SourceRecord]]) -> None:
    for path, record in records[1:]:
        first_path, first = records[0]
        for key in ("model", "formula", "exposure"):
            if getattr(record, key) != getattr(first, key):
                raise InputError(
                    f"{path} and {first_path} differ in their {key}: {getattr(record, key)} and "
                    f"{getattr(first, key)}. Give --from the parts of one scan."
                )
        if record.samples != first.samples:
            logger.warning("%s and %s have different numbers of samples.", path, first_path)


def _check_disjoint(paths: list[PathLike], parts: list[Variants]) -> None:
    seen = np.empty(0, np.int64)
    for path, variants in zip(paths, parts if len(parts) > 1 else [], strict=False):
        chunks = (variants.take(span) for span in spans(len(variants), _ROWS_AT_ONCE))
        hashes = np.fromiter((hash(key) for chunk in chunks for key in _keys(chunk)), np.int64)
        if (faulty := np.flatnonzero(np.isin(hashes, seen))).size:
            row = int(faulty[0])
            raise InputError(
                f"{path}: the variant {quoted(variants.ids[row])} is also in an earlier --from "
                "file. Give each part of the scan once; to pool studies, use gpu-epistasis meta."
            )
        seen = np.concatenate([seen, hashes])


def _keys(variants: Variants) -> list[tuple[object, ...]]:
    """What identifies a variant, whichever allele is counted."""
    columns = (variants.positions, variants.ids, variants.effect_alleles, variants.other_alleles)
    rows = zip(variants.chromosomes.tolist(), *(c.tolist() for c in columns), strict=True)
    return [(canonical(c), position, name, *sorted(pair)) for c, position, name, *pair in rows]


class SavedSimpleM:
    """simpleM for saved variants. The genotypes need hold only those that are tested."""

    def __init__(
        self, scans: SavedScans, source: GenotypeSource, options: GxeOptions, threads: int
    ):
        self.source = source
        samples = listed_samples(options, self.source)
        if options.pheno is not None or options.covar is not None or options.extra_columns:
            found = read_phenotypes(options, self.source, options.extra_columns)
            samples.keep(~np.isnan(found.trait.values[samples.rows]), "missing trait")
            for variable in (*found.extras.values(), *found.covariates):
                samples.keep(~np.isnan(variable.values[samples.rows]), f"missing {variable.name}")
        self._count = SimpleM(self.source, samples.rows, options.simplem_c)
        self._scans = scans
        self._threads = threads
        self._warned = False

    def __call__(self, variants: Ints) -> int:
        rows = locate(self.source, self._scans.variants.take(variants))
        order = np.argsort(rows)
        summary = summarise_variants(self.source, rows[order], self._count.samples, self._threads)
        if not self._warned and (summary.called != self._scans.called[variants][order]).any():
            self._warned = True
            logger.warning(
                "simpleM is using other samples than the scan did. For the scan's own counts, "
                "repeat its --pheno, --covar, --exposure, --time, --keep and --remove."
            )
        return self._count(rows)


def locate(source: GenotypeSource, wanted: Variants) -> Ints:
    """The rows of saved variants in the genotypes."""
    known = source.variants
    near = np.flatnonzero(np.isin(known.positions, wanted.positions))
    places: dict[tuple[object, ...], list[int]] = {}
    for key, row in zip(_keys(known.take(near)), near.tolist(), strict=True):
        places.setdefault(key, []).append(row)
    rows = []
    for key in _keys(wanted):
        if len(places.get(key, ())) != 1:
            fault = "occurs more than once in" if key in places else "is not in"
            raise InputError(
                f"--from: the variant {quoted(str(key[2]))} (chromosome {quoted(str(key[0]))}, "
                f"position {key[1]}) {fault} the genotypes. simpleM needs each tested "
                "variant once, with its id, position and alleles; --correction bonferroni "
                "needs none."
            )
        rows.append(places[key][0])
    return np.array(rows, np.int64)
