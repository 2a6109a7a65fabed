import json
from pathlib import Path

import numpy as np
import pytest

from gpu_epistasis import InputError
from gpu_epistasis.analyses.bayes import predict
from gpu_epistasis.analyses.bayes.fit import bayes_fit
from gpu_epistasis.analyses.bayes.matching import Match, match_variants
from gpu_epistasis.analyses.bayes.predict import bayes_predict
from gpu_epistasis.arrays import strings
from gpu_epistasis.formats.genotypes.source import Variants
from tests.analyses.bayes.studies import EPISTASIS, by_term
from tests.reference import fastbayes
from tests.support import cli, random_calls, read_result, write_fileset, write_sample_table


@pytest.fixture(scope="module")
def trained(study, tmp_path_factory):
    """The model file, and a function that predicts from the effects table alone."""
    out = tmp_path_factory.mktemp("model") / "fit"
    result = bayes_fit(bfile=study.prefix, out=out, min_effect=0, **EPISTASIS)

    def expected(calls):
        columns = fastbayes.design(calls, frequencies=np.nanmean(study.calls, axis=1) / 2)
        rows = by_term(result.effects)
        return result.run["intercept"] + sum(rows[t].EFFECT * x for t, x in columns.items())

    np.testing.assert_allclose(expected(study.calls), result.fitted["FITTED"], atol=1e-4)
    return Path(f"{out}.model.npz"), expected


@pytest.fixture
def calls():
    """With frequencies unlike the training data's, some far below the fit's --maf."""
    return random_calls(np.random.default_rng(5), 14, 150, 0.05, (0.01, 0.3))


def test_new_samples_are_coded_with_the_training_frequencies(trained, calls, tmp_path, monkeypatch):
    monkeypatch.setattr(predict, "SAMPLES_AT_ONCE", 64)
    prefix = write_fileset(tmp_path / "new", calls)
    out = tmp_path / "p"
    cli("bayes", "predict", "--model-file", trained[0], "--bfile", prefix, "--out", out)
    table = read_result(f"{out}.predicted.tsv")
    assert list(table) == ["FID", "IID", "PREDICTED"]
    assert table["IID"].tolist() == [f"s{i}" for i in range(150)]
    np.testing.assert_allclose(table["PREDICTED"], trained[1](calls), rtol=1e-5)
    assert read_result(f"{out}.missing.tsv").empty
    assert json.loads(Path(f"{out}.run.json").read_text())["missing_calls"] == np.isnan(calls).sum()


def test_order_swapped_alleles_and_other_variants_change_nothing(trained, calls, tmp_path):
    order = np.random.default_rng(6).permutation(15)
    swapped = np.arange(15) % 2 == 1
    calls[2] = 0
    new = np.vstack([calls, calls[0]])
    first = np.where(swapped, "g", "A")
    second = np.where(swapped, "a", "G")
    first[2] = "0"
    prefix = write_fileset(
        tmp_path / "new",
        np.where(swapped[:, None], 2 - new, new)[order],
        sid=[f"v{i}" for i in order],
        allele_1=first[order],
        allele_2=second[order],
    )
    result = bayes_predict(model_file=trained[0], bfile=prefix)
    np.testing.assert_allclose(result.predicted["PREDICTED"], trained[1](calls), atol=1e-4)
    assert (result.run["matches"]["swapped"], result.run["warnings"]) == (7, [])


def test_what_is_missing_is_listed_and_adds_nothing(trained, calls, tmp_path, caplog):
    ids = [f"v{i}" for i in range(14)]
    first = ["A"] * 14
    second = ["G"] * 14
    ids[1] = "renamed"
    first[2] = "C"
    first[3], second[3] = "TC"
    calls[4] = calls[:, 9] = np.nan
    prefix = write_fileset(tmp_path / "new", calls, sid=ids, allele_1=first, allele_2=second)
    (tmp_path / "exclude").write_text("v5\n")
    result = bayes_predict(model_file=trained[0], bfile=prefix, exclude=tmp_path / "exclude")
    reasons = ["absent", "other_alleles", "other_strand", "no_calls", "filtered"]
    assert result.missing[["SNP", "STATUS"]].to_numpy().tolist() == [
        [f"v{i}", reason] for i, reason in enumerate(reasons, 1)
    ]
    calls[1:6] = np.nan
    expected = trained[1](calls)
    expected[9] = np.nan
    np.testing.assert_allclose(result.predicted["PREDICTED"], expected, atol=1e-4)
    missing, strand, blank = result.run["warnings"]
    assert "1 absent, 1 other_alleles" in missing
    assert "A/T and C/G" in strand
    # The record feeds the report, so only the log names a sample.
    assert "no prediction" in blank and "s9" not in blank and "'s9'" in caplog.text


def variants(text):
    """From words such as rs1:100:A:G."""
    ids, positions, first, second = zip(*(word.split(":") for word in text.split()), strict=True)
    texts = map(strings, (ids, first, second))
    return Variants(strings(["1"] * len(ids)), np.array(positions, int), *texts)


