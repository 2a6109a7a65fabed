"""The page of a gene-environment scan."""

from pathlib import Path

import numpy as np
import pyarrow as pa

from gpu_epistasis.options import as_paths
from gpu_epistasis.reporting.cohorts import describe_cohort
from gpu_epistasis.reporting.content import (
    Content,
    Plot,
    Table,
    best_rows,
    brief,
    counted,
    failures,
    p_text,
)
from gpu_epistasis.reporting.genome import thinned
from gpu_epistasis.reporting.variant_figures import variant_plots
from gpu_epistasis.results.drawing import BLUE, COLOURS, LOG_P, RED, label, panels
from gpu_epistasis.results.records.file import fingerprint
from gpu_epistasis.results.records.gxe import GxeRecord
from gpu_epistasis.results.saved import SavedRun, SavedTable, read_table

_TESTS = ("Marginal", "Interaction", "Joint")
_SCORE = "P_Value_Score"
_NAMED_HITS = 5


def gxe_page(run: SavedRun[GxeRecord]) -> Content:
    record = run.record
    options = run.record.options
    names = ["SNPID", "P_STEP1", "P_STEP2", "THRESHOLD", "SIGNIFICANT"]
    checks = [] if record.verdicts is None else ["P_CHECKED", "VERDICT"]
    steps = run.table("twostep", names + checks, ["BIN"], expected=record.variants_tested)
    bins = run.table("bins", [], ["N_SNPS", "M_EFF", "THRESHOLD"])
    inflation = record.inflation
    model = [f"A {record.model} model: {record.formula}."] if record.formula else []
    content = Content(
        "Gene-environment scan",
        [
            *describe_cohort(record),
            *model,
            f"The {record.strategy} strategy, with the {record.correction} correction. Step 1 "
            f"is the {record.step1} test, and step 2 is {record.step2}.",
        ],
        [
            f"{counted(record.significant, 'significant interaction')} at a family-wise error "
            f"rate of {options.alpha:g}; step 2 tested {record.variants_tested:,} of "
            f"{counted(record.variants_with_tests, 'variant')}.",
            *_verdicts(record),
            f"Inflation (lambda): {brief(inflation.step1)} in step 1, and "
            f"{brief(inflation.step2)} in step 2.",
        ],
        _doubts(record),
        [_top_table(steps, checked=bool(checks))],
    )
    if len(steps):
        content.details.append(_bins_plot(steps, bins))
    prefix = "robust_" if options.robust else ""
    remark = " (robust)" if options.robust else ""
    columns = {test + remark: f"{prefix}P_Value_{test}" for test in _TESTS}
    if record.step2 == _SCORE:
        # Beside the marginal and joint Wald tests, the interaction test that decides.
        columns = {test: f"P_Value_{test}" for test in _TESTS} | {"Interaction": _SCORE}
    table = _variants(run, list(columns.values()))
    if table is None:
        content.doubts.append(
            "The --from tables are gone or changed, so there are no Manhattan and QQ plots."
        )
        return content
    tests = {title: table.log10p(name) for title, name in columns.items()}
    content.details += variant_plots(table, tests)
    return content


def _variants(run: SavedRun[GxeRecord], tests: list[str]) -> SavedTable | None:
    """The run's own table, or those that it read with --from, if they are still the same."""
    if run.path("gxe") is not None:
        return run.table("gxe", ["CHR", *tests], ["POS"], expected=run.record.variants)
    parts = []
    for name in map(str, as_paths(run.record.options.from_)):
        places = (Path(name), run.record_path.parent / Path(name).name)
        known = run.record.inputs.get(name)
        path = next((p for p in places if p.is_file() and fingerprint(p) == known), None)
        if path is None:
            return None
        parts.append(read_table(path, ["CHR", *tests], ["POS"]).columns)
    return SavedTable(pa.concat_tables(parts)) if parts else None


def _verdicts(record: GxeRecord) -> list[str]:
    if not record.variants_with_tests:
        return [f"No variant could be tested. {record.untested_cause or ''}".strip()]
    if not record.verdicts:
        return []
    counts = ", ".join(f"{count:,} {name}" for name, count in record.verdicts.items())
    return [f"Verdicts after the checks: {counts}."]


