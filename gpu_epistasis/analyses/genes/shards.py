"""What a shard of `genes` leaves for `merge`, and the merge.

OUT.shard.hits holds the shard's pair records in order. OUT.shard.npz holds their number in each
window of pairs, the facts of all genes, and the warnings that came before the pairs.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import fields

import numpy as np

from gpu_epistasis.analyses.genes.batches import RECORD
from gpu_epistasis.analyses.genes.pairing import WINDOW
from gpu_epistasis.analyses.genes.report import GeneFacts, GenesResult, PairRows, report
from gpu_epistasis.analyses.run import start_run
from gpu_epistasis.analyses.sharding import Shard, copy_record, open_shards, shard_files
from gpu_epistasis.arrays import Ints, Records, strings
from gpu_epistasis.options import PathLike, RunOptions
from gpu_epistasis.results.records.base import ShardFiles
from gpu_epistasis.results.records.genes import GenesRecord
from gpu_epistasis.results.staging import Staging

FORMAT_VERSION = 1
_HITS = ".shard.hits"
_ARRAYS = ".shard.npz"
_NUMBERS = [field.name for field in fields(GeneFacts) if field.name != "names"]


def write_shard(
    staging: Staging, rows: PairRows, genes: GeneFacts, warnings: list[str]
) -> ShardFiles:
    counts = np.zeros(0, np.int64)
    with staging.create(_HITS) as file:
        for records in rows.records():
            file.write(records.tobytes())
            found = np.bincount(records["row"] // WINDOW, minlength=len(counts))
            found[: len(counts)] += counts
            counts = found
    texts = json.dumps({"names": genes.names.tolist(), "warnings": warnings}).encode()
    arrays = {name: getattr(genes, name) for name in _NUMBERS}
    with staging.create(_ARRAYS) as file:
        np.savez(file, counts=counts, texts=np.frombuffer(texts, np.uint8), **arrays)
    return shard_files(staging, (_HITS, _ARRAYS), FORMAT_VERSION)


def merge_shards(given: Sequence[PathLike], options: RunOptions) -> GenesResult:
    options.forbid("to shards of genes", "no_checks", "check_top")
    with start_run("genes", GenesRecord, options, borrows=True) as run:
        shards = open_shards(
            given,
            {"genes": GenesRecord},
            (_HITS, _ARRAYS),
            FORMAT_VERSION,
            lambda record, _: record.identity,
            options.out,
        )
        record = run.record
        copy_record(shards[0].record, record, but=["pairs_in_all_shards", "warnings"])
        record.options.shard = None
        record.options.out = run.prefix
        record.shards = [shard.prefix for shard in shards]
        record.pairs_resumed = sum(shard.record.pairs_resumed for shard in shards)
        with np.load(shards[0].prefix + _ARRAYS) as arrays:
            texts = json.loads(arrays["texts"].tobytes())
            genes = GeneFacts(strings(texts["names"]), **{name: arrays[name] for name in _NUMBERS})
        record.warnings += texts["warnings"]
        assert record.samples is not None
        rows = PairRows(genes, record.samples, record.options.comparators)
        rows.extend(_windows(shards))
        return report(run, rows, genes)


def _windows(shards: list[Shard[GenesRecord]]) -> Iterator[Records]:
    """A file is open only while it is read, since shards may outnumber open files."""
    counts: list[Ints] = []
    for shard in shards:
        with np.load(shard.prefix + _ARRAYS) as arrays:
            counts.append(arrays["counts"])
    starts = [RECORD.itemsize * (np.cumsum(own) - own) for own in counts]
    for window in range(max(map(len, counts))):
        parts = [
            np.fromfile(shard.prefix + _HITS, RECORD, own[window], offset=start[window])
            for shard, own, start in zip(shards, counts, starts, strict=True)
            if window < len(own)
        ]
        records = np.concatenate(parts)
        yield records[np.argsort(records["row"])]
