"""Small gene-environment studies for the tests."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from gpu_epistasis.analyses.gxe.scan import gxe
from tests.support import (
    ROOT,
    random_calls,
    read_result,
    run_peer,
    write_fileset,
    write_sample_table,
)

TRAITS = {
    "linear": {"pheno_name": "height"},
    "logistic": {"pheno_name": "ill"},
    "cox": {"pheno_name": "ill", "time": "years"},
}
# Newton's method stops at steps of 1e-6, and P has seven digits.
TOLERANCE = {"linear": 5e-7, "logistic": 2e-6, "cox": 2e-6}


def sample_columns(rng, calls):
    """Traits that depend on the first variant, its interaction with smoking, and the second."""
    samples = calls.shape[1]
    first, second = np.nan_to_num(calls[:2])
    smoker = rng.binomial(1, 0.4, samples)
    age = rng.normal(55, 9, samples).round(1)
    bmi = rng.gamma(30, 0.9, samples).round(2)
    risk = first * (0.1 + 0.9 * smoker) - 0.5 * second + 0.03 * (age - 55) + 0.05 * (bmi - 27)
    risk -= risk.mean()
    return {
        "height": (170 + 6 * (risk + rng.normal(size=samples) * (1 + smoker / 2))).round(3),
        "ill": (risk + rng.logistic(size=samples) > 0.3).astype(int),
        # Rounding makes ties of every size, between events and with censored samples.
        "years": (rng.exponential(3, samples) * np.exp(-risk / 2)).round(1),
        "smoker": smoker,
        "sex": rng.integers(1, 3, samples),
        "bmi": bmi,
        "diet": rng.choice(["fish", "meat", "plants"], samples),
        "age": age,
        "site": rng.choice(["north", "south", "west"], samples),
    }


@dataclass
class Study:
    folder: Path
    calls: np.ndarray
    columns: dict

    @classmethod
    def random(cls, folder, variants=6, samples=403, missing=0.03, seed=1):
        rng = np.random.default_rng(seed)
        calls = random_calls(rng, variants, samples, missing, frequencies=(0.2, 0.8))
        return cls(folder, calls, sample_columns(rng, calls))

    def write(self, **properties):
        write_fileset(self.folder / "data", self.calls, **properties)
        write_sample_table(self.folder / "samples.tsv", **self.columns)
        return self

    def options(self, model="linear", exposure="smoker", **others):
        table = self.folder / "samples.tsv"
        inputs = {"bfile": self.folder / "data", "pheno": table, "covar": table}
        chosen = {"covar_name": "age,site", "exposure": exposure, "threads": 1}
        return inputs | chosen | TRAITS[model] | others

    def scan(self, *model_and_exposure, **others):
        return gxe(**self.options(*model_and_exposure, **others))

    def flags(self, *model_and_exposure, **others):
        options = self.options(*model_and_exposure, **others).items()
        return [word for k, v in options for word in ("--" + k.replace("_", "-"), v)]


def array_scan(calls, trait, exposure, times=None, covariates=None, **options):
    """Of `calls[sample, variant]`, whose ids count from 1."""
    columns = {"IID": np.arange(len(trait)) + 1, "Y": trait, "E": exposure, **(covariates or {})}
    if times is not None:
        columns["T"] = times
        options["time"] = "T"
    table = pd.DataFrame(columns)
    if covariates:
        options |= {"covar": table, "covar_name": list(covariates)}
    return gxe(genotypes=calls, pheno=table, pheno_name="Y", exposure="E", threads=1, **options)


def fit_in_r(study, cases):
    complete = pd.DataFrame(study.columns).notna().all(axis=1).to_numpy()
    write_sample_table(study.folder / "r.tsv", **pd.DataFrame(study.columns)[complete])
    genotypes = pd.DataFrame(study.calls.T[complete]).add_prefix("v")
    genotypes.to_csv(study.folder / "g.tsv", sep="\t", index=False, na_rep="NA")
    script = ROOT / "tests/reference/gxe.R"
    run_peer("Rscript", script, "r.tsv", "g.tsv", *map(":".join, cases), cwd=study.folder)
    return {case: read_result(study.folder / f"{'-'.join(case)}.tsv") for case in cases}


def assert_tables_agree(ours, theirs, tolerance):
    """Estimates are judged against their standard errors, and P-values on the log scale."""
    for name in theirs:
        found = ours[name].to_numpy(float)
        wanted = theirs[name].to_numpy(float)
        assert not np.isnan(wanted).any(), name
        scale = np.abs(wanted)
        if name.startswith("Beta_"):
            scale = np.maximum(scale, theirs[f"SE_{name}"])
        elif "Cov_" in name:
            prefix, first, second = re.fullmatch("(.*)Cov_Beta_(G.*)_(G-.*)", name).groups()
            scale = theirs[f"{prefix}SE_Beta_{first}"] * theirs[f"{prefix}SE_Beta_{second}"]
        elif "P_Value" in name or "Chisq" in name:
            if "P_Value" in name:
                found = -2 * np.log(found)
                wanted = -2 * np.log(wanted)
            scale = 2 * np.maximum(wanted, 1)
        assert (np.abs(found - wanted) <= tolerance * scale).all(), pd.DataFrame(
            {name: found, "expected": wanted, "error": (found - wanted) / scale}
        )