def _doubts(record: GxeRecord) -> list[str]:
    doubts = []
    if record.step2 != _SCORE:
        doubts.append(
            "The steps used Wald tests, which give false discoveries with few cases, few exposed "
            "or rare alleles. Run the scan again for the score test."
        )
    if record.significant and (record.verdicts is None or "unchecked" in record.verdicts):
        doubts.append(
            "The significant interactions were not checked for covariates, a curve in the "
            "exposure, dominance or the trait's scale."
        )
    if record.options.chr or record.options.extract:
        doubts.append(
            "The thresholds ignore the variants that --chr or --extract left out. Test the parts "
            "of a genome together, with --from."
        )
    if record.strategy != "one-step":
        doubts.append("An interaction that step 1 does not pick out is never tested.")
    doubts.append(
        "The error rate holds for a strategy that was chosen before the results were seen."
    )
    return doubts + failures(record.status, "variant")


def _top_table(steps: SavedTable, checked: bool) -> Table:
    first, second, thresholds = map(steps.log10p, ("P_STEP1", "P_STEP2", "THRESHOLD"))
    top = best_rows(second - thresholds)
    bins = steps.numbers("BIN")
    rows = [
        [name, f"{bins[row]:.0f}", *(p_text(p[row]) for p in (first, second, thresholds)), verdict]
        for row, (name, verdict) in zip(top, steps.rows(["SNPID", "SIGNIFICANT"], top), strict=True)
    ]
    header = ["SNPID", "BIN", "P_STEP1", "P_STEP2", "THRESHOLD", "SIGNIFICANT"]
    caption = "By step 2's P over the threshold of its bin."
    if checked:
        header += ["P_CHECKED", "VERDICT"]
        refitted = steps.log10p("P_CHECKED")[top]
        for row, log10p, verdict in zip(rows, refitted, steps.texts("VERDICT", top), strict=True):
            row += [p_text(log10p), verdict]
        caption += (
            " A significant variant is refitted with G x covariate and E x covariate terms, a "
            "curve in the exposure and a dominance term, and on the rank-normal scale. Its "
            "verdict is holds, or names what removed it."
        )
    return Table("Top variants", caption, header, rows)


def _bins_plot(steps: SavedTable, bins: SavedTable) -> Plot:
    first = steps.log10p("P_STEP1")
    second = steps.log10p("P_STEP2")
    numbers = steps.numbers("BIN")
    sizes, effective, thresholds = map(bins.numbers, ("N_SNPS", "M_EFF", "THRESHOLD"))
    figure, (axes,) = panels(1, 1, 10, 4.2)
    x = np.zeros(len(steps))
    for k, threshold in enumerate(thresholds, 1):
        rows = np.flatnonzero(numbers == k)
        rows = rows[np.argsort(-first[rows], kind="stable")]
        x[rows] = k - 0.45 + 0.9 * (np.arange(len(rows)) + 0.5) / max(len(rows), 1)
        rows = rows[thinned(x[rows], second[rows])]
        colour = (COLOURS[5], BLUE)[k % 2]
        axes.scatter(x[rows], second[rows], 10, color=colour, linewidths=0, rasterized=True)
        axes.plot([k - 0.48, k + 0.48], [-np.log10(threshold)] * 2, color="black", linewidth=1)
    hits = np.flatnonzero(np.array(steps.texts("SIGNIFICANT")) == "yes")
    axes.scatter(x[hits], second[hits], 22, color=RED, linewidths=0, rasterized=True)
    # The best hit of a bin only, since its neighbours in LD would print on top of it.
    named = hits[np.unique(numbers[hits], return_index=True)[1]][:_NAMED_HITS]
    for row, name in zip(named, steps.texts("SNPID", named), strict=True):
        axes.annotate(label(name), (x[row], second[row]), (4, 3), textcoords="offset points")
    ticks = [
        f"bin {k}\n{size:,.0f} variants\n{tests:,.0f} tests" if len(sizes) <= 10 else str(k)
        for k, (size, tests) in enumerate(zip(sizes, effective, strict=True), 1)
    ]
    axes.set_xticks(range(1, len(sizes) + 1), ticks)
    axes.set(ylabel=f"{LOG_P} of step 2", ylim=(0, None), xlim=(0.45, len(sizes) + 0.55))
    caption = (
        "Variants in the order of step 1, within their bins. A dot above its bin's line is "
        "significant. The line follows from the bin's share of the error rate and its number of "
        "tests."
    )
    return Plot("bins", "The two steps", caption, figure)
