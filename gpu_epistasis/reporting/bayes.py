"""The pages of fastbayes. Neither reads the fitted or predicted values, which are individuals'."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from gpu_epistasis.analyses.bayes.options import KINDS
from gpu_epistasis.arrays import Bools, Ints
from gpu_epistasis.reporting.cohorts import describe_cohort, describe_filters
from gpu_epistasis.reporting.content import Content, Plot, Table, best_rows, brief, counted
from gpu_epistasis.reporting.genome import Genome
from gpu_epistasis.results.drawing import COLOURS, GREY, panels
from gpu_epistasis.results.records.bayes import FitRecord, PredictionRecord
from gpu_epistasis.results.saved import SavedRun, SavedTable

_SHOWN = ("EFFECT", "EVIDENCE", "LOG10_BF", "VARIANCE_EXPLAINED")
_LEAST_EVIDENCE = 1e-20
_MAPPED_PAIRS = 2000


def fit_page(run: SavedRun[FitRecord]) -> Content:
    record = run.record
    options = run.record.options
    texts = ["SNP1", "CHR1", "SNP2", "CHR2", "KIND"]
    rows = record.main_effects + record.pairs_listed
    table = run.table("effects", [*texts, "SIGNIFICANT"], ["POS1", "POS2", *_SHOWN], expected=rows)
    answers, codes = table.codes("SIGNIFICANT")
    significant = (np.array(answers, str) == "yes")[codes]
    names, codes = table.codes("KIND")
    if not set(names) <= set(KINDS):
        raise run.damaged("an effect is of no known kind")
    kinds = np.array([KINDS.index(name) for name in names], np.int64)[codes]
    top = best_rows(np.where(significant, table.numbers("VARIANCE_EXPLAINED"), np.nan))
    shown = [
        [*cells, *(brief(table.numbers(name)[row]) for name in _SHOWN)]
        for row, cells in zip(top, table.rows(texts, top), strict=True)
    ]
    rule = (
        f"evidence up to {options.alpha:g}"
        if options.significance == "evidence"
        else "a Bayes factor above 3"
    )
    gammas = {"main effects": record.gamma, "pairs": record.gamma_pairs}
    content = Content(
        "Whole-genome regression",
        [
            *describe_cohort(record),
            f"{counted(record.main_effects, 'main effect')} and "
            f"{counted(record.pair_effects, 'pair effect')}, with gamma "
            + " and ".join(f"{g:g} for {name}" for name, g in gammas.items() if g is not None)
            + f". The fit {'converged' if record.converged else 'did NOT converge'} in "
            f"{counted(record.sweeps, 'sweep')}.",
        ],
        [
            f"{counted(int(significant.sum()), 'significant effect')} ({rule}): "
            + ", ".join(f"{count:,} {kind}" for kind, count in record.significant.items())
            + ".",
            f"The fitted genetic values have "
            f"{record.genetic_variance / record.trait_sd**2:.0%} of the trait's variance.",
        ],
        [
            "Evidence is not a P-value, and alpha is no error rate: a permuted trait can give "
            "significant effects too.",
            "In LD the first of several equivalent variants takes the effect. Read a finding as a "
            "region.",
            "The variance is that of the fitted samples. Measure accuracy on others, with bayes "
            "predict.",
        ],
        [
            Table(
                "Largest significant effects",
                "By the variance explained.",
                [*texts, *_SHOWN],
                shown,
            )
        ],
    )
    if len(table):
        genome = Genome.spanning(table, "1", "2")
        content.details.append(_along_genome(genome, table, kinds, options.alpha))
        if (kinds >= 2).any():
            content.details.append(_pair_map(genome, table, kinds, significant))
    content.details.append(_convergence(record))
    return content


def _along_genome(genome: Genome, table: SavedTable, kinds: Ints, alpha: float) -> Plot:
    figure, grid = panels(2, 1, 10, 5, sharex=True)
    ends = np.concatenate([genome.places(table, k) for k in "12"])
    evidence = -np.log10(np.maximum(table.numbers("EVIDENCE"), _LEAST_EVIDENCE))
    for kind in np.unique(kinds)[::-1]:
        own = np.tile(kinds == kind, 2)
        for axes, values in zip(grid, (table.numbers("EFFECT"), evidence), strict=True):
            genome.dots(
                axes, ends[own], np.tile(values, 2)[own], color=COLOURS[kind], label=KINDS[kind]
            )
    grid[0].set_ylabel("effect")
    grid[0].tick_params(axis="x", bottom=len(genome.names) == 1)
    grid[0].legend(ncols=6, loc="lower right", bbox_to_anchor=(1, 1), markerscale=2, reverse=True)
    grid[1].set_ylabel("\N{MINUS SIGN}log10 evidence")
    grid[1].axhline(-np.log10(alpha), color=GREY, linestyle="--", linewidth=0.8)
    genome.mark(grid[1].xaxis)
    caption = (
        "Additive (a) and dominance (d) effects, and each listed pair at both its variants. The "
        f"dashed line is alpha. Evidence below {_LEAST_EVIDENCE:g} is drawn there."
    )
    return Plot("effects", "Effects and evidence along the genome", caption, figure)


def _pair_map(genome: Genome, table: SavedTable, kinds: Ints, significant: Bools) -> Plot:
    sizes = np.where(kinds >= 2, np.abs(table.numbers("EFFECT")), np.nan)
    rows = best_rows(sizes, _MAPPED_PAIRS)
    x, y = np.sort([genome.places(table, k)[rows] for k in "12"], axis=0)
    areas = 6 + 120 * sizes[rows] / (sizes[rows].max() or 1)
    figure, (axes,) = panels(1, 1, 6.4, 6.2)
    genome.square(axes)
    for kind in np.unique(kinds[rows]):
        own = kinds[rows] == kind
        colour = COLOURS[kind]
        faces = np.where(significant[rows][own], colour, "none").tolist()
        axes.scatter(
            x[own], y[own], areas[own], facecolors=faces, edgecolors=colour, linewidths=0.7
        )
        axes.plot([], [], "o", color=colour, label=KINDS[kind])
    axes.legend(loc="lower right")
    caption = (
        f"The {len(rows):,} largest. The area follows the effect; a filled dot is significant."
    )
    return Plot("map", "Pair effects", caption, figure)


def _convergence(record: FitRecord) -> Plot:
    figure, (left, right) = panels(1, 2, 8, 2.9)
    history = record.history
    sweeps = np.arange(1, len(record.history) + 1)
    left.plot(sweeps, np.log10([max(sweep.change, 1e-16) for sweep in history]), ".-")
    left.axhline(np.log10(record.tol), color=GREY, linestyle="--", linewidth=0.8)
    left.set(xlabel="sweep", ylabel="log10 relative change")
    right.plot(sweeps, [sweep.residual_variance for sweep in history], ".-")
    right.set(xlabel="sweep", ylabel="residual share of the variance")
    right.ticklabel_format(axis="y", useOffset=False)
    for axes in (left, right):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    caption = "A fit has converged when two sweeps in a row stay below the dashed line."
    return Plot("convergence", "Convergence", caption, figure)


def prediction_page(run: SavedRun[PredictionRecord]) -> Content:
    record = run.record
    matches = ", ".join(f"{count:,} {name}" for name, count in record.matches.items() if count)
    return Content(
        "Prediction",
        [
            f"A model of {counted(record.variants, 'variant')}, with the kinds "
            f"{', '.join(record.kinds)}.",
            *describe_filters(record),
        ],
        [
            f"Predictions for {counted(record.samples, 'sample')}, which this page leaves out.",
            f"The model's variants: {matches}.",
        ],
        [
            "Accuracy falls with the genetic distance from the training samples, and is "
            "overstated in them."
        ],
    )
