"""Manhattan and QQ plots of the tests of each variant, for gxe and meta."""

from collections.abc import Mapping

import numpy as np

from gpu_epistasis.arrays import Floats
from gpu_epistasis.reporting.content import Plot, brief
from gpu_epistasis.reporting.genome import Genome
from gpu_epistasis.results import drawing
from gpu_epistasis.results.drawing import GREY, LOG_P, panels
from gpu_epistasis.results.saved import SavedTable
from gpu_epistasis.stats.tails import inflation

GENOME_WIDE = 5e-8


def variant_plots(
    table: SavedTable, tests: Mapping[str, Floats], factors: Mapping[str, float] | None = None
) -> list[Plot]:
    """`tests` has minus log10 P by the test's name. A table without positions gets no Manhattan."""
    tests = {name: values for name, values in tests.items() if not np.isnan(values).all()}
    if not tests:
        return []
    genome = Genome.spanning(table, "")
    return [*([_manhattan(genome, table, tests)] if genome.names else []), qq_plots(tests, factors)]


def _manhattan(genome: Genome, table: SavedTable, tests: Mapping[str, Floats]) -> Plot:
    figure, grid = panels(len(tests), 1, 10, 0.4 + 2 * len(tests), sharex=True)
    places = genome.places(table)
    for axes, (name, log10p) in zip(grid, tests.items(), strict=True):
        genome.dots(axes, places, log10p)
        axes.axhline(-np.log10(GENOME_WIDE), color=GREY, linestyle="--", linewidth=0.8)
        axes.set(ylabel=LOG_P, ylim=(0, None))
        axes.set_title(name, loc="left")
        axes.tick_params(axis="x", bottom=len(genome.names) == 1)
    genome.mark(grid[-1].xaxis)
    return Plot("manhattan", "Manhattan plots", f"The dashed line is P = {GENOME_WIDE:g}.", figure)


def qq_plots(tests: Mapping[str, Floats], factors: Mapping[str, float] | None = None) -> Plot:
    """`factors` are the lambdas that the run itself reported, if it did."""
    figure, grid = panels(1, len(tests), 3.3 * len(tests), 3.4)
    for axes, (name, log10p) in zip(grid, tests.items(), strict=True):
        drawing.qq_null(axes, int(np.count_nonzero(~np.isnan(log10p))))
        drawing.qq_series(axes, log10p, name)
        factor = factors[name] if factors else inflation(log10p)
        axes.set_title(f"{name}: lambda = {brief(factor)}", loc="left")
    caption = (
        "Every test. The band holds 95% of each rank's values if the tests are null and "
        "independent. "
        f"Lambda is the median {'chi-square' if factors else 'P as a 1-df chi-square'} over its "
        f"null value."
    )
    return Plot("qq", "QQ plots", caption, figure)
