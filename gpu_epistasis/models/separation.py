"""A P for logistic models whose terms predict some samples' outcomes perfectly.

The coefficient is then infinite, but the drop in deviance has a limit.
"""

from dataclasses import replace

import numpy as np

from gpu_epistasis.arrays import Floats
from gpu_epistasis.models.newton import Likelihood, fit
from gpu_epistasis.models.results import Status, TermTests
from gpu_epistasis.stats.tails import chi2_log10p


def with_limits(tests: TermTests, likelihood: Likelihood, start: Floats, tested: int) -> TermTests:
    """The same tests, with that limit for the separated ones. `start` begins every problem."""
    separated = np.flatnonzero(tests.status == Status.SEPARATION)
    if not separated.size:
        return tests
    starts = np.repeat(start[:, None], len(separated), axis=1)
    full = fit(likelihood, separated, starts, 0)
    nested = fit(likelihood, separated, starts[:-tested], 0)
    settled = (full.status == Status.OK) & (nested.status == Status.OK)
    limited = separated[settled]
    status = tests.status.copy()
    statistic = tests.statistic.copy()
    log10p = tests.log10p.copy()
    status[limited] = Status.SEPARATION_LIMIT
    statistic[limited] = np.maximum(nested.deviance - full.deviance, 0.0)[settled]
    log10p[limited] = chi2_log10p(statistic[limited], tested)
    return replace(tests, status=status, statistic=statistic, log10p=log10p)
