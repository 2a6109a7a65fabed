"""Which rows meet, in which orientation, and what is dropped or flagged."""

import numpy as np
import pandas as pd
import pytest

from gpu_epistasis import InputError
from gpu_epistasis.analyses.meta import result as result_module
from gpu_epistasis.analyses.meta import totals
from gpu_epistasis.analyses.meta.meta import meta
from tests.analyses.meta.studies import ALLELES, flipped, joint_table, swapped, warned
from tests.reference.meta import meta_analysis


def untidy(seed, terms):
    """A study with its own variants, order and orientation, and with faults of every kind."""
    rng = np.random.default_rng(seed)
    table = joint_table(seed, 60, terms)
    table[ALLELES] = [("A", "G"), ("C", "A"), ("A", "T"), ("G", "C"), ("AT", "A"), ("I", "D")] * 10
    table = swapped(table, rng.random(60) < 0.4)
    table = flipped(table, (rng.random(60) < 0.3) & (table.index % 6 < 4))
    table.loc[rng.random(60) < 0.1, "Effect_Allele"] = "CC"
    table.loc[rng.random(60) < 0.1, "Beta_G"] = np.nan
    table.loc[rng.random(60) < 0.1, f"Cov_Beta_G_G-{terms[0]}"] = 1.0
    return pd.concat([table.sample(45, random_state=rng), table.sample(3, random_state=rng)])


@pytest.mark.parametrize("seed", range(6))
def test_untidy_studies_match_the_plain_reference(seed, monkeypatch):
    for module in (totals, result_module):
        monkeypatch.setattr(module, "ROWS_AT_ONCE", 17)
    terms = ["E_b", "E_c", "E_d"][: 1 + seed % 3]
    tables = [untidy(10 * seed + k, terms) for k in range(4)]
    result = meta(tables)
    assert list(result.pooled["SNPID"]) == list(pd.concat(tables)["SNPID"].unique())
    expected = pd.DataFrame.from_dict(meta_analysis(tables, terms), orient="index")
    ours = result.pooled.set_index("SNPID")
    assert set(ours.index[ours["STATUS"] == "ok"]) == set(expected.index)
    pd.testing.assert_frame_equal(
        ours.loc[expected.index, expected.columns], expected, check_names=False, rtol=6e-7, atol=0
    )
    assert len(result.dropped) + ours["N_Studies"].sum() == 4 * 48


def test_swaps_flips_and_letter_case_change_nothing():
    first = joint_table(1)
    second = joint_table(2)
    other = flipped(swapped(second, [0, 1, 2, 3, 4]), [3, 4, 5])
    other["Effect_Allele"] = other["Effect_Allele"].str.lower()
    result = meta([first, other])
    pd.testing.assert_frame_equal(result.pooled, meta([first, second]).pooled, rtol=1e-12, atol=0)
    summary = result.run["studies"][1]
    assert (summary["used"], summary["swapped"], summary["strand_flipped"]) == (12, 5, 3)


def test_dropped_rows_are_counted_and_listed():
    first = joint_table(1)
    second = joint_table(2)
    second.loc[0, "SNPID"] = "."
    second.loc[2, "SNPID"] = "rs1"
    second.loc[3, "SE_Beta_G-E"] = np.inf
    second.loc[4, "Effect_Allele"] = "0"
    second.loc[5, "Effect_Allele"] = "C"
    second.loc[6, "Cov_Beta_G_G-E"] = second.loc[6, "SE_Beta_G"] * second.loc[6, "SE_Beta_G-E"]
    second.loc[7, "SE_Beta_G"] *= -1
    second.loc[8, "SE_Beta_Marginal"] = 0
    second.loc[9, ["Beta_G", "SE_Beta_G"]] = 1e200
    result = meta([first, second])
    reasons = ["no_id", "duplicate", "duplicate", "no_estimate", "no_alleles", "allele_mismatch"]
    reasons += ["not_positive_definite"] * 4
    assert list(result.dropped["REASON"]) == reasons
    assert list(result.dropped["SNPID"]) == list(second["SNPID"][:10])
    assert list(result.dropped["Effect_Allele"][3:6]) == ["A", "0", "C"]
    assert set(result.dropped["FILE"]) == {"study 2"}
    assert result.run["studies"][1]["dropped"] == {r: reasons.count(r) for r in reasons}
    assert list(result.pooled["N_Studies"]) == [1] * 10 + [2] * 2
    np.testing.assert_allclose(result.pooled["Beta_G-E"][:10], first["Beta_G-E"][:10])
    assert result.pooled["P_Value_Heterogeneity"].isna().tolist() == [True] * 10 + [False] * 2


def test_a_variant_with_no_usable_study_keeps_its_row():
    tables = [joint_table(1), joint_table(2)]
    for table in tables:
        table.loc[4, "Beta_G"] = np.nan
    row = meta(tables).pooled.iloc[4]
    assert list(row[["SNPID", "N_Studies", "STATUS"]]) == ["rs4", 0, "no_usable_study"]
    assert row.filter(regex="Beta|P_Value|LOG10P|Heterogeneity").isna().all()


def test_alleles_come_from_the_first_study_that_knows_them():
    first = joint_table(1)
    second = swapped(joint_table(2), [0, 1])
    first.loc[0, "Effect_Allele"] = "0"
    first.loc[1, "Beta_G"] = np.nan
    pooled = meta([first, second]).pooled
    assert list(pooled["Effect_Allele"][:2]) == ["G", "A"]
    np.testing.assert_allclose(pooled["Beta_G"][:2], second["Beta_G"][:2] * [1, -1])


def test_disagreeing_frequencies_are_flagged():
    first = joint_table(1, 5)
    second = joint_table(2, 5)
    for table in (first, second):
        table[ALLELES] = [("A", "T"), ("C", "G"), ("A", "T"), ("A", "G"), ("A", "G")]
    second = flipped(swapped(second, [2]), [0, 1, 4])
    second.loc[3, "AF"] = 0.6
    result = meta([first, second])
    flags = ["ambiguous_strand", "ambiguous_strand", "none", "frequency_differs", "none"]
    assert list(result.pooled["FLAGS"]) == flags
    assert list(result.pooled["N_Studies"]) == [2] * 5
    assert result.run["studies"][1]["flagged"]["ambiguous_strand"] == 2
    assert warned(result, "some of its 3 variants with A/T or C/G")
    assert meta([first, second], af_tolerance=0.45).pooled["FLAGS"][3] == "none"
    assert warned(meta([first, second.drop(columns="AF")]), "3 variants have A/T or C/G alleles")


def test_optional_columns_may_be_absent():
    first = joint_table(1).drop(columns=["CHR", "POS", "N_Samples", "AF"])
    second = joint_table(2)
    pooled = meta([first, second]).pooled
    assert list(pooled["POS"]) == list(second["POS"])
    assert set(pooled["CHR"]) == {"1"}
    assert pooled["N_Samples"].isna().all()
    np.testing.assert_allclose(pooled["AF"], second["AF"])


def test_other_positions_are_reported():
    second = joint_table(2)
    second.loc[:2, "POS"] += 7
    result = meta([joint_table(1), second])
    assert warned(result, "study 2: 3 variants have another position")
    assert result.pooled["POS"][0] == 1000


def test_studies_that_share_no_id():
    first = joint_table(1)
    second = joint_table(2)
    apart = joint_table(3)
    apart["SNPID"] = "1:" + apart["POS"].astype(str)
    assert warned(meta([apart, first, second]), "study 1 shares no variants")
    with pytest.raises(InputError, match="no usable variants in common"):
        meta([first, apart])
