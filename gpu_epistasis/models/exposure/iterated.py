"""The regressions that take Newton's method: logistic and Cox."""

import numpy as np
from scipy.special import expit

from gpu_epistasis.arrays import Bools, Floats, Ints
from gpu_epistasis.models import newton
from gpu_epistasis.models.exposure.blocks import Arranged, CrossProducts
from gpu_epistasis.models.exposure.regression import Batch, Data, ExposureModel, Solution
from gpu_epistasis.models.results import Fits, Status, Statuses
from gpu_epistasis.stats import cholesky
from gpu_epistasis.stats.term_estimates import inverse_columns, only_where, sandwich

# Single precision serves while no sample's linear predictor moves farther than this from the null
# model's, and while collinearity multiplies the rounding errors by at most this.
_NEAR_NULL = 4.0
_ERROR_GROWTH = 8.0


class _Iterated(ExposureModel):
    """Newton's method, from the fit without genotypes."""

    _null: Floats  # that fit's coefficients, as [predictor, 1]

    def _fit_null(self) -> Floats:
        beta = np.zeros((self._design.shape[1], 1))
        if not beta.size:
            return beta
        blank = np.zeros((1, len(self._outcome)), np.float32)
        fits = self._newton(blank, 0, beta, np.zeros(1, np.int8), np.ones(1, bool))
        return fits.coefficients if fits.status[0] == Status.OK else beta

    def _start(self, terms: int) -> Floats:
        return np.vstack([self._null, np.zeros((terms, 1))])

    def _sandwich(self, batch: Batch, fits: Fits, terms: int, tested: int) -> Floats:
        meat = np.full(fits.factors.shape, np.nan)
        fitted = np.flatnonzero(fits.status == Status.OK)
        sums = self._sums("meat", batch.genotypes, terms, fitted, fits.coefficients[:, fitted])
        meat[:, :, fitted] = sums.reshape(len(meat), len(meat), len(fitted))
        return sandwich(inverse_columns(fits.factors, tested), meat)

    def _newton(
        self, genotypes: Arranged, terms: int, start: Floats, status: Statuses, wanted: Bools
    ) -> Fits:
        """Fit the wanted variants. The others keep their start and their status."""
        size, count = start.shape

        def likelihood(problems: Ints, beta: Floats) -> tuple[Floats, Floats, Floats]:
            sums = self._sums("information", genotypes, terms, problems, beta)
            return sums[0], sums[1 : 1 + size], sums[1 + size :].reshape(size, size, -1)

        found = newton.fit(
            likelihood, np.flatnonzero(wanted), start[:, wanted], self._essential(terms)
        )
        fits = Fits(
            start.copy(), np.zeros((size, size, count)), status.copy(), np.full(count, np.nan)
        )
        fits.coefficients[:, wanted] = found.coefficients
        fits.factors[:, :, wanted] = found.factors
        fits.status[wanted] = found.status
        fits.deviance[wanted] = found.deviance
        return fits


class Logistic(_Iterated):
    family = "logistic"

    def __init__(self, data: Data, kernel: str, robust: bool):
        super().__init__(data, kernel, robust)
        self._null = self._fit_null()
        eta = np.clip(cholesky.ordered_sum(self._design.T * self._null), -100, 100)
        root_weights = 0.5 / np.cosh(eta / 2)[:, None]
        signs = 2 * self._outcome - 1
        self._null_products = CrossProducts(
            kernel,
            root_weights * self._design,
            root_weights * self._modifiers,
            signs * np.exp(-signs * eta / 2),  # Pearson's residuals
        )
        self._fitted = expit(eta)
        self._largest = np.abs(np.hstack([self._design, 2 * self._modifiers])).max(axis=0)

    def _weighted(self, genotypes: Arranged) -> tuple[Floats, Floats, Floats]:
        products = self._null_products(genotypes)
        return products[:-1, :-1], cholesky.factor(products[:-1, :-1])[0], products[-1, :-1]

    def _solve(self, batch: Batch, terms: int, status: Statuses, df: Floats) -> Solution:
        """Fits near the null model are found as changes from it; any other is fitted in full."""
        assert batch.weighted is not None
        size = self.fixed + terms
        information, lower = (matrix[:size, :size] for matrix in batch.weighted[:2])
        score = batch.weighted[2][:size]

        def likelihood(problems: Ints, change: Floats) -> tuple[Floats, Floats, Floats]:
            sums = self._sums(
                "weight_change", batch.genotypes, terms, problems, change, self._fitted
            )
            gained = sums[size:].reshape(size, size, -1)
            # With no deviance to go by, every step is taken.
            level = np.zeros(len(problems))
            return level, score[:, problems] - sums[:size], information[:, :, problems] + gained

        def rough_score(problems: Ints, change: Floats) -> Floats:
            lost = self._sums(
                "fitted_change", batch.genotypes, terms, problems, change, self._fitted
            )
            return score[:, problems] - lost

        step, length = newton.first_step(lower, score)
        change = newton.steer(rough_score, lower, step, only_where(status == Status.OK, length))
        near = np.flatnonzero((status == Status.OK) & self._is_near(change, information, lower))
        fits = newton.fit(
            likelihood, near, change[:, near], self._essential(terms), newton.MOST_CHEAP_STEPS
        )
        kept = self._is_near(fits.coefficients, information[:, :, near], fits.factors)
        kept &= fits.status == Status.OK
        settled = near[kept]
        change[:, settled] = fits.coefficients[:, kept]
        remaining = status == Status.OK
        remaining[settled] = False
        start = self._start(terms) + change
        whole = self._newton(batch.genotypes, terms, start, status, remaining)
        whole.factors[:, :, settled] = fits.factors[:, :, kept]
        return Solution(whole)

    def _is_near(self, change: Floats, information: Floats, lower: Floats) -> Bools:
        reach = cholesky.ordered_sum(np.abs(change) * self._largest[: len(change), None])
        errors = reach[:, None] * np.diagonal(information)
        steady = (errors < _ERROR_GROWTH * np.diagonal(lower) ** 2).all(axis=1)
        return np.asarray((reach < _NEAR_NULL) & steady)


class Cox(_Iterated):
    family = "cox"

    def __init__(self, data: Data, kernel: str, robust: bool):
        assert data.times is not None
        order = np.argsort(-data.times, kind="stable")
        super().__init__(data.take(order), kernel, robust)
        # The baseline hazard takes the intercept's place.
        self._design = np.ascontiguousarray(self._design[:, 1:])
        self._times = data.times[order]
        self._null = self._fit_null()

    def _weighted(self, genotypes: Arranged) -> tuple[Floats, Floats, Floats]:
        everyone = np.arange(len(genotypes))
        start = self._start(self.terms).repeat(len(genotypes), axis=1)
        size = len(start)
        sums = self._sums("information", genotypes, self.terms, everyone, start)
        information = sums[1 + size :].reshape(size, size, -1)
        return information, cholesky.factor(information)[0], sums[1 : 1 + size]

    def _solve(self, batch: Batch, terms: int, status: Statuses, df: Floats) -> Solution:
        assert batch.weighted is not None
        _, lower, score = batch.weighted
        start = self._start(terms)
        size = len(start)
        start = start + newton.first_step(lower[:size, :size], score[:size])[0]
        return Solution(self._newton(batch.genotypes, terms, start, status, status == Status.OK))
