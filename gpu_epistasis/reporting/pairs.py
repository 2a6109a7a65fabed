"""The page of a pair scan."""

import numpy as np

from gpu_epistasis.analyses.pairs.checking.answer import answer, why_untested
from gpu_epistasis.analyses.pairs.diagnostics import tail_sentence
from gpu_epistasis.analyses.pairs.results.loci import SPARSE_CELL
from gpu_epistasis.analyses.pairs.screens import NAMES, screen_kind
from gpu_epistasis.checks.wording import CAVEAT, STEP_TITLES
from gpu_epistasis.reporting import pair_figures
from gpu_epistasis.reporting.cohorts import describe_cohort
from gpu_epistasis.reporting.content import (
    TOP_ROWS,
    Content,
    Table,
    brief,
    counted,
    failures,
    p_text,
)
from gpu_epistasis.reporting.genome import Genome
from gpu_epistasis.results.mixed_wording import describe_mixed_model
from gpu_epistasis.results.records.scan import ScanRecord
from gpu_epistasis.results.saved import SavedRun, SavedTable
from gpu_epistasis.stats.tails import FEWEST_FOR_LAMBDA

_PLACES = (["CHR1", "CHR2"], ["POS1", "POS2"])


def scan_page(run: SavedRun[ScanRecord]) -> Content:
    record = run.record
    if record.options.screen not in NAMES:
        raise run.damaged("it names no screen of this version")
    options = record.options
    ranked = record.ranked_by
    # Parquet holds a P below 1e-308 as zero, but the refit's logarithm survives it.
    texts, numbers = ([], ["LOG10P"]) if ranked == "P" else ([ranked], [])
    pairs = run.table(
        "pairs", [*_PLACES[0], *texts], [*_PLACES[1], *numbers], expected=record.pairs_reported
    )
    log10p = pairs.numbers("LOG10P") if ranked == "P" else pairs.log10p(ranked)
    loci = run.table("loci", [*_PLACES[0], "BONFERRONI", "FLAGS"], _PLACES[1], expected=record.loci)
    passing = np.array(loci.texts("BONFERRONI"), str) == "yes"
    content = Content(
        "Pair scan" if options.pairs is None else "Listed pairs",
        [*describe_cohort(record), *_method(record)],
        _findings(record, int(passing.sum())),
        _doubts(record, loci),
        answer=answer(record, int(passing.sum())),
    )
    leads = _leads(run)
    if leads.rows and leads.rows[0][5] != "NA":
        first, _, second, _, _, p = leads.rows[0][:6]
        content.found.append(f"The best pair is {first} x {second}, with {ranked} = {p}.")
    if record.mixed_in_checks is not None:
        content.run += ["The checks had a model of their own."]
        content.run += describe_mixed_model(record.mixed_in_checks)
    content.details.append(leads)
    if record.checks is not None and record.checks.checked:
        content.details.append(_steps(run))
    if record.pairs_tested:
        content.details.append(pair_figures.qq_plot(record, log10p, _screen_is_exact(record)))
    if not np.isnan(log10p).all():
        genome = Genome.of(record.genome)
        content.details.append(pair_figures.genome_map(genome, pairs, log10p, loci, passing))
    if record.cells:
        content.details.append(pair_figures.genotype_plots(record.cells, record.trait))
    return content


def _screen_is_exact(record: ScanRecord) -> bool:
    """Whether every pair whose ranking P is below the screen's threshold is in the file."""
    options = record.options
    if options.max_r2 is not None:
        return False
    if options.pairs is not None or record.screen_p == 1:
        return True
    if record.ranked_by == "P_SCREEN":
        return screen_kind(options.screen).reports_what_passes
    return record.screen_is_refit


def _method(record: ScanRecord) -> list[str]:
    options = record.options
    extras = []
    if options.mixed_model:
        extras.append("a mixed model")
    if options.robust:
        extras.append("sandwich standard errors" if options.mixed_model else "HC3 standard errors")
    if options.transform == "rank-normal":
        extras.append("the trait's normal scores")
    if options.adjust == "residual":
        extras.append("the trait's residual")
    refit = "fitted by regression"
    if extras:
        refit += f", with {' and '.join(extras)}"
    if record.random_sample is None:
        return [f"{counted(record.pairs_total, 'listed pair')}, {refit}."]
    sentence = f"{counted(record.pairs_tested, 'pair')} tested by the {options.screen} screen"
    if options.case_only:
        sentence += " in the cases alone"
    passed = sum(record.status.values())
    sentence += f" ({record.kernel} kernel). {passed:,} passed P < {record.screen_p:.3g}"
    if options.no_refit or not record.random_sample.refit.pairs:
        return [f"{sentence}; none was refitted."]
    return [f"{sentence}, and were {refit}."]


def _findings(record: ScanRecord, passing: int) -> list[str]:
    if not record.pairs_tested:
        return [f"No pair could be tested: {why_untested(record)}."]
    found = [
        f"{counted(passing, 'pair of loci', 'pairs of loci')} below the Bonferroni threshold, "
        f"{record.bonferroni:.2g}, and {record.loci:,} up to P = {record.loci_p:.2g}."
    ]
    if record.options.pairs is not None:
        return found
    chance = record.pairs_tested * record.loci_p
    found[0] += f" With no interaction, about {brief(chance)} single pairs would reach the latter."
    assert record.random_sample is not None
    factors = {
        "refit": (record.lambda_refit, record.random_sample.refit.pairs),
        "screen": (record.lambda_screen, record.random_sample.screen.pairs),
    }
    listing = [
        f"{value:.2f} for the {name}"
        for name, (value, pairs) in factors.items()
        if pairs >= FEWEST_FOR_LAMBDA
    ]
    if listing:
        found.append(f"Inflation (lambda) in random pairs: {', '.join(listing)}.")
    if sentence := tail_sentence(record):
        found.append(sentence)
    return found


