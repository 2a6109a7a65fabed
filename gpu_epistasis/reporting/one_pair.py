"""The page of `pair`."""

import numpy as np

from gpu_epistasis.checks.wording import CAVEAT, STEP_TITLES, pair_verdict
from gpu_epistasis.reporting import pair_figures
from gpu_epistasis.reporting.cohorts import describe_cohort
from gpu_epistasis.reporting.content import Content, Table, brief, p_text
from gpu_epistasis.results.records.scan import PairCells, PairRecord
from gpu_epistasis.results.saved import SavedRun


def pair_page(run: SavedRun[PairRecord]) -> Content:
    record = run.record
    first, second = record.pair
    binary = record.trait.binary
    mean = "CASE_FRACTION" if binary else "MEAN"
    cells = run.table("cells", [], ["N", mean, "SE"], expected=9)
    tests = run.table("tests", ["TEST", "N", "STATUS"], ["BETA", "SE", "STAT", "DF", "LOG10P"])
    log10p = dict(zip(tests.texts("TEST"), tests.numbers("LOG10P"), strict=True))
    columns = [
        *map(tests.texts, ("TEST", "N")),
        *(list(map(brief, tests.numbers(name))) for name in ("BETA", "SE", "STAT", "DF")),
        list(map(p_text, log10p.values())),
        tests.texts("STATUS"),
    ]
    header = ["TEST", "N", "BETA", "SE", "STAT", "DF", "P", "STATUS"]
    entry = PairCells(
        rows=(0, 1),
        snps=[first.snp, second.snp],
        effect_alleles=[first.ea, second.ea],
        n=np.nan_to_num(cells.numbers("N")).astype(int).tolist(),
        mean=cells.numbers(mean).tolist(),
        se=cells.numbers("SE").tolist(),
    )
    if "interaction" not in log10p:
        raise run.damaged("its tests lack the interaction")
    content = Content(
        "One pair",
        describe_cohort(record),
        [
            f"The interaction of {first.snp} and {second.snp} has P = "
            f"{p_text(log10p['interaction'])}. Their r2 is {brief(record.r2)}."
        ],
        ["If a scan picked this pair, the scan's threshold applies to it, and not 0.05."],
        [
            Table("Tests", "", header, list(zip(*columns, strict=True))),
            pair_figures.genotype_plots([entry], record.trait),
        ],
    )
    if record.threshold is not None:
        _add_checks(content, run, record.threshold)
    return content


def _add_checks(content: Content, run: SavedRun[PairRecord], threshold: float) -> None:
    names = ["VERDICT", "EXPLAINED_BY", "THIRD_VARIANTS"]
    checks = run.table("checks", [*names, *STEP_TITLES], expected=1)
    verdict, explained_by, third = checks.rows(names, np.arange(1))[0]
    content.answer = pair_verdict(verdict, explained_by, threshold)
    content.doubts.append(CAVEAT)
    rows = [[title, p_text(checks.log10p(name)[0])] for name, title in STEP_TITLES.items()]
    caption = "No third variant entered." if third == "NA" else f"The third variants are {third}."
    content.details.insert(1, Table("The checks, step by step", caption, ["Step", "P"], rows))
