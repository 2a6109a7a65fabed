"""The genotype counts behind the filters, against NumPy."""

import numpy as np
import pytest

from gpu_epistasis.cohort.summaries import summarise_variants
from gpu_epistasis.formats.genotypes.in_memory import ArraySource
from gpu_epistasis.formats.genotypes.plink1 import Plink1
from tests.support import random_calls, write_fileset


@pytest.mark.parametrize("samples", [1, 31, 32, 33, 1984, 1985, 4101])
@pytest.mark.parametrize("share", [1, 0.7])
def test_genotype_counts(tmp_path, samples, share):
    rng = np.random.default_rng(samples)
    calls = random_calls(rng, 8, samples, 0.1)
    # Constant variants fill the kernel's byte-wide counters.
    calls[:4] = np.array([0, 1, 2, np.nan])[:, None]
    source = Plink1(write_fileset(tmp_path / "data", calls))
    chosen = np.union1d(np.flatnonzero(rng.random(samples) < share), [0])
    found = summarise_variants(source, np.arange(8), chosen, threads=2)
    assert (found.genotypes == (calls[:, chosen, None] == np.arange(3)).sum(axis=1)).all()


@pytest.mark.parametrize("samples", [2, 7, 8, 16, 17, 1003])
def test_dosage_summaries(samples):
    rng = np.random.default_rng(samples)
    dosages = rng.uniform(0, 2, (5, samples)).astype(np.float32)
    dosages[0] = np.rint(dosages[0])
    dosages[1] = rng.choice([0.1, 0.11, 0.9, 1.1, 1.89, 1.9], samples)
    dosages[:3][rng.random((3, samples)) < 0.2] = np.nan
    dosages[3] = np.nan
    source = ArraySource(dosages.T, None, None)
    found = summarise_variants(source, np.arange(5), np.arange(samples), threads=1)
    exact = dosages.astype(float)
    assert (found.genotypes == (np.abs(exact[:, :, None] - np.arange(3)) < 0.100001).sum(1)).all()
    assert (found.called == (~np.isnan(exact)).sum(axis=1)).all()
    assert (found.fractional == (np.nan_to_num(exact) % 1 > 0).any(axis=1)).all()
    np.testing.assert_allclose(found.alleles, np.nansum(exact, axis=1), rtol=1e-14)
    np.testing.assert_allclose(found.squares, np.nansum(exact**2, axis=1), rtol=1e-14)
