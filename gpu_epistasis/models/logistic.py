"""The logistic likelihood."""

from collections.abc import Callable

import numpy as np

from gpu_epistasis.arrays import Floats, Ints


def binomial_terms(eta: Floats, cases: Floats, totals: Floats) -> tuple[Floats, Floats, Floats]:
    """For groups with the log odds `eta`: minus the log likelihood, the residual and the weight."""
    positive = eta > 0
    odds = np.exp(-np.abs(eta))
    likelier = 1 / (1 + odds)
    # Counting the less likely outcome keeps the digits that 1 - fitted would lose.
    unlikely = np.where(positive, totals - cases, cases)
    expected = totals * odds * likelier
    loss = unlikely * np.abs(eta) - totals * np.log(likelier)
    residuals = np.where(positive, expected - unlikely, unlikely - expected)
    return loss, residuals, expected * likelier


def ordered_product(left: Floats, right: Floats) -> Floats:
    """left right', without BLAS, whose last bits change with the CPU and the thread count."""
    return np.array([(right * row).sum(axis=1) for row in left])


def blas_product(left: Floats, right: Floats) -> Floats:
    product: Floats = left @ right.T
    return product


class LogisticLikelihood:
    """Of designs given in full, as `columns[problem, column, sample]`.

    A sample counts in a problem where `present[problem, sample]` is 1, and not where it is 0.
    """

    def __init__(
        self,
        columns: Floats,
        cases: Floats,
        present: Floats,
        product: Callable[[Floats, Floats], Floats] = blas_product,
    ):
        self._columns = columns
        self._cases = cases
        self._present = present
        self._product = product

    def __call__(self, problems: Ints, beta: Floats) -> tuple[Floats, Floats, Floats]:
        size = len(beta)
        deviance = np.empty(len(problems))
        score = np.empty(beta.shape)
        information = np.empty((size, *beta.shape))
        for place, problem in enumerate(problems):
            columns = self._columns[problem, :size]
            loss, residuals, weights = self.sample_terms(problem, beta[:, place])
            deviance[place] = 2 * loss.sum()
            score[:, place] = self._product(residuals[None], columns)[0]
            information[:, :, place] = self._product(columns * weights, columns)
        return deviance, score, information

    def sample_terms(self, problem: int, beta: Floats) -> tuple[Floats, Floats, Floats]:
        """Each sample's part of minus the log likelihood, its residual and its weight."""
        eta = self._product(beta[None], self._columns[problem, : len(beta)].T)[0]
        present = self._present[problem]
        return binomial_terms(eta, self._cases * present, present)
