"""A scan of all pairs, step by step: set up, preview, plan and run."""

import logging
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gpu_epistasis.analyses.pairs.diagnostics import log_inflation
from gpu_epistasis.analyses.pairs.execution import cluster, tiling
from gpu_epistasis.analyses.pairs.execution.checkpoint import Checkpoint
from gpu_epistasis.analyses.pairs.execution.executor import Executor, LocalExecutor
from gpu_epistasis.analyses.pairs.execution.forecast import Forecaster, free_space, log_forecast
from gpu_epistasis.analyses.pairs.execution.identity import MIXED_FACT, scan_identity
from gpu_epistasis.analyses.pairs.execution.memory import MemoryPlan, plan_memory
from gpu_epistasis.analyses.pairs.options import ScanOptions
from gpu_epistasis.analyses.pairs.results.found import Found, new_hits
from gpu_epistasis.analyses.pairs.results.hits import Hits
from gpu_epistasis.analyses.pairs.results.loci import DEFAULT_LOCI_P, require_room_for_loci
from gpu_epistasis.analyses.pairs.results.table import VariantTable
from gpu_epistasis.analyses.pairs.screening import preview
from gpu_epistasis.analyses.pairs.screening.records import RECORD, status_counts
from gpu_epistasis.analyses.pairs.screening.screen import Screen, ScreenedStudy
from gpu_epistasis.analyses.pairs.screening.second_look import lost_pairs
from gpu_epistasis.analyses.pairs.screening.selection import PairSpace, pair_space
from gpu_epistasis.analyses.pairs.screening.stages import PairRules, Stages, make_stages
from gpu_epistasis.analyses.run import Run
from gpu_epistasis.cohort.chromosomes import coordinates
from gpu_epistasis.cohort.cohort import Cohort
from gpu_epistasis.engine.stores import Scratch
from gpu_epistasis.engine.tiles import Tile
from gpu_epistasis.errors import InputError
from gpu_epistasis.models.null import NullModel
from gpu_epistasis.resources import memory_in_use
from gpu_epistasis.results.records.scan import PlanRecord, ScanRecord
from gpu_epistasis.units import byte_size

logger = logging.getLogger(__name__)

_MOST_KEPT = 2**30


@dataclass(frozen=True)
class _Work:
    """Everything that is known before the long part."""

    stages: Stages
    pairs: Tile  # this shard's
    probed: Tile  # where the back end is timed
    sample: preview.RandomSample
    memory: MemoryPlan
    table: VariantTable
    by_screen: bool


