"""Cox's partial likelihood, with Efron's rule for tied times.

At a time with d events, step k = 0 .. d - 1 has the risk set less the share k / d of those events.
"""

from dataclasses import dataclass

import numpy as np

from gpu_epistasis.arrays import Floats, Ints


@dataclass(frozen=True)
class _Steps:
    """One step for each event, in the order of the samples."""

    events: Ints  # the samples
    times: Ints  # each sample's place among the distinct times, latest first
    shares: Floats  # of its time's events that a step has removed

    @classmethod
    def of(cls, times: Ints, is_event: Floats) -> "_Steps":
        events = np.flatnonzero(is_event)
        own = times[events]
        order = np.argsort(own, kind="stable")
        earlier = np.empty(len(events))
        earlier[order] = np.arange(len(events)) - np.searchsorted(own[order], own[order])
        return cls(events, times, earlier / np.bincount(own)[own])

    def by_time(self, values: Floats, samples: Ints | slice) -> Floats:
        """Sums [row, time] of values [row, sample] for some of the samples."""
        count = int(self.times.max()) + 1
        return np.array([np.bincount(self.times[samples], row, count) for row in values])

    def over_risk_sets(self, values: Floats) -> Floats:
        """From values [row, sample], their sums [row, step] over each step's risk set."""
        own = self.times[self.events]
        at_risk = self.by_time(values, slice(None)).cumsum(axis=1)
        tied = self.by_time(values[:, self.events], self.events)
        sums: Floats = at_risk[:, own] - self.shares * tied[:, own]
        return sums

    def over_steps_at_risk(self, values: Floats) -> Floats:
        """From values [row, step], their sums [row, sample] over each one's steps at risk."""
        from_the_start = self.by_time(values, self.events)[:, ::-1].cumsum(axis=1)[:, ::-1]
        sums = from_the_start[:, self.times]
        removed = self.by_time(values * self.shares, self.events)
        sums[:, self.events] -= removed[:, self.times[self.events]]
        return sums


class CoxLikelihood:
    """Of designs without an intercept, given as in `LogisticLikelihood`."""

    def __init__(self, columns: Floats, events: Floats, times: Floats, present: Floats):
        places = np.unique(-times, return_inverse=True)[1]
        self._columns = columns
        self._present = present
        self._steps = [_Steps.of(places, events * row) for row in present]

    def __call__(self, problems: Ints, beta: Floats) -> tuple[Floats, Floats, Floats]:
        size = len(beta)
        deviance = np.empty(len(problems))
        score = np.empty(beta.shape)
        information = np.empty((size, *beta.shape))
        for place, problem in enumerate(problems):
            steps = self._steps[problem]
            columns = self._columns[problem, :size]
            risks, totals, means = self._risk_sets(problem, beta[:, place])
            expected = risks * steps.over_steps_at_risk(1 / totals[None])[0]
            deviance[place] = 2 * np.log(totals / risks[steps.events]).sum()
            score[:, place] = columns[:, steps.events].sum(axis=1) - columns @ expected
            information[:, :, place] = (columns * expected) @ columns.T - means @ means.T
        return deviance, score, information

    def martingale_residuals(self, problem: int, beta: Floats) -> Floats:
        """Each sample's events, less those expected."""
        steps = self._steps[problem]
        risks, totals, _ = self._risk_sets(problem, beta)
        residuals: Floats = -risks * steps.over_steps_at_risk(1 / totals[None])[0]
        residuals[steps.events] += 1
        return residuals

    def sample_scores(self, problem: int, beta: Floats) -> Floats:
        """Each sample's part of the score, as [column, sample]."""
        steps = self._steps[problem]
        columns = self._columns[problem, : len(beta)]
        risks, totals, means = self._risk_sets(problem, beta)
        hazards = steps.over_steps_at_risk(1 / totals[None])
        scores: Floats = risks * (steps.over_steps_at_risk(means / totals) - columns * hazards)
        own = steps.times[steps.events]
        tied_means = steps.by_time(means, steps.events)[:, own] / np.bincount(own)[own]
        scores[:, steps.events] += columns[:, steps.events] - tied_means
        return scores

    def _risk_sets(self, problem: int, beta: Floats) -> tuple[Floats, Floats, Floats]:
        """Each sample's relative risk; each step's total risk, and its mean of each column."""
        columns = self._columns[problem, : len(beta)]
        eta = beta @ columns
        risks = np.exp(np.maximum(eta - eta.max(), -300)) * self._present[problem]
        sums = self._steps[problem].over_risk_sets(np.vstack([risks, risks * columns]))
        return risks, sums[0], sums[1:] / sums[0]
