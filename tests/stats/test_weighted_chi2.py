import mpmath as mp
import numpy as np
import pytest

from gpu_epistasis.stats.weighted_chi2 import ratio_log10p, weighted_chi2_log10p
from tests.reference.similarity_regression import imhof

RELATIVE = 1e-9


def assert_same_p(log10p, exact):
    """The relative error of P itself, however small P is."""
    assert abs(log10p + float(mp.log10(exact))) * np.log(10) < RELATIVE


def tail(weights, x):
    return weighted_chi2_log10p(np.array([weights], float), np.array([x], float))[0]


def ratio_tail(eigenvalues, ratio, dimension):
    return ratio_log10p(np.sort([eigenvalues]).astype(float), np.array([ratio]), dimension)[0]


def paired_tail(weights, x):
    """With each weight twice, the sum is of exponentials, and has partial fractions."""
    weights = [mp.mpf(float(w)) for w in weights]
    return mp.fsum(
        mp.exp(-x / (2 * w)) * mp.fprod(w / (w - other) for other in weights if other != w)
        for w in weights
        if w > 0
    )


@pytest.mark.parametrize("df", [1, 2, 3, 17, 400, 1100])
def test_equal_weights_give_the_chi_square(df):
    for x in df * np.array([1e-9, 1e-3, 0.5, 0.99, 1, 1.01, 2, 10]), df + np.array([600, 5e3, 1e5]):
        found = weighted_chi2_log10p(np.full((len(x), df), 0.37), 0.37 * x)
        for log10p, value in zip(found, x, strict=True):
            assert_same_p(log10p, mp.gammainc(df / 2, value / 2, regularized=True))


@pytest.mark.parametrize("seed", range(12))
def test_unequal_weights_against_partial_fractions(seed):
    rng = np.random.default_rng(seed)
    weights = 10 ** rng.uniform(-rng.choice([0.5, 3, 9]), 0, rng.choice([2, 5, 20, 60]))
    mean = 2 * weights.sum()
    largest = weights.max()
    with mp.workdps(250):
        for x in [mean * f for f in (0.01, 0.7, 1, 1.5)] + [mean + largest * f for f in (30, 9e3)]:
            assert_same_p(tail(np.repeat(weights, 2), x), paired_tail(weights, mp.mpf(x)))


@pytest.mark.parametrize("x", [0.3, 4, 60, 700, 4000])
@pytest.mark.parametrize("small", [1e-6, 0.2, 0.999])
def test_two_single_weights_against_their_angular_integral(x, small):
    def scaled(angle):
        return mp.exp(x / 2 - x / 2 / (mp.cos(angle) ** 2 + small * mp.sin(angle) ** 2))

    with mp.workdps(25):
        exact = mp.quad(scaled, mp.linspace(0, mp.pi / 2, 12)) * 2 / mp.pi * mp.exp(-x / 2)
        assert_same_p(tail([1, small], x), exact)


@pytest.mark.parametrize(
    ("rank", "dimension"),
    [(1, 2), (1, 5), (1, 300), (1, 500_000), (4, 100_000), (30, 2000), (280, 290), (400, 401)],
)
def test_a_ratio_with_equal_eigenvalues_is_beta(rank, dimension):
    mean = rank / dimension
    far = min(0.999, mean + 1500 / dimension)
    for ratio in (mean / 1000, mean * 0.8, mean, (mean + far) / 2, far):
        with mp.workdps(40):
            a = mp.mpf(dimension - rank) / 2
            b = mp.mpf(rank) / 2
            exact = mp.betainc(a, b, 0, 1 - mp.mpf(ratio), regularized=True)
            assert_same_p(ratio_tail(np.full(rank, 2.0), 2 * ratio, dimension), exact)


@pytest.mark.parametrize("seed", range(8))
def test_a_ratio_with_unequal_eigenvalues_and_no_zeros(seed):
    rng = np.random.default_rng(seed)
    values = 10 ** rng.uniform(-rng.choice([1, 6]), 0, rng.choice([2, 10, 80]))
    top = values.max()
    with mp.workdps(400):
        for ratio in (
            *np.quantile(values, [0.02, 0.15, 0.3]),
            values.mean(),
            0.9 * top,
            0.999 * top,
        ):
            found = ratio_tail(np.repeat(values, 2), ratio, 2 * len(values))
            assert_same_p(found, paired_tail(values - ratio, 0))


@pytest.mark.parametrize("dimension", [60, 2000, 100_000])
def test_a_ratio_with_unequal_eigenvalues_and_many_zeros(dimension):
    values = np.random.default_rng(dimension).uniform(0, 1, 9) ** 3
    for share in (0.3 / dimension, 10 / dimension, min(0.99, 900 / dimension)):
        ratio = share * values.max()
        with mp.workdps(80):
            # Given the zeros' chi-square, partial fractions apply; its mean then has a closed form.
            weights = [mp.mpf(value) - ratio for value in values]
            exact = mp.fsum(
                (1 + ratio / w) ** (9 - dimension // 2)
                * mp.fprod(w / (w - other) for other in weights if other != w)
                for w in weights
                if w > 0
            )
            assert_same_p(ratio_tail(np.repeat(values, 2), ratio, dimension), exact)


def test_one_large_weight_among_many_small_against_imhof():
    weights = np.r_[1.0, np.random.default_rng(0).uniform(0, 0.01, 900)]
    for x in (4.0, 4.6, 5.5, 9.0):
        assert 10 ** -tail(weights, x) == pytest.approx(imhof(weights, x), rel=1e-8)


def test_a_row_does_not_depend_on_its_batch():
    rng = np.random.default_rng(1)
    weights = rng.random((20, 13)) ** 4
    x = rng.exponential(8, 20)
    alone = [tail(row, value) for row, value in zip(weights, x, strict=True)]
    np.testing.assert_allclose(weighted_chi2_log10p(weights, x), alone, rtol=1e-13)


def test_edges():
    assert tail([1, 2], 0) == 0
    assert tail([1, -1e-17], 3) == pytest.approx(tail([1], 3), rel=1e-13)
    assert np.isnan([tail([0, 0], 1), tail([1], np.nan), ratio_tail([1, 2], 2, 10)]).all()
    assert ratio_tail([1, 2], 0, 10) == ratio_tail([1, 2], 0.5, 2) == 0
    assert ratio_tail([0, 0, 1, 2], 1.2, 3) == pytest.approx(ratio_tail([1, 2], 1.2, 3), rel=1e-12)
