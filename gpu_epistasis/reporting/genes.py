"""The page of the gene-level tests."""

import numpy as np
from matplotlib import colormaps

from gpu_epistasis.arrays import Floats
from gpu_epistasis.reporting.cohorts import describe_cohort
from gpu_epistasis.reporting.content import (
    Content,
    Plot,
    Table,
    best_rows,
    counted,
    failures,
    p_text,
)
from gpu_epistasis.reporting.variant_figures import qq_plots
from gpu_epistasis.results.drawing import LOG_P, RED, label, panels
from gpu_epistasis.results.records.genes import GenesRecord
from gpu_epistasis.results.saved import SavedRun, SavedTable

_TESTS = ("INT", "JOINT", "1_GIVEN_2", "2_GIVEN_1")
_MAPPED_GENES = 36


def genes_page(run: SavedRun[GenesRecord]) -> Content:
    record = run.record
    options = run.record.options
    texts = ["GENE1", "GENE2", "NSNP1", "NSNP2"]
    table = run.table("genes", texts, [f"LOG10P_{t}" for t in _TESTS], expected=record.pairs_total)
    tests = {test: table.numbers(f"LOG10P_{test}") for test in _TESTS}
    doubts = [
        "One gene's own effect can make the joint test significant. Only P_INT shows an "
        "interaction."
    ]
    if options.interaction_kernel == "raw":
        doubts.append(
            "The raw kernel has almost no power unless both genes have strong effects of their own."
        )
    doubts.append(
        "The tests assume unrelated samples and normal errors. A skewed trait, or LD between the "
        "two genes, can make an interaction."
    )
    content = Content(
        "Gene-level tests",
        [
            *describe_cohort(record),
            f"{counted(record.pairs_tested, 'pair')} of {counted(record.genes, 'gene')} "
            f"tested, with "
            f"the {options.similarity} similarity and the {options.interaction_kernel} "
            f"kernel.",
        ],
        ["No pair could be tested."],
        doubts + failures(record.status, "pair"),
    )
    if not record.pairs_tested or record.bonferroni is None:
        return content
    level = -np.log10(record.bonferroni)
    top = best_rows(tests["INT"])
    content.found = [
        f"Below the Bonferroni threshold, {record.bonferroni:.2g}: "
        f"{counted(int(np.sum(tests['INT'] >= level)), 'pair')} in the interaction test, and "
        f"{np.sum(tests['JOINT'] >= level):,} in the joint test."
    ]
    rows = [
        [*cells, *(p_text(values[row]) for values in tests.values())]
        for row, cells in zip(top, table.rows(texts, top), strict=True)
    ]
    shown = {"Interaction": tests["INT"], "Joint": tests["JOINT"]}
    content.details = [
        Table("Top pairs", "By the interaction test.", [*texts, *(f"P_{t}" for t in _TESTS)], rows),
        _heat_map(table, shown, level),
        qq_plots(shown),
    ]
    return content


def _heat_map(table: SavedTable, tests: dict[str, Floats], level: float) -> Plot:
    firsts, one = table.codes("GENE1")
    seconds, other = table.codes("GENE2")
    numbers = {name: k for k, name in enumerate(dict.fromkeys([*firsts, *seconds]))}
    other = np.array([numbers[name] for name in seconds])[other]
    best = np.full(len(numbers), np.nan)
    for genes in (one, other):
        np.fmax.at(best, genes, tests["Interaction"])
    chosen = np.sort(best_rows(best, _MAPPED_GENES))
    places = np.full(len(numbers), -1)
    places[chosen] = np.arange(len(chosen))
    rows = np.flatnonzero((places[one] >= 0) & (places[other] >= 0))
    x = places[one[rows]]
    y = places[other[rows]]
    every = list(numbers)
    names = [label(every[gene], 14) for gene in chosen]

    figure, grid = panels(1, 2, 10, 5)
    colours = colormaps["Blues"].with_extremes(bad="#d9d9d9")
    for axes, (name, log10p) in zip(grid, tests.items(), strict=True):
        matrix = np.full((len(chosen),) * 2, np.nan)
        matrix[x, y] = matrix[y, x] = log10p[rows]
        image = axes.imshow(
            matrix, cmap=colours, vmin=0, vmax=max(2 * level, 1), interpolation="nearest"
        )
        down, across = np.nonzero(matrix >= level)
        axes.scatter(across, down, 6, color=RED, linewidths=0)
        axes.set_xticks(range(len(names)), names, rotation=90, fontsize=6.5)
        axes.set_yticks(range(len(names)), names, fontsize=6.5)
        axes.set_title(name, loc="left")
    figure.colorbar(image, ax=grid, label=LOG_P, shrink=0.6, extend="max")
    caption = (
        f"The {len(chosen)} genes with the strongest interactions, of {len(numbers):,}, in the "
        f"file's "
        "order. A dot passes Bonferroni; grey was not tested."
    )
    return Plot("heatmap", "Gene by gene", caption, figure)