@pytest.mark.parametrize(
    ("wanted", "offered", "expected"),
    [
        ("x:1:A:G", "x:99:A:G", [0]),
        ("x:1:A:G x:1:T:G", "x:1:T:G x:1:A:G", [1, 0]),
        ("x:1:A:G", "x:2:A:G x:1:A:G", [1]),
        ("x:1:A:G", "x:1:A:G x:1:G:A", [Match.AMBIGUOUS_ID]),
        ("x:1:A:G", "x:2:A:G x:3:A:G", [Match.AMBIGUOUS_ID]),
        ("x:1:A:G x:2:A:G", "x:2:A:G", [Match.AMBIGUOUS_ID, 0]),
        ("x:1:A:G x:1:A:G", "x:1:A:G", [Match.AMBIGUOUS_ID] * 2),
        (".:1:A:G .:2:A:G", ".:2:A:G .:3:A:G", [Match.ABSENT, 0]),
        (".:1:A:G", ".:5:A:G", [Match.ABSENT]),
        ("x:1:A:G", "x:1:0:0", [Match.NO_CALLS]),
        ("x:1:A:G", "x:1:0:C", [Match.OTHER_ALLELES]),
    ],
)
def test_repeated_and_blank_ids_need_the_position(wanted, offered, expected):
    matches = match_variants(variants(wanted), variants(offered))
    found = zip(matches.outcomes.tolist(), matches.rows.tolist(), strict=True)
    assert [repr(row if outcome == 0 else Match(outcome)) for outcome, row in found] == list(
        map(repr, expected)
    )


def test_covariates_are_held_at_their_means(study, tmp_path):
    age = np.random.default_rng(7).normal(50, 10, 400)
    table = write_sample_table(tmp_path / "t.tsv", y=study.trait + age, age=age)
    fit = bayes_fit(
        bfile=study.prefix, pheno=table, pheno_name="y", covar=table, out=tmp_path / "fit"
    )
    result = bayes_predict(model_file=tmp_path / "fit.model.npz", bfile=study.prefix)
    from_age = fit.run["covariate_effects"]["age"] * (age - age.mean())
    np.testing.assert_allclose(result.predicted["PREDICTED"] + from_age, fit.fitted["FITTED"])


def test_no_match_and_no_memory_are_errors(trained, calls, tmp_path):
    prefix = write_fileset(tmp_path / "new", calls, sid=[f"rs{i}" for i in range(14)])
    with pytest.raises(InputError, match=r"None of the model's.*14 absent.*'v0'.*'rs0'"):
        bayes_predict(model_file=trained[0], bfile=prefix)
    with pytest.raises(InputError, match="Raise --memory"):
        bayes_predict(model_file=trained[0], bfile=prefix, memory="10M")


def header_with(**changes):
    def change(arrays):
        text = json.dumps(json.loads(arrays["header"].tobytes()) | changes)
        return {"header": np.frombuffer(text.encode(), np.uint8)}

    return change


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda arrays: {"format_version": np.array(2)}, "format version 2, but"),
        (lambda arrays: {"main": np.array([{}], object)}, "allow_pickle"),
        (lambda arrays: {"pairs": arrays["pairs"][1:]}, "pairs is absent, or has the wrong size"),
        (lambda arrays: {"main": arrays["main"] * np.nan}, "main is not finite"),
        (header_with(content="checkpoint"), "holds something else"),
        (header_with(kinds=["aaa"]), "no valid kinds"),
        (header_with(band_rows=0), "no valid kinds"),
        (header_with(scale="1"), "no valid scale"),
        (header_with(effect_alleles=["A"]), "no valid effect_alleles"),
    ],
)
def test_an_altered_model_is_refused(trained, study, tmp_path, change, message):
    with np.load(trained[0], allow_pickle=False) as model:
        arrays = dict(model)
    np.savez(tmp_path / "bad.npz", **arrays | change(arrays))
    with pytest.raises(InputError, match=message):
        bayes_predict(model_file=tmp_path / "bad.npz", bfile=study.prefix)


def test_a_damaged_model_is_refused_or_read_right(trained, study, tmp_path):
    whole = trained[0].read_bytes()
    path = tmp_path / "bad.npz"
    refused = 0
    expected = trained[1](study.calls)
    places = np.random.default_rng(8).integers(len(whole), size=60).tolist()
    flipped = (whole[:at] + bytes([whole[at] ^ 0x10]) + whole[at + 1 :] for at in places)
    for data in (b"", b"SNP1\tSNP2\n", whole[:1000], *flipped):
        path.write_bytes(data)
        try:
            result = bayes_predict(model_file=path, bfile=study.prefix)
        except InputError:
            refused += 1
        else:
            np.testing.assert_allclose(result.predicted["PREDICTED"], expected, atol=1e-4)
    assert refused > 40
