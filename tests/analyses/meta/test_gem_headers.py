"""Headers as GEM prints them."""

import pytest

import gpu_epistasis as ge
from tests.support import read_result

ESTIMATES = "Beta_G Beta_G-sex SE_Beta_G SE_Beta_G-sex Cov_Beta_G_G-sex"


def study(path, strata=(), ids=("rs1 rs1",)):
    counts = " ".join(f"N_{name} AF_{name}" for name in strata)
    lines = [f"SNPID RSID CHR POS Non_Effect_Allele Effect_Allele N_Samples {counts} {ESTIMATES}"]
    for k, both in enumerate(ids):
        lines.append(f"{both} 1 {k + 5} A G 400 {'100 0.3 ' * len(strata)} 0.1 0.2 0.07 0.1 -0.005")
    path.write_text(f"#{path.stem}\n" + "".join("\t".join(line.split()) + "\n" for line in lines))
    return path


@pytest.mark.parametrize("starts", [["sex_"], ["t2d_sex_0_", "t2d_sex_1_"], ["y_2_sex_0_"]])
def test_the_strata_show_the_exposure_s_coding(starts, tmp_path):
    a, b, c = (
        study(tmp_path / name, [start + value for start in starts for value in values])
        for name, values in (("a", "01"), ("b", "01"), ("c", "12"))
    )
    assert len(ge.meta([a, b]).pooled) == 1
    with pytest.raises(ge.InputError, match=r"'0', '1', but .* has '1', '2'"):
        ge.meta([a, c])


def test_rsid_stands_in_and_a_row_without_any_id_has_its_position(tmp_path):
    a = study(tmp_path / "a", ids=["NA rs1", "own rs2", ". ."])
    b = study(tmp_path / "b", ids=["rs1 rs1", "own rs2"])
    pooled = ge.meta([a, b], out=tmp_path / "o").pooled
    assert list(pooled["SNPID"]) == ["rs1", "own"] and list(pooled["N_Studies"]) == [2, 2]
    dropped = read_result(tmp_path / "o.dropped.tsv")
    assert dropped[["CHR", "POS"]].to_numpy().tolist() == [[1, 7]]
