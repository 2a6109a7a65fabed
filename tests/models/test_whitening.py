"""The single-precision product that whitens genotypes in large dense mixed models."""

import pickle

import numpy as np
import pytest

from gpu_epistasis import _kernels
from gpu_epistasis.models import whitening


@pytest.fixture(params=[5, 64, 203])
def case(request, monkeypatch):
    monkeypatch.setattr(whitening, "LARGEST_EXACT", 0)
    rng = np.random.default_rng(1)
    lower = np.tril(rng.standard_normal((request.param, request.param)))
    vectors = rng.binomial(2, 0.2, (7, request.param)) * rng.uniform(0.5, 1, request.param)
    vectors[0] = 0
    return whitening.DenseWhitening(lower), vectors, vectors @ lower.T


def test_every_kernel_batch_and_copy_gives_the_same_product(case, monkeypatch):
    matrix, vectors, expected = case
    found = matrix.times_genotypes(vectors)
    np.testing.assert_allclose(found, expected, atol=1e-5)
    assert (pickle.loads(pickle.dumps(matrix)).times_genotypes(vectors[3:4]) == found[3]).all()
    for kernel in _kernels.supported_kernels():
        monkeypatch.setattr(whitening, "cpu_kernel", lambda kernel=kernel: kernel)
        assert (matrix.times_genotypes(vectors) == found).all()


def test_neon_and_avx512_give_it_too(case, foreign, monkeypatch):
    matrix, vectors, expected = case
    foreign.install(monkeypatch)
    calls = foreign.calls
    np.testing.assert_allclose(matrix.times_genotypes(vectors), expected, atol=1e-5)
    assert foreign.calls > calls
