"""Replicates of one interacting pair, tested by the scan's own two statistics."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpu_epistasis.arrays import Floats, Ints
from gpu_epistasis.models import linear
from gpu_epistasis.simulation.models import genotype_means
from gpu_epistasis.simulation.options import Model
from gpu_epistasis.stats import two_locus
from gpu_epistasis.stats.tails import chi2_log10p, chi2_quantile

_GRID_STEPS = 12


def genotype_shares(frequencies: Sequence[float]) -> Floats:
    """[g1, g2] for unlinked variants in Hardy-Weinberg equilibrium; one frequency serves both."""
    first, second = (
        [(1 - q) ** 2, 2 * q * (1 - q), q * q] for q in (*frequencies, *frequencies)[:2]
    )
    return np.outer(first, second)


def effect_grid(model: Model, shares: Floats, samples: int, alpha: float) -> list[float]:
    """Round effects, from 0 to one whose expected z score is 4 above the threshold's."""
    first, second = (np.arange(3) - shares.sum(axis=axis) @ np.arange(3) for axis in (1, 0))
    product = np.outer(first, second)
    pattern = genotype_means(model, 1) - genotype_means(model, 0)
    z_per_effect = (shares * pattern * product).sum() * np.sqrt(
        samples / (shares * product**2).sum()
    )
    step = (np.sqrt(chi2_quantile(alpha)) + 4) / z_per_effect / _GRID_STEPS
    unit = 10 ** np.floor(np.log10(step))
    step = unit * next(k for k in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10) if k * unit >= step)
    return [float(f"{k * step:.6g}") for k in range(_GRID_STEPS + 1)]


@dataclass(frozen=True)
class Replicates:
    """Each sample's genotype, 3 g1 + g2, and its standard normal noise, as [replicate, sample].

    All effects are tried on the same replicates, which makes the curves smooth.
    """

    cells: Ints
    noise: Floats

    @classmethod
    def draw(
        cls, shares: Floats, samples: int, count: int, rng: np.random.Generator
    ) -> "Replicates":
        sizes = rng.multinomial(samples, shares.ravel(), count)
        cells = np.repeat(np.tile(np.arange(9), count), sizes.ravel()).reshape(count, samples)
        return cls(cells, rng.standard_normal(cells.shape))

    def log10p(self, means: Floats) -> Floats:
        """[screen or refit, replicate], NaN where there is no test. `means` is [g1, g2]."""
        trait = means.ravel()[self.cells] + self.noise
        count = len(self.cells)
        above = trait > np.median(trait, axis=1, keepdims=True)
        places = (self.cells * count + np.arange(count)[:, None]).ravel()

        def moments(weights: Floats | None) -> Floats:
            return two_locus.moments(np.bincount(places, weights, 9 * count).reshape(3, 3, count))

        every = moments(None)
        upper = moments(above.ravel().astype(np.float64))
        screen = two_locus.allelic_statistic(np.array([every - upper, upper]))
        trait -= trait.mean(axis=1, keepdims=True)
        products = np.empty((5, 5, count))
        products[:4, :4] = two_locus.term_products(every)
        products[4, :4] = products[:4, 4] = two_locus.term_products(moments(trait.ravel()))[0]
        products[4, 4] = np.einsum("rs,rs->r", trait, trait)
        refit = linear.term_tests(products, every[0, 0].astype(np.int64), 3)
        return np.array([chi2_log10p(screen), refit.log10p])
