"""Studies are pooled only if their estimates can mean the same thing."""

import json

import numpy as np
import pandas as pd
import pytest

from gpu_epistasis import InputError
from gpu_epistasis.analyses.meta.meta import meta
from tests.analyses.meta.studies import group_table, joint_table, save, warned

CONTINUOUS = {"kind": "continuous", "levels": None}


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ({}, {"levels": ["M", "F"]}, r"levels \(baseline first\).*'f', 'm'.*'m', 'f'"),
        ({"levels": [0, 1]}, {"levels": [1, 2]}, "levels"),
        ({}, CONTINUOUS, "kind of exposure"),
        (CONTINUOUS | {"centre": 50.1}, CONTINUOUS | {"centre": 50.2}, "subtracted.*50.1.*50.2"),
        ({}, {"centre": 0.3}, "subtracted"),
        ({}, {"model": "logistic"}, "their model"),
    ],
)
def test_recorded_codings_must_agree(tmp_path, first, second, message):
    files = [
        save(tmp_path, "unknown", joint_table(0)),
        save(tmp_path, "a", joint_table(1), **{"model": "linear"} | first),
        save(tmp_path, "b", joint_table(2), **{"model": "linear"} | second),
    ]
    with pytest.raises(InputError, match=message):
        meta(files)


def test_agreeing_records_give_no_warning_and_are_passed_on(tmp_path):
    files = [
        save(tmp_path, "a", joint_table(1), "cox", levels=[1, 2]),
        save(tmp_path, "b", joint_table(2), "cox", levels=["1.0", "2.0"]),
    ]
    assert meta(files, out=tmp_path / "ab").run["warnings"] == []
    third = save(tmp_path, "c", joint_table(3), "cox", levels=[1, 2])
    staged = meta([tmp_path / "ab.meta.tsv", third])
    direct = meta([*files, third])
    assert staged.run["warnings"] == []
    np.testing.assert_allclose(staged.pooled["Beta_G"], direct.pooled["Beta_G"], atol=1e-7)
    with pytest.raises(InputError, match="levels"):
        meta([tmp_path / "ab.meta.tsv", save(tmp_path, "d", joint_table(4), "cox")])


def test_unknown_coding_is_said(tmp_path):
    known = save(tmp_path, "a", joint_table(1), "cox")
    unknown = save(tmp_path, "b", joint_table(2))
    (warning,) = warned(result := meta([known, unknown]), "coding is unknown")
    assert str(unknown) in warning
    assert str(known) not in warning
    assert result.run["exposure"] is None


def test_the_record_of_another_command_is_not_trusted(tmp_path):
    files = [save(tmp_path, "a", joint_table(1), "cox"), save(tmp_path, "b", joint_table(2), "cox")]
    record = json.loads((tmp_path / "b.run.json").read_text()) | {"outputs": ["b.pairs.tsv"]}
    (tmp_path / "b.run.json").write_text(json.dumps(record))
    assert warned(meta(files), f"unknown for {files[1]}")


@pytest.mark.parametrize("text", ["{", "[]", '{"outputs": ["b.gxe.tsv"], "exposure": 3}'])
def test_a_damaged_record_is_an_error(tmp_path, text):
    files = [save(tmp_path, "a", joint_table(1)), save(tmp_path, "b", joint_table(2))]
    (tmp_path / "b.run.json").write_text(text)
    with pytest.raises(InputError, match=r"b\.run\.json: this is not a whole run record"):
        meta(files)


def test_gems_group_counts_reveal_another_origin(tmp_path):
    ours = save(tmp_path, "a", joint_table(1), "linear")
    assert meta([ours, joint_table(2).assign(N_E_1=9, N_E_0=9)]).run["pooled"] == 12
    with pytest.raises(InputError, match=r"two values in the fit.*'0', '1'.*'1', '2'"):
        meta([ours, joint_table(2).assign(N_E_1=9, N_E_2=9)])


def test_different_exposures_are_refused_unless_mapped():
    first = joint_table(1, terms=["sex"])
    second = joint_table(2, terms=["male"])
    with pytest.raises(InputError, match=r"interaction terms.*'sex'.*'male'"):
        meta([first, second])
    theirs = [name for name in second if "male" in name]
    columns = pd.DataFrame({"OURS": [n.replace("male", "sex") for n in theirs], "THEIRS": theirs})
    expected = meta([first, joint_table(2, terms=["SEX"])]).pooled
    pd.testing.assert_frame_equal(meta([first, second], columns=columns).pooled, expected)


def test_groups_take_the_recorded_baseline(tmp_path):
    groups = group_table(2, ["M", "F"])
    numbered = groups.rename(columns=lambda name: name.replace("=F", "=0").replace("=M", "=1"))
    recorded = save(tmp_path, "a", joint_table(1), "linear")
    expected = meta([numbered, joint_table(1)]).pooled
    pd.testing.assert_frame_equal(meta([groups, recorded]).pooled, expected)
    with pytest.raises(InputError, match="which of 'M', 'F' is the other studies' baseline"):
        meta([groups, joint_table(1)])
    with pytest.raises(InputError, match="levels"):
        meta([numbered, recorded])


def test_a_categorical_baseline_is_the_level_without_a_term():
    joint = joint_table(1, terms=["E_c", "E_a"])
    groups = group_table(2, ["a", "b", "c"])
    row = meta([joint[:1], groups]).pooled.iloc[1]
    a, b, c = (groups[f"Beta_G_E={level}"][1] for level in "abc")
    assert list(row[["Beta_G", "Beta_G-E_a", "Beta_G-E_c"]]) == pytest.approx([b, a - b, c - b])


def test_groups_follow_the_origin_and_scale_of_the_joint_studies(tmp_path):
    joint = save(tmp_path, "a", joint_table(1, 1), "linear", levels=[10, 30], centre=14)
    groups = group_table(2, ["30", "10"])
    row = meta([joint, groups]).pooled.iloc[1]
    own = groups.iloc[1]
    for level in (10, 30):
        x = level - 14
        variance = row["SE_Beta_G"] ** 2 + 2 * x * row["Cov_Beta_G_G-E"]
        variance += (x * row["SE_Beta_G-E"]) ** 2
        assert row["Beta_G"] + x * row["Beta_G-E"] == pytest.approx(own[f"Beta_G_E={level}"])
        assert variance**0.5 == pytest.approx(own[f"SE_Beta_G_E={level}"])


def test_a_level_may_not_have_two_columns():
    with pytest.raises(InputError, match="two or more levels of one exposure"):
        meta([group_table(1), group_table(2, ["1", "1.0"])])
