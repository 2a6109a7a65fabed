"""The kernels' sums against NumPy, at the edges of words, vectors and panels."""

import numpy as np
import pytest
from scipy.special import expit

from gpu_epistasis import _kernels as kernels
from gpu_epistasis.formats.genotypes.source import pack_calls
from tests.support import random_calls

SHAPES = [(1, 1, 1), (13, 32, 3), (25, 33, 9), (5, 257, 23), (401, 70, 2), (3, 1100, 2)]


def arranged(calls, samples=None, flipped=None):
    bed = pack_calls(np.nan_to_num(calls, nan=-1).astype(np.int8))
    samples = np.arange(calls.shape[1]) if samples is None else samples
    flipped = np.zeros(len(calls), bool) if flipped is None else flipped
    return kernels.arrange_calls(bed, flipped, samples)


@pytest.mark.parametrize("choice", ["all", "start", "most", "shuffled"])
def test_arrange_calls(choice):
    rng = np.random.default_rng(1)
    calls = random_calls(rng, 9, 131, 0.1)
    flipped = rng.random(9) < 0.5
    samples = {
        "all": np.arange(131),
        "start": np.arange(40),
        "most": np.flatnonzero(rng.random(131) < 0.9),
        "shuffled": rng.permutation(131),
    }[choice]
    words = arranged(calls, samples, flipped)
    codes = (words[:, :, None] >> np.arange(0, 64, 2, dtype=np.uint64) & 3).reshape(9, -1)
    expected = np.nan_to_num(np.where(flipped[:, None], 2 - calls, calls), nan=3)[:, samples]
    assert (codes[:, : len(samples)] == expected).all()
    assert not codes[:, len(samples) :].any()


@pytest.mark.parametrize("kernel", kernels.supported_kernels())
@pytest.mark.parametrize("dosages", [False, True])
@pytest.mark.parametrize(("variants", "samples", "columns"), SHAPES)
def test_sums(kernel, dosages, variants, samples, columns):
    check_sums(kernel, dosages, variants, samples, columns)


@pytest.mark.parametrize("dosages", [False, True])
@pytest.mark.parametrize(("variants", "samples", "columns"), SHAPES)
def test_neon_and_avx512_sums(foreign, monkeypatch, dosages, variants, samples, columns):
    before = foreign.calls
    foreign.install_variant_sums(monkeypatch)
    check_sums("portable", dosages, variants, samples, columns)
    assert foreign.calls > before


def check_sums(kernel, dosages, variants, samples, columns):
    rng = np.random.default_rng(samples)
    calls = random_calls(rng, variants, samples, 0.3)
    block = calls.astype(np.float32) if dosages else arranged(calls)
    g = np.nan_to_num(calls)
    called = ~np.isnan(calls)
    x = rng.normal(size=(samples, columns))
    m = rng.normal(size=(samples, 2))
    assert np.allclose(kernels.variant_moments(kernel, block, x, m), np.hstack([g @ x, g**2 @ m]).T)
    a, b = np.tril_indices(columns)
    assert np.allclose(
        kernels.variant_missing_products(kernel, block, x), ~called @ (x[:, a] * x[:, b])
    )

    listed = rng.permutation(variants)
    check_linear_meat(kernel, block, calls, x, m, listed, rng)
    y = rng.binomial(1, 0.5, samples).astype(float)
    beta = rng.normal(size=(columns + 2, variants)) / 2
    null = rng.normal(size=columns)
    change = (beta / 10).astype(np.float32).astype(float)
    found, fitted_change, weight_change = (
        kernels.variant_model_sums(
            kernel, "logistic", sums, block, x, m, outcome, np.empty(0), listed, at
        )
        for sums, outcome, at in (
            ("information", y, beta),
            ("fitted_change", expit(x @ null), change),
            ("weight_change", expit(x @ null), change),
        )
    )
    assert (fitted_change == weight_change[: columns + 2]).all()
    for place, variant in enumerate(listed):
        design = np.hstack([x, g[variant, :, None] * m])[called[variant]]
        eta = design @ beta[:, place]
        outcome = y[called[variant]]
        deviance = 2 * np.logaddexp(0, (1 - 2 * outcome) * eta).sum()
        score = design.T @ (outcome - expit(eta))
        information = design.T * expit(eta) * expit(-eta) @ design
        expected = np.r_[deviance, score, information.ravel()]
        assert np.allclose(found[:, place], expected, rtol=1e-11, atol=1e-11)

        before = expit(design[:, :columns] @ null)
        after = expit(design @ (np.r_[null, 0, 0] + change[:, place]))
        gained = design.T * (after * (1 - after) - before * (1 - before)) @ design
        expected = np.r_[design.T @ (after - before), gained.ravel()]
        assert np.allclose(weight_change[:, place], expected, rtol=1e-6, atol=1e-7 * samples)


def check_linear_meat(kernel, block, calls, x, m, listed, rng):
    y = rng.normal(size=len(x))
    fixed = x.shape[1]
    slopes = rng.normal(size=(3, fixed + 2, len(listed))) / 4
    expected = []
    for place, variant in enumerate(listed):
        targets = np.vstack([calls[variant] * m.T, y]) - slopes[:, :fixed, place] @ x.T
        first, second, rest = targets[:, ~np.isnan(calls[variant])]
        second -= slopes[1, fixed, place] * first
        rest -= slopes[2, fixed, place] * first
        scores = np.array([first, second]) * (rest - slopes[2, -1, place] * second)
        expected.append([np.sum((first * rest) ** 2), *(scores @ scores.T).ravel()])
    expected = np.transpose(expected)
    coefficients = slopes.reshape(-1, len(listed))
    for sums, tolerance in (("meat", 1e-13), ("rough_meat", 3e-6)):
        found = kernels.variant_model_sums(
            kernel, "linear", sums, block, x, m, y, np.empty(0), listed, coefficients
        )
        assert (np.abs(found - expected) <= tolerance * expected.max(axis=0)).all()


@pytest.mark.parametrize("samples", [2, 8, 33, 100])
def test_dosages_are_coded_from_the_minor_end_to_a_span_near_two(samples):
    rng = np.random.default_rng(samples)
    dosages = np.float32(rng.random((4, samples)) * [[2], [0.3], [1e-3], [np.nan]])
    dosages[0, 0] = np.nan
    flipped = np.array([False, True, False, True])
    coded = dosages.copy()
    origins, factors = kernels.code_dosages(coded, flipped)
    ends = [np.nanmin(dosages[0]), dosages[1].max(), dosages[2].min(), 0]
    assert origins.tolist() == ends
    assert (np.frexp(factors)[0] == 0.5 - flipped).all()
    assert ((coded[1:3].max(axis=1) > 1) & (coded[1:3].max(axis=1) <= 2)).all()
    np.testing.assert_array_equal(
        coded, (dosages - np.float32(origins)[:, None]) * factors[:, None]
    )


def test_arguments_are_checked():
    block = np.zeros((2, 40), np.float32)
    x = np.ones((40, 1))
    y = np.zeros(40)
    with pytest.raises(ValueError, match="column for each sample"):
        kernels.variant_moments("portable", block, x[:30], x[:30])
    with pytest.raises(ValueError, match="sample is out of range"):
        arranged(block, np.array([40]))
    with pytest.raises(ValueError, match="variant is out of range"):
        kernels.variant_model_sums(
            "portable", "cox", "meat", block, x, x, y, y, np.array([2]), x[:2]
        )