def _doubts(record: ScanRecord, loci: SavedTable) -> list[str]:
    options = record.options
    flags = loci.texts("FLAGS")
    listed = options.pairs is not None
    quantitative = not record.trait.binary
    doubts = []
    if options.shard:
        doubts.append(f"This is only shard {options.shard}. Merge the shards for the whole scan.")
    is_checked = record.checks is not None and record.checks.checked > 0
    if is_checked:
        doubts.append(CAVEAT)
    if linked := sum("ld" in text for text in flags):
        doubts.append(
            f"Leads flagged ld ({linked:,}) are close or correlated, and may only tag a third "
            "variant. With denser genotypes of these samples, look for it with check --dense."
        )
    if sparse := sum("sparse_cell" in text for text in flags):
        doubts.append(
            f"Leads flagged sparse_cell ({sparse:,}) have a genotype with under {SPARSE_CELL} "
            "samples, so a few samples may make the signal."
        )
    if quantitative and not listed and screen_kind(options.screen).compares_groups:
        doubts.append(
            "The screen split the trait at its median, and misses some pairs that the regression "
            "would find. --screen glm does not."
        )
    if quantitative and options.transform != "rank-normal":
        doubts.append(
            "A trait's scale alone can make an interaction. See whether a finding survives "
            "--transform rank-normal."
        )
    if options.case_only:
        doubts.append(
            "A case-only test assumes that the variants are independent in the population. LD and "
            "population structure give false hits."
        )
    if options.no_refit:
        doubts.append("Without a refit, the P-values are the screen's own.")
    if options.report_p or options.top:
        doubts.append("--report-p or --top cut the pairs file, and the loci and figures with it.")
    if listed:
        if record.pairs_chosen is None:
            doubts.append(
                "These P-values are replication only if the list was chosen in other samples."
            )
    else:
        doubts.append(
            "Effects of pairs picked by their P are overestimated. Replicate them in other "
            "samples with scan --pairs."
        )
    if limited := record.status.get("separation_limit"):
        doubts.append(
            f"Under separation, {counted(limited, 'pair has', 'pairs have')} no BETA, and a P "
            "from the limiting deviance."
        )
    statuses = record.status | {"without a screen statistic": record.pairs_without_statistic}
    statuses.pop("separation_limit", None)
    return doubts + failures(statuses, "pair")


def _leads(run: SavedRun[ScanRecord]) -> Table:
    """The lead pairs, or the best pairs where none is good enough to lead."""
    ranked = run.record.ranked_by
    any_loci = bool(run.record.loci)
    extras = ["N_PAIRS", "BONFERRONI", "FLAGS"] if any_loci else ["STATUS"]
    if any_loci and run.record.checks is not None and run.record.checks.checked:
        extras.insert(0, "VERDICT")
    if any_loci and run.record.options.genes is not None:
        extras += ["GENE1", "GENE2"]
    texts = [f"{name}{k}" for name in ("SNP", "CHR", "POS") for k in (1, 2)]
    table = run.table(
        "loci" if any_loci else "pairs", [*texts, ranked, *extras], ["BETA", "SE"], rows=TOP_ROWS
    )
    cells = zip(
        table.rows([*texts, *extras], np.arange(len(table))),
        table.numbers("BETA"),
        table.numbers("SE"),
        table.log10p(ranked),
        strict=True,
    )
    rows = [
        [
            one,
            _place(chr1, pos1),
            other,
            _place(chr2, pos2),
            f"{brief(beta)} ({brief(se)})",
            p_text(p),
            *rest,
        ]
        for (one, other, chr1, chr2, pos1, pos2, *rest), beta, se, p in cells
    ]
    header = ["SNP1", "Position", "SNP2", "Position", "BETA (SE)", ranked, *extras]
    if not any_loci:
        return Table("Best pairs", "None is strong enough to lead a pair of loci.", header, rows)
    caption = f"The best pair of each pair of loci: {len(rows)} of {run.record.loci:,}."
    return Table("Lead pairs", caption, header, rows)


def _steps(run: SavedRun[ScanRecord]) -> Table:
    names = ["SNP1", "SNP2", "VERDICT", "EXPLAINED_BY"]
    table = run.table("checks", [*names, *STEP_TITLES], rows=TOP_ROWS)
    values = zip(*map(table.log10p, STEP_TITLES), strict=True)
    rows = [
        [*texts[:2], *map(p_text, steps), *texts[2:]]
        for texts, steps in zip(table.rows(names, np.arange(len(table))), values, strict=True)
    ]
    steps = [name.removeprefix("P_").replace("_", " ").capitalize() for name in STEP_TITLES]
    caption = (
        f"Each lead's P, from left to right: {', '.join(STEP_TITLES.values())}. The last is "
        f"P_CHECKED, which must pass {run.record.bonferroni:.2g}."
    )
    return Table("The checks, step by step", caption, [*names[:2], *steps, *names[2:]], rows)


def _place(chromosome: str, position: str) -> str:
    return f"{chromosome}:{position if position.isdecimal() and int(position) else '?'}"
