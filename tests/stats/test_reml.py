import numpy as np
import pytest

from gpu_epistasis.analyses.genes.from_arrays import genes_from_arrays
from gpu_epistasis.stats import reml
from gpu_epistasis.stats.reml_em import em_step
from tests.reference import similarity_regression as dense

SAMPLES = 60


def study(seed):
    """Effects of every size, so that the estimates fall at zero, near it and far from it."""
    rng = np.random.default_rng(seed)
    genes = [dense.random_gene(rng, SAMPLES, [2, 3, 2][: rng.integers(1, 4)]) for _ in "AB"]
    effects = [rng.choice([0, 0, 0.3, 1, 30]) * dense.counts(gene)[:, 0] for gene in genes]
    design = np.column_stack([np.ones(SAMPLES), rng.standard_normal(SAMPLES)])
    kernels = [dense.similarity_matrix(gene, "typical") for gene in genes]
    return genes, kernels, sum(effects) + rng.standard_normal(SAMPLES), design


def low_rank(kernels, trait, design):
    """The models, and the trait's residual sum of squares."""
    q = dense.projection(np.eye(SAMPLES), design)
    parts = []
    for kernel in kernels:
        values, vectors = np.linalg.eigh(dense.centre(kernel))
        parts.append(vectors[:, values > 1e-9] * np.sqrt(values[values > 1e-9]))
    features = q @ np.hstack(parts)
    squares = trait @ q @ trait
    gram = features.T @ features
    score = features.T @ trait / np.sqrt(squares)
    sizes = tuple(part.shape[1] for part in parts)
    return reml.MixedModels(gram[None], score[None], sizes, SAMPLES - 2), squares


def fitted(genes, trait, design, **options):
    named = dict(zip("AB", genes, strict=True))
    result = genes_from_arrays(trait=trait, genes=named, covariates=design[:, 1], maf=0, **options)
    return result.pairs.iloc[0]


def test_an_em_step_is_the_papers_with_the_omitted_term():
    _, kernels, trait, design = study(0)
    models, squares = low_rank(kernels, trait, design)
    variances = np.array([0.7, 1.9, 0.8])
    stepped = em_step(models, variances[None] / squares, np.arange(1))[0] * squares
    np.testing.assert_allclose(stepped, dense.em_update(variances, kernels, trait, design), 1e-10)


def test_the_derivatives_are_those_of_the_deviance():
    models, _ = low_rank(*study(1)[1:])
    ratios = np.array([[0.4, 1.3]])
    rows = np.arange(1)
    _, gradient, hessian = models.objective(ratios, rows)
    for k, step in enumerate(1e-5 * np.eye(2)):
        above, below = (models.objective(ratios + sign * step, rows) for sign in (1, -1))
        assert gradient[0, k] == pytest.approx((above[0] - below[0])[0] / 2e-5, rel=1e-6)
        np.testing.assert_allclose(hessian[0, k], (above[1] - below[1])[0] / 2e-5, 1e-6)


@pytest.mark.parametrize("seed", range(16))
def test_em_reaches_newtons_likelihood_and_no_grid_point_beats_it(seed):
    genes, *data = study(seed)
    names = ["TAU1", "TAU2", "SIGMA2"]
    newton, em = (fitted(genes, *data[1:], optimiser=name)[names] for name in ("newton", "em"))
    best = dense.log_likelihood(newton, *data)
    assert -1e-8 < best - dense.log_likelihood(em, *data) < 1e-5
    assert (em > 0).all()
    axis = np.r_[0, np.geomspace(1e-3, 1e5, 30)]
    grid = np.array(
        [newton.iloc[:2] / newton.iloc[2], *((a, b) for a in axis for b in axis)], float
    )
    deviances = low_rank(*data)[0].at(grid, np.zeros(len(grid), int)).deviance
    assert deviances[0] <= deviances.min() + 1e-9


def test_the_higher_of_two_peaks_is_found():
    # A common direction without signal holds the slope at zero; a rare one has plenty.
    models = reml.MixedModels(np.diag([1e4, 1.0])[None], np.array([[0.0, 0.5]]), (2,), 200)
    zero = np.zeros((1, 1))
    rows = np.arange(1)
    assert models.objective(zero, rows)[1][0, 0] > 0
    ratios, converged = reml.newton(
        models.objective, reml.best_on_grid(models, zero, 0)[0], models.scales
    )
    assert converged[0]
    assert models.at(ratios).deviance[0] < models.at(zero).deviance[0] - 30


def test_a_search_cut_short_gives_no_p_value(monkeypatch):
    genes, _, trait, design = study(0)
    trait = trait + dense.counts(genes[0])[:, 0]
    monkeypatch.setattr(reml, "_STEPS", 1)
    row = fitted(genes, trait, design)
    assert row["STATUS"] == "not_converged"
    assert np.isnan(row["P_INT"])
