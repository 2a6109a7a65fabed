"""The rows of `pair`'s table of tests."""

from dataclasses import dataclass

import numpy as np

from gpu_epistasis.arrays import Floats
from gpu_epistasis.models.general import GeneralModel, Terms
from gpu_epistasis.models.results import Status


@dataclass(frozen=True)
class TermRow:
    name: str
    samples: int
    df: int
    status: Status
    statistic: float
    log10p: float
    beta: float = np.nan
    se: float = np.nan


def pair_rows(model: GeneralModel, dosages: Floats) -> list[TermRow]:
    """`dosages` has the pair, then any variants to condition on."""
    if model.null.is_mixed:
        dosages = np.where(np.isnan(dosages), np.nanmean(dosages, axis=1, keepdims=True), dosages)
    first, second = dosages[:2]
    others = dosages[2:]
    product = first * second
    rows = [
        _last_term(model, "snp1_alone", [first]),
        _last_term(model, "snp2_alone", [second]),
        _last_term(model, "snp1", [second, product, first]),
        _last_term(model, "snp2", [first, product, second]),
        _last_term(model, "interaction", [first, second, product]),
        _genotypes(model, first, second),
    ]
    if len(others):
        # Both on the same samples, so that a change is not one of missing calls.
        terms = [first, second, np.where(np.isnan(others).any(axis=0), np.nan, product)]
        rows.append(_last_term(model, "unconditioned", terms))
        # The pair comes first, so that a variant which copies one of them is the one left out.
        given = np.vstack([first, second, others])
        rows.append(_last_term(model, "conditioned", terms[2:], given[None]))
    return rows


def _last_term(
    model: GeneralModel, name: str, terms: list[Floats], given: Floats | None = None
) -> TermRow:
    values = np.array(terms)
    tests = model.test(Terms(values[None], given), len(terms))
    status = Status(tests.status[0])
    samples = int(np.count_nonzero(~np.isnan(values).any(axis=0)))
    if status not in (Status.OK, Status.SEPARATION_LIMIT):
        return TermRow(name, samples, 1, status, np.nan, np.nan)
    return TermRow(
        name, samples, 1, status, tests.statistic[0], tests.log10p[0], tests.beta[0], tests.se[0]
    )


def _genotypes(model: GeneralModel, first: Floats, second: Floats) -> TermRow:
    """Any departure from main effects of the genotypes: 4 df, less one for each that cells lack."""
    called = ~np.isnan(first + second)
    main = [np.where(called, np.rint(x) == g, np.nan) for x in (first, second) for g in (1, 2)]
    cells = [a * b for a in main[:2] for b in main[2:]]
    tests = model.test_together(Terms(np.array([cells]), given=np.array([main])))
    return TermRow(
        "genotypes",
        int(called.sum()),
        int(tests.df[0]),
        Status(tests.status[0]),
        tests.statistic[0],
        tests.log10p[0],
    )
