"""`merge`: from the shards of a scan to the result files of the whole."""

import logging
import shlex
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from gpu_epistasis.analyses.checkpoints import differences
from gpu_epistasis.analyses.pairs.checking.inputs import reopened_study
from gpu_epistasis.analyses.pairs.checking.leads import Study
from gpu_epistasis.analyses.pairs.execution.identity import comparable
from gpu_epistasis.analyses.pairs.options import MergeOptions
from gpu_epistasis.analyses.pairs.report import ScanResult, report
from gpu_epistasis.analyses.pairs.results.shard_files import Shard, open_shard, read_shards
from gpu_epistasis.analyses.run import Run, start_run
from gpu_epistasis.arrays import Records
from gpu_epistasis.errors import InputError
from gpu_epistasis.options import as_paths, takes_options
from gpu_epistasis.results.records.scan import PairCells, ScanRecord

logger = logging.getLogger(__name__)

_ADDED = (
    "pairs_total",
    "pairs_too_close",
    "pairs_without_statistic",
    "pairs_tested",
    "pairs_resumed",
    "candidates",
)
# What the merge has of its own, or what belongs to one shard alone.
_NOT_COPIED = {
    "format_version",
    "version",
    "command",
    "started",
    "threads",
    "outputs",
    "timings",
    "shard",
    "expected",
    "checks",
}
_MOST_LISTED = 20


@takes_options(MergeOptions)
def merge(options: MergeOptions) -> ScanResult:
    """Join the shards of a scan into the result files of the whole.

    Example
    -------
    >>> for k in (1, 2):
    ...     _ = scan(bfile="study", shard=f"{k}/2", out=f"part{k}")
    >>> result = merge(["part1", "part2"], out="whole")
    """
    given = as_paths(options.prefixes)
    if not given:
        raise InputError("Give the prefixes of the shards to merge.")
    with start_run("merge", ScanRecord, options, borrows=True) as run:
        shards = sorted(map(open_shard, given), key=lambda shard: shard.number)
        _check_complete(shards)
        taken = [Path(shard.prefix).resolve() for shard in shards]
        if options.out and Path(options.out).resolve() in taken:
            raise InputError(f"--out {options.out} would overwrite a shard. Choose another.")
        records = [shard.record for shard in shards]
        _join_records(records, run.record)
        run.record.shards = [shard.prefix for shard in shards]
        found, genes = read_shards(shards, options.out)
        _warn_of_earlier_shards(shards)
        study = _study(run, options, shards[0].prefix)
        run.record.options.out = run.prefix
        if not isinstance(study, Study):
            return report(run, found, genes, partial(_known_cells, records), study)
        found = replace(found, places=np.arange(len(found.table.variants)))
        return report(run, found, genes, partial(found.cells, study.cohort), study)


def _study(run: Run[ScanRecord], options: MergeOptions, prefix: str) -> Study | str:
    """The scan's inputs, or why the leads cannot be checked."""
    settings = run.record.options
    settings.check_top = options.check_top or settings.check_top
    settings.no_checks = options.no_checks or (settings.no_checks and not options.check_top)
    most_checked = 0 if settings.no_checks else settings.check_top
    try:
        return reopened_study(run, prefix, {"memory": options.memory}, most_checked)
    except InputError as error:
        command = f"gpu-epistasis check {shlex.quote(run.prefix or 'OUT')}"
        logger.warning(
            "The leads are not checked, and loci are joined by distance alone, as the scan's "
            "inputs are out of reach. %s To check them, run: %s",
            error,
            command,
        )
        return f"the scan's inputs were out of reach: run {command}"


def _warn_of_earlier_shards(shards: list[Shard]) -> None:
    earlier = [shard for shard in shards if shard.record.format_version == 1]
    if separated := sum(shard.record.status.get("separation", 0) for shard in earlier):
        logger.warning(
            "%s pairs under separation have no P, and so lead no locus, because their shards are "
            "from an earlier release. Run those shards again to give them one.",
            f"{separated:,}",
        )


def _check_complete(shards: list[Shard]) -> None:
    first = shards[0]
    seen: dict[int, str] = {}
    for shard in shards:
        facts = [
            comparable(s.record.identity) | {"--shard": f"K/{s.count}"} for s in (first, shard)
        ]
        if changes := differences(*facts):
            raise InputError(
                f"{first.prefix} and {shard.prefix} are not shards of one scan. "
                f"They differ in: {'; '.join(changes.values())}."
            )
        if shard.number in seen:
            raise InputError(
                f"Shard {shard.number} is repeated: {seen[shard.number]} and {shard.prefix}."
            )
        seen[shard.number] = shard.prefix
    if missing := [str(k) for k in range(1, first.count + 1) if k not in seen]:
        listing = ", ".join(missing[:_MOST_LISTED])
        if len(missing) > _MOST_LISTED:
            listing += ", ..."
        raise InputError(f"Shards are missing: {listing} of {first.count}. Run them, and list all.")


def _join_records(records: list[ScanRecord], whole: ScanRecord) -> None:
    first = records[0].model_copy(deep=True)
    for name in first.model_fields_set - _NOT_COPIED:
        setattr(whole, name, getattr(first, name))
    for name in _ADDED:
        setattr(whole, name, sum(getattr(record, name) for record in records))
    whole.options.shard = None
    whole.identity["--shard"] = None
    statuses = sum((Counter(record.status) for record in records), Counter[str]())
    whole.status = dict(sorted(statuses.items()))
    whole.kernel = ", ".join(sorted({record.kernel for record in records}))
    whole.warnings = list(dict.fromkeys(text for record in records for text in record.warnings))


def _known_cells(records: list[ScanRecord], pairs: Records) -> list[PairCells]:
    known = {entry.rows: entry for record in records for entry in record.cells}
    wanted = zip(pairs["first"].tolist(), pairs["second"].tolist(), strict=True)
    return [known[rows] for rows in wanted if rows in known]