def screen_all(
    options: ScanOptions,
    cohort: Cohort,
    null: NullModel | None,
    run: Run[ScanRecord],
    scratch: Scratch,
    checkpoint: Checkpoint | None,
) -> Found:
    genotypes = cohort.genotypes
    space = pair_space(genotypes, options.set_a, options.set_b, options.screen_kind.needs_variation)
    screen = _make_screen(options, cohort, null)
    with _open_executor(options, scratch, run.threads) as executor:
        memory = plan_memory(
            options.memory_bytes(),
            genotypes,
            len(space.variants),
            run.threads,
            options.format,
            options.screen_kind.dosage_limbs,
            copies=2 if options.case_only else 1,
            covariates=len(cohort.covariates),
        )
        packed = space
        if memory.streams or executor.needs_files:
            _require_room(options, memory.genotype_bytes)
            if not options.dry_run:
                scratch.open()
            elif memory.streams:
                packed = space.thinned(memory.hit_bytes / memory.genotype_bytes)
        with run.timed("pack"):
            stages = make_stages(
                genotypes,
                packed.variants,
                screen,
                null,
                options.robust,
                _rules(options),
                scratch,
                run.threads,
            )
        if stages.judge.refit is not None:
            stages.judge.refit.may_keep(min(memory.hit_bytes // 4, _MOST_KEPT))
        work = _preview(options, cohort, space, packed, stages, memory, run)
        run.record.screen_is_refit = screen.is_refit and not (options.robust or options.mixed_model)
        shape = _plan(options, work, executor, checkpoint, run)
        hits = new_hits(
            work.by_screen, options.report_p, options.top, memory.hit_bytes, options.out
        )
        totals = tiling.Totals(hits, len(work.table.variants))
        tiles = [] if options.dry_run else list(work.pairs.split(*shape))
        tiling.run_unfinished(tiles, executor, checkpoint, totals, run)
    assert work.stages.judge.screen is not None
    # The released mixed model keeps the pairs that it had.
    is_as_released = run.record.mixed is not None and run.record.mixed.model is None
    looks_again = work.stages.judge.screen.takes_second_look and not is_as_released
    if tiles and looks_again and not options.no_refit:
        assert null is not None
        _add_lost_pairs(work, null, space.pairs, hits, run)
    summary = totals.summary() if options.summary else None
    every = np.arange(len(work.table.variants))
    return Found(hits, work.table, summary, work.stages.judge, every)


def _add_lost_pairs(
    work: _Work, null: NullModel, space: Tile, hits: Hits, run: Run[ScanRecord]
) -> None:
    statuses = Counter[str]()
    with run.timed("second_look"):
        for records in lost_pairs(work.stages, null, space, work.pairs, run.threads):
            statuses += status_counts(records)
            hits.add(records)
    if statuses:
        logger.info(
            "A second look at the pairs for which the screen may be off kept %s more.",
            f"{statuses.total():,}",
        )
    run.record.status = dict(sorted((statuses + Counter(run.record.status)).items()))


def _make_screen(options: ScanOptions, cohort: Cohort, null: NullModel | None) -> Screen:
    kind = options.screen_kind
    dosages = cohort.genotypes.source.has_dosages
    if dosages and (options.case_only or not kind.dosage_limbs):
        chosen = "--case-only" if options.case_only else f"--screen {options.screen}"
        raise InputError(f"{chosen} counts genotypes, but these are dosages. Add --hard-calls 0.1.")
    cases = cohort.trait.values if options.case_only else None
    settings = {name: getattr(options, name) for name in kind.own_options}
    return kind.make(ScreenedStudy(null, cases, dosages, settings))


def _rules(options: ScanOptions) -> PairRules:
    summary_p = options.summary_p if options.summary else None
    return PairRules(options.threshold, summary_p, options.max_r2, options.least_distance)


@contextmanager
def _open_executor(options: ScanOptions, scratch: Scratch, threads: int) -> Iterator[Executor]:
    gpus = options.gpu_numbers()
    # A local cluster has this process's threads, and would leave a dry run's files in TMPDIR.
    if options.scheduler is None and (options.workers is None or options.dry_run):
        yield LocalExecutor(threads, options.device, gpus, options.checkpoint_seconds / 2)
        return
    with cluster.connect(options.scheduler, options.workers, threads) as client:
        yield cluster.ClusterExecutor(
            client, scratch, options.device, gpus, options.workers, threads
        )


def _require_room(options: ScanOptions, needed: int) -> None:
    beside = tempfile.gettempdir() if options.out is None else Path(options.out).parent
    folder, free = free_space(Path(beside))
    if needed > free:
        raise InputError(
            f"The packed genotypes need up to {byte_size(needed)} in "
            f"{folder}, which has {byte_size(free)} free. Choose another --out."
        )


def _preview(
    options: ScanOptions,
    cohort: Cohort,
    space: PairSpace,
    packed: PairSpace,
    stages: Stages,
    memory: MemoryPlan,
    run: Run[ScanRecord],
) -> _Work:
    """Test random pairs, and record what the scan is of. A dry run may have `packed` a part."""
    record = run.record
    with run.timed("preview"):
        count = preview.sample_size(stages.judge, record.mixed)
        sample = preview.random_sample(stages, packed.pairs, options.seed, run.threads, count)
    if options.mixed_model:
        stages, sample = preview.calibrate(stages, sample, record)
    by_screen = options.no_refit or options.ranks_by_own_p
    sample.record_in(record)
    log_inflation(options, record, by_screen)

    shard, shards = options.shard_numbers()
    pairs = space.pairs.share(shard - 1, shards)
    record.identity = scan_identity(options, cohort, space.variants, stages.checksum, record.inputs)
    if record.mixed is not None:
        record.identity[MIXED_FACT] = record.mixed.model
    record.screen_p = options.threshold
    record.pairs_in_all_shards = space.pairs.pairs
    record.pairs_total = pairs.pairs
    where = coordinates(cohort.genotypes.variants)[space.variants]
    record.pairs_too_close = pairs.close_pairs(where, options.least_distance)
    table = VariantTable(cohort.genotypes.variants, cohort.genotypes.frequencies)
    return _Work(
        stages, pairs, pairs if packed is space else packed.pairs, sample, memory, table, by_screen
    )


def _plan(
    options: ScanOptions,
    work: _Work,
    executor: Executor,
    checkpoint: Checkpoint | None,
    run: Run[ScanRecord],
) -> tuple[int, int]:
    """Time the back end, say what to expect, and return the tiles' shape."""
    memory = work.memory
    stages = work.stages.without_refit() if options.no_refit else work.stages
    with run.timed("preview"):
        backend = executor.load(stages, memory)
        rates = preview.probe(stages.judge, backend, work.probed, work.sample, run.threads)
    threads = executor.threads
    rates = replace(rates, seconds=rates.seconds * run.threads / threads)
    pairs = work.pairs.pairs
    shape = tiling.choose_shape(pairs, rates, threads, backend.device_threads, memory.candidates)
    if checkpoint is not None:
        shape = checkpoint.start(run.record.identity, shape, stages.judge.renewed)
    run.record.plan = PlanRecord(
        memory=memory.limit,
        genotype_bytes=memory.genotype_bytes,
        streams=memory.streams,
        tile_shape=shape,
    )
    logger.info("Screening %s pairs %s.", f"{pairs:,}", executor.place)
    _log_plan(shape, memory, logging.INFO if options.dry_run or memory.streams else logging.DEBUG)
    forecaster = Forecaster(
        pairs,
        work.sample,
        rates,
        work.table,
        memory,
        work.by_screen,
        options.top,
        options.format,
        is_shard=options.shard is not None,
    )
    run.record.expected = forecaster.at(options.report_p)
    log_forecast(run.record.expected)
    _require_room_for_loci(options, work)
    # Once every tile is stored, trying to write costs little, and is surer than an estimate.
    stored = len(checkpoint.stored_tiles) if checkpoint else 0
    is_screened = stored and stored == sum(1 for _ in work.pairs.split(*shape))
    if options.out is not None and not is_screened:
        written = checkpoint.folder.bytes_written() if checkpoint else 0
        forecaster.check_disk(options.out, options.report_p, written)
    return shape


def _require_room_for_loci(options: ScanOptions, work: _Work) -> None:
    """For as many leads as chance alone would give, if no two were in LD."""
    p = min(options.loci_p or DEFAULT_LOCI_P, options.threshold, options.report_p or 1)
    hits = min(p * work.pairs.pairs, options.top or np.inf)
    windows = np.unique(coordinates(work.table.variants) // round(2000 * options.loci_kb + 1))
    used = memory_in_use() + min(work.memory.hit_bytes, round(hits * RECORD.itemsize))
    require_room_for_loci(min(hits, len(windows) ** 2 / 2), used, work.memory.limit)


def _log_plan(shape: tuple[int, int], memory: MemoryPlan, level: int) -> None:
    logger.log(
        level,
        "Plan: tiles of %d x %d; up to %s of packed genotypes, %s; hits beyond %s sort on "
        "disk; %s of memory in all.",
        shape[0],
        shape[1],
        byte_size(memory.genotype_bytes),
        "streamed from disk" if memory.streams else "in memory",
        byte_size(memory.hit_bytes),
        byte_size(memory.limit),
    )
