"""The genotype counts behind the filters, against NumPy."""

import numpy as np
import pytest

from gpu_epistasis.cohort.summaries import summarise_variants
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
