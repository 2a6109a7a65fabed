import numpy as np
import pytest
from statsmodels.regression.linear_model import OLS

from gpu_epistasis.analyses.genes.from_arrays import genes_from_arrays
from tests.reference import similarity_regression as dense

SAMPLES = 150


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(4)
    a, b = (dense.counts(dense.random_gene(rng, SAMPLES, [2] * size)) for size in (5, 3))
    a = np.column_stack([a, a[:, 0], np.arange(SAMPLES) < 4])  # redundant columns and products
    covariates = rng.standard_normal((SAMPLES, 2)) + a[:, :2]
    return (
        a,
        b,
        0.2 * a[:, 0] * b[:, 1] + covariates[:, 0] + rng.standard_normal(SAMPLES),
        covariates,
    )


def ours(a, b, trait, covariates, **options):
    genes = {"A": a, "B": b}
    return genes_from_arrays(
        trait=trait, genes=genes, covariates=covariates, comparators=True, **options
    ).pairs.iloc[0]


def fit(trait, *columns):
    return OLS(trait, np.column_stack([np.ones(SAMPLES), *columns])).fit()


def products(a, b):
    return (a[:, :, None] * b[:, None]).reshape(SAMPLES, -1)


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
@pytest.mark.parametrize("options", [{}, {"similarity": "average", "interaction_kernel": "raw"}])
def test_pca_and_linear_models_against_statsmodels(study, options):
    a, b, trait, x = study
    u, v = (np.linalg.svd(g - g.mean(axis=0), full_matrices=False)[0][:, 0] for g in (a, b))
    full = fit(trait, x, a, b, products(a, b))
    both = fit(trait, x, a, b)
    assert full.df_model < len(full.params) - 1 - 4
    row = ours(*study, **options)
    for name, larger, smaller in (
        ("PCA", fit(trait, x, u, v, u * v), fit(trait, x)),
        ("LM_JOINT", full, fit(trait, x)),
        ("LM_INT", full, both),
        ("LM_1_GIVEN_2", both, fit(trait, x, b)),
        ("LM_2_GIVEN_1", both, fit(trait, x, a)),
    ):
        expected = larger.compare_f_test(smaller)[1]
        assert 10 ** -row[f"LOG10P_{name}"] == pytest.approx(expected, rel=1e-8), name


def test_a_multi_allelic_marker_has_a_term_for_each_allele(study):
    _, b, trait, x = study
    pairs = np.random.default_rng(0).integers(4, size=(SAMPLES, 1, 2))
    a = (pairs == np.arange(1, 4)[:, None]).sum(axis=2)
    expected = fit(trait, x, a, b, products(a, b)).compare_f_test(fit(trait, x, a, b))[1]
    assert 10 ** -ours(pairs, b, trait, x)["LOG10P_LM_INT"] == pytest.approx(expected, rel=1e-8)


def test_pls_is_refitted_for_every_permutation(study):
    a, b, trait, x = study

    def statistic(values):
        null = fit(values, x)
        u, v = (g @ (g.T @ null.resid) for g in (a - a.mean(axis=0), b - b.mean(axis=0)))
        return fit(values, x, u, v, u * v).compare_f_test(null)[0]

    shuffled = np.random.default_rng(9).permuted(np.tile(fit(trait, x).resid, (99, 1)), axis=1)
    reached = np.count_nonzero([statistic(values) for values in shuffled] >= statistic(trait))
    assert 2 < reached < 97
    assert ours(a, b, trait, x, permutations=99, seed=9)["P_PLS"] == pytest.approx(
        (1 + reached) / 100
    )


def test_a_saturated_linear_model_has_no_p_value():
    rng = np.random.default_rng(0)
    a, b = rng.binomial(2, 0.5, (2, 40, 7))
    row = ours(a, b, rng.standard_normal(40), None)
    assert row[["P_LM_JOINT", "P_LM_INT"]].isna().all()
    assert row[["P_JOINT", "P_PCA", "P_PLS", "P_LM_1_GIVEN_2"]].notna().all()
