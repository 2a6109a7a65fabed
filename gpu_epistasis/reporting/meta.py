"""The page of a meta-analysis."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from gpu_epistasis.arrays import Floats
from gpu_epistasis.reporting.content import Content, Plot, Table, best_rows, brief, counted, p_text
from gpu_epistasis.reporting.variant_figures import GENOME_WIDE, variant_plots
from gpu_epistasis.results.drawing import BLUE, GREY, RED, label, panels
from gpu_epistasis.results.records.meta import MetaRecord
from gpu_epistasis.results.saved import SavedRun, SavedTable
from gpu_epistasis.stats.tails import is_inflated

_PLOTTED_ROWS = 6
_PLOTTED_TERMS = 4
_TALLEST = 30.0


def meta_page(run: SavedRun[MetaRecord]) -> Content:
    record = run.record
    of_pairs = run.record.unit == "pairs"
    ids = ["SNP1", "SNP2"] if of_pairs else ["SNPID", "CHR"]
    names = {t: f"LOG10P_{t}" for t in ("Marginal", "Interaction", "Joint")}
    names = {"Interaction": "LOG10P"} if of_pairs else names
    texts = [*ids, "N_Studies", "FLAGS", "P_Value_Heterogeneity"]
    numbers = list(names.values()) if of_pairs else [*names.values(), "POS"]
    table = run.table("meta", texts, numbers, expected=record.rows)
    tests = {test: table.numbers(name) for test, name in names.items()}
    top = best_rows(list(tests.values())[-1])
    heterogeneity = table.log10p("P_Value_Heterogeneity")
    rows = [
        [
            *cells[:-1],
            *(p_text(values[row]) for values in (*tests.values(), heterogeneity)),
            cells[-1],
        ]
        for row, cells in zip(top, table.rows(texts[:-1], top), strict=True)
    ]
    header = [*texts[:-2], *(f"P {test.lower()}" for test in tests), "P heterogeneity", "FLAGS"]
    threshold = 0.05 / max(record.pooled, 1) if of_pairs else GENOME_WIDE
    counts = (
        f"{np.sum(p > -np.log10(threshold)):,} in the {t.lower()} test" for t, p in tests.items()
    )
    content = Content(
        "Meta-analysis",
        [
            f"A fixed-effect pool of {counted(len(record.studies), 'study', 'studies')}: "
            f"{record.pooled:,} {record.unit}, of which {record.in_every_study:,} are in "
            f"every study."
        ],
        [f"Below P = {threshold:.2g}{' (Bonferroni)' if of_pairs else ''}: {', '.join(counts)}."],
        _doubts(record, int(np.sum(heterogeneity[top] > 2))),
        [
            Table(f"Top {record.unit}", "" if of_pairs else "By the joint test.", header, rows),
            _studies(record),
        ],
    )
    if len(top):
        content.details.append(_forests(run, of_pairs))
    if not of_pairs:
        content.details += variant_plots(
            table, tests, {t: record.inflation.get(t.lower(), np.nan) for t in tests}
        )
    return content


def _doubts(record: MetaRecord, heterogeneous: int) -> list[str]:
    factors = record.inflation.items()
    doubts = []
    if high := [f"{v:.3g} ({test})" for test, v in factors if is_inflated(v, record.pooled)]:
        doubts.append(
            f"The pool's lambda is high: {', '.join(high)}. Unless these variants were chosen for "
            "their effects, suspect relatedness, population structure or shared samples."
        )
    if heterogeneous:
        doubts.append(
            f"Of the top rows, {heterogeneous} differ between the studies (heterogeneity P below "
            "0.01), which a fixed-effect pool assumes they do not."
        )
    if record.unit == "variants":
        doubts.append(
            "A main effect alone can make the joint test significant. Only the interaction test "
            "shows an interaction."
        )
    else:
        doubts.append(
            "The cohort in which the pairs were found biases the pool, if it is among these."
        )
    doubts.append("Studies that share samples make every P too small.")
    return doubts


def _studies(record: MetaRecord) -> Table:
    tests = list(record.inflation)
    rows = [
        [
            str(number),
            study.file,
            f"{study.used:,}",
            ", ".join(f"{n:,} {reason}" for reason, n in study.dropped.items()) or "0",
            f"{study.swapped:,}",
            f"{study.strand_flipped:,}",
            *(brief(study.inflation.get(test)) for test in tests),
        ]
        for number, study in enumerate(record.studies, 1)
    ]
    header = ["", "File", "Used", "Dropped", "Swapped", "Flipped", *(f"Lambda, {t}" for t in tests)]
    return Table(
        "Studies",
        "Swapped alleles and flipped strands were aligned to the first study.",
        header,
        rows,
    )


def _forests(run: SavedRun[MetaRecord], of_pairs: bool) -> Plot:
    ids = ["SNP1", "EA1", "SNP2", "EA2"] if of_pairs else ["SNPID", "Effect_Allele"]
    table: SavedTable = run.table("forest", [*ids, "FILE", "TERM"], ["RANK", "BETA", "SE"])
    ranks = table.numbers("RANK")
    terms, codes = table.codes("TERM")
    files = [study.file for study in run.record.studies]
    places = np.array([files.index(f) if f in files else len(files) for f in table.texts("FILE")])
    names = [f"{k}. {label(Path(file).name)}" for k, file in enumerate(files, 1)] + ["pooled"]
    count = min(int(ranks.max()), _PLOTTED_ROWS)
    shown = min(len(terms), _PLOTTED_TERMS)
    wanted = [(rank, term) for rank in range(1, count + 1) for term in range(shown)]
    columns = min(len(wanted), {1: 3, 2: 4}.get(shown, shown))
    rows = -(-len(wanted) // columns)
    height = min(rows * (1.1 + 0.2 * len(names)), _TALLEST)
    figure, grid = panels(rows, columns, 1.6 + 2.1 * columns, height, sharey=True)
    for axes, (rank, term) in zip(grid, wanted, strict=False):
        own = np.flatnonzero((ranks == rank) & (codes == term))
        _draw_forest(
            axes, places[own], table.numbers("BETA")[own], table.numbers("SE")[own], len(files)
        )
        cells = table.rows(ids, own[:1])[0]
        variants = [
            f"{label(v, 18)} ({label(a, 4)})" for v, a in zip(cells[::2], cells[1::2], strict=True)
        ]
        axes.set(title="\n".join(variants), xlabel=label(terms[term]))
    for axes in grid[len(wanted) :]:
        axes.remove()
    grid[0].set_yticks(range(len(names)), names)
    grid[0].set_ylim(len(names) - 0.4, -0.6)
    caption = (
        "Each study's estimate and 95% interval, per copy of the allele in brackets. The "
        "diamond is the pool."
    )
    return Plot("forest", f"Forest plots of the top {run.record.unit}", caption, figure)


def _draw_forest(axes: Axes, places: Floats, beta: Floats, se: Floats, pooled: int) -> None:
    own = places < pooled
    half = 1.96 * se
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.hlines(places[own], (beta - half)[own], (beta + half)[own], color=BLUE, linewidth=1)
    axes.scatter(
        beta[own], places[own], 6 + 40 * (se[own].min() / se[own]) ** 2, color=BLUE, marker="s"
    )
    corners = beta[~own] + half[~own] * np.array([-1, 0, 1, 0])
    axes.fill(corners, pooled + np.array([0, 0.3, 0, -0.3]), color=RED)
    axes.locator_params(axis="x", nbins=4)
