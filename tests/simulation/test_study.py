import numpy as np
import pytest

import gpu_epistasis
from tests.support import cli, read_calls, read_result

E = 0.7
TABLE_II = {
    "additive-additive": [[E - 1, -0.5, -E], [-0.5, 0, 0.5], [-E, 0.5, 1 + E]],
    "pure-additive": [[E, 0, -E], [0, 0, 0], [-E, 0, E]],
    "dominant-dominant": [[0, 0, 0], [0, E, E], [0, E, E]],
    "recessive-recessive": [[0, 0, 0], [0, 0, 0], [0, 0, E]],
}


@pytest.mark.parametrize("model", TABLE_II)
def test_planted_pairs_have_the_paper_s_means(model, tmp_path):
    gpu_epistasis.simulate(
        samples=40_000,
        variants=30,
        trait="quantitative",
        plant=1,
        model=model,
        effect=E,
        plant_maf=0.5,
        out=tmp_path / "s",
    )
    truth = read_result(tmp_path / "s.truth.tsv")
    calls = read_calls(tmp_path / "s")
    y = np.loadtxt(tmp_path / "s.fam", usecols=5)
    first, second = (calls[int(truth.loc[0, name][3:]) - 1] for name in ("SNP1", "SNP2"))
    means = [[y[(first == i) & (second == j)].mean() for j in range(3)] for i in range(3)]
    np.testing.assert_allclose(means, TABLE_II[model], atol=0.08)


def test_ld_spectrum_missing_rate_and_seed(tmp_path):
    for name, seed in (("a", 5), ("b", 5), ("c", 6)):
        cli(
            "simulate",
            "--samples",
            1001,
            "--variants",
            2000,
            "--missing-rate",
            0.02,
            "--seed",
            seed,
            "--out",
            tmp_path / name,
        )
    a, b, c = ((tmp_path / f"{name}.bed").read_bytes() for name in "abc")
    assert a == b != c
    calls = read_calls(tmp_path / "a")
    frequencies = np.nanmean(calls, axis=1) / 2
    assert np.isnan(calls).mean() == pytest.approx(0.02, rel=0.05)
    assert frequencies.min() >= 0.05 and np.mean(frequencies < 0.15) > 1.7 * np.mean(
        frequencies > 0.4
    )
    r2 = np.corrcoef(np.nan_to_num(calls - 2 * frequencies[:, None])) ** 2
    assert np.diagonal(r2, 1).mean() > 0.12 and np.diagonal(r2, 100).mean() < 0.003
