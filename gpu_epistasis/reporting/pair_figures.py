"""The figures of a pair scan."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from gpu_epistasis.arrays import Bools, Floats
from gpu_epistasis.cohort.cells import SMALLEST_SHOWN_CELL
from gpu_epistasis.reporting.content import Plot, brief
from gpu_epistasis.reporting.genome import Genome
from gpu_epistasis.results import drawing
from gpu_epistasis.results.drawing import BLUE, COLOURS, LOG_P, RED, label, panels
from gpu_epistasis.results.records.base import TraitRecord
from gpu_epistasis.results.records.scan import PairCells, ScanRecord
from gpu_epistasis.results.saved import SavedTable

_MAP_CELLS = 220
_CIRCLED_LEADS = 50
_PLOTTED_PAIRS = 6


def qq_plot(record: ScanRecord, log10p: Floats, exact: bool) -> Plot:
    """The file holds only the tail, so the body comes from the pairs drawn before the screen."""
    figure, (axes,) = panels(1, 1, 6.4, 4.6)
    tested = record.pairs_tested
    by_screen = record.ranked_by == "P_SCREEN"
    band = "The band holds 95% of each rank's values if there is no interaction and no LD."
    if record.random_sample is None:
        drawing.qq_null(axes, tested)
        drawing.qq_series(axes, log10p, "listed pairs", tested)
        return Plot(
            "qq", "QQ plot", f"The listed pairs, which are no random sample. {band}", figure
        )

    sample = record.random_sample.screen if by_screen else record.random_sample.refit
    inflation = record.lambda_screen if by_screen else record.lambda_refit
    ranks = np.array(sample.ranks, np.int64)
    drawing.qq_null(axes, sample.pairs, ranks)
    body = drawing.expected_log10p(ranks, sample.pairs)
    axes.plot(
        body,
        sample.log10p,
        ".",
        color=BLUE,
        markersize=4,
        label=f"{sample.pairs:,} random pairs",
    )
    # Hits that the refit puts above the screen's threshold are only a few of all such pairs.
    hits = log10p[log10p >= -np.log10(record.screen_p)]
    if len(hits):
        drawing.qq_null(axes, tested, drawing.spaced_ranks(min(len(hits), tested)))
        name = f"{len(hits):,} hits among {tested:,} pairs"
        if not exact:
            name += " (a lower bound)"
        drawing.qq_series(axes, hits, name, tested, color=RED)
    axes.legend(loc="upper left", title=f"lambda = {brief(inflation)}", alignment="left")
    tail = (
        "The screen keeps every such pair, so the tail is complete."
        if exact
        else "Pairs that the screen missed or a filter dropped are absent, so the true tail lies "
        "on or above it."
    )
    caption = (
        f"{record.ranked_by} of random pairs, screened or not, gives the body and lambda. The "
        f"hits "
        f"below {record.screen_p:.3g} give the tail, ranked among all pairs tested. {tail} "
        f"{band}"
    )
    return Plot("qq", "QQ plot", caption, figure)


def genome_map(
    genome: Genome, pairs: SavedTable, log10p: Floats, loci: SavedTable, passing: Bools
) -> Plot:
    start, end = genome.limits
    ends = [genome.places(pairs, k) for k in "12"]
    known = ~np.isnan(ends[0] + ends[1] + log10p)
    one, other = (
        np.clip((places[known] - start) / (end - start) * _MAP_CELLS, 0, _MAP_CELLS - 1).astype(
            np.int64
        )
        for places in ends
    )
    best = np.full(_MAP_CELLS**2, -1.0)
    np.maximum.at(best, np.maximum(one, other) * _MAP_CELLS + np.minimum(one, other), log10p[known])
    filled = np.flatnonzero(best >= 0)
    filled = filled[np.argsort(best[filled])]
    y, x = start + (np.array(np.divmod(filled, _MAP_CELLS)) + 0.5) * (end - start) / _MAP_CELLS

    figure, (axes,) = panels(1, 1, 7.8, 6.8)
    genome.square(axes)
    # One enormous hit must not wash the others out.
    low = float(np.quantile(best[filled], 0.05))
    high = max(min(best.max(), low + 10), low + 1)
    size = 5 if len(filled) > 500 else 16
    dots = axes.scatter(
        x,
        y,
        size,
        best[filled],
        marker="s",
        cmap=ListedColormap(colormaps["YlGnBu"](np.linspace(0.2, 1, 64))),
        vmin=low,
        vmax=high,
        linewidths=0,
        rasterized=True,
    )
    figure.colorbar(dots, label=LOG_P, shrink=0.5, extend="both")
    leads = np.sort([genome.places(loci, k)[passing][:_CIRCLED_LEADS] for k in "12"], axis=0)
    axes.scatter(leads[0], leads[1], 90, facecolors="none", edgecolors=RED, clip_on=False)
    caption = (
        "Each square has the best reported pair between two stretches of the genome. Rings mark "
        f"the leads that pass Bonferroni, up to {_CIRCLED_LEADS}. Hits on the diagonal are "
        "neighbours; a stripe is one locus against many, often a strong main effect or a bad "
        "variant. "
        "A variant of unknown position is drawn at the start of its chromosome."
    )
    return Plot("map", "Genome by genome", caption, figure)


def genotype_plots(entries: Sequence[PairCells], trait: TraitRecord) -> Plot:
    entries = entries[:_PLOTTED_PAIRS]
    binary = trait.binary
    columns = min(len(entries), 3)
    rows = -(-len(entries) // 3)
    figure, grid = panels(rows, columns, max(3.3 * columns, 4.4), 3.5 * rows)
    for axes, entry in zip(grid, entries, strict=False):
        _draw_cells(axes, entry)
        axes.set_ylabel("case fraction" if binary else f"mean of {label(trait.name)}")
    for axes in grid[len(entries) :]:
        axes.remove()
    scale = " on the log-odds scale" if binary else ""
    caption = (
        "The unadjusted trait in the nine genotypes, with 95% intervals and the numbers of "
        "samples. "
        f"Lines that are not parallel{scale} are an interaction. "
        f"Genotypes with under {SMALLEST_SHOWN_CELL} samples are not drawn."
    )
    return Plot("genotypes", "Genotypes of the top pairs", caption, figure)


def _draw_cells(axes: Axes, entry: PairCells) -> None:
    counts, means, errors = (
        np.array(x, float).reshape(3, 3) for x in (entry.n, entry.mean, entry.se)
    )
    means[counts < SMALLEST_SHOWN_CELL] = np.nan
    first, second = map(label, entry.snps)
    alleles = [label(a, 8) for a in entry.effect_alleles]
    for g in range(3):
        x = np.arange(3) + 0.06 * (g - 1)
        axes.errorbar(
            x,
            means[:, g],
            1.96 * errors[:, g],
            marker="os^"[g],
            markersize=4,
            color=COLOURS[g],
            linewidth=1.2,
            label=str(g),
        )
    sizes = [
        "/".join(
            f"<{SMALLEST_SHOWN_CELL}" if 0 < n < SMALLEST_SHOWN_CELL else f"{n:.0f}" for n in row
        )
        for row in counts
    ]
    axes.set_xticks(range(3), [f"{g}\n{text}" for g, text in enumerate(sizes)], fontsize=7)
    axes.set(xlabel=f"copies of {alleles[0]} at {first}", xlim=(-0.4, 2.4))
    title = f"copies of {alleles[1]} at {second}"
    axes.legend(title=title, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), columnspacing=1)
