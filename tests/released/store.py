"""Stores small runs, and the public interface, as the installed release has them.

Run it once for each release, with that release installed: python store.py FOLDER
The tests beside it then prove that later versions open, merge, resume and predict from them.
"""

import contextlib
import dataclasses
import inspect
import json
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import typer

import gpu_epistasis as ge
from gpu_epistasis.cli.main import make_app

FUNCTIONS = [
    "bayes_fit",
    "bayes_predict",
    "genes",
    "genes_from_arrays",
    "gxe",
    "merge",
    "meta",
    "pair",
    "power",
    "report",
    "scan",
    "simulate",
]
TABLES = {"pheno": "traits.tsv", "covar": "traits.tsv", "covar_name": "age"}
SCAN = {"bfile": "study", "pheno_name": "height", "screen": "glm", "summary": True, **TABLES}
# Two tiles or more, so that an interrupted scan has some finished and some not.
LONG_SCAN = {"bfile": "wide", "screen_p": 1e-4, "checkpoint_seconds": 0, "threads": 1}
GXE = {"bfile": "study", "pheno_name": "height", "exposure": "smoker", **TABLES}
BAYES = {"bfile": "study", "model": "epistasis", "extract": "few.txt", "gamma_pairs": 0.01}


def write_inputs():
    ge.simulate(
        samples=240, variants=40, missing_rate=0.01, plant=1, effect=1.5, block_size=3, out="study"
    )
    ge.simulate(samples=100, variants=2200, out="wide")
    rng = np.random.default_rng(1)
    fam = pd.read_csv("study.fam", sep=r"\s+", header=None)
    traits = pd.DataFrame({"FID": fam[0], "IID": fam[1]})
    traits["height"] = (2 * fam[5] + rng.standard_normal(len(fam))).round(3)
    traits["weight"] = rng.standard_normal(len(fam)).round(3)
    traits["age"] = rng.integers(20, 70, len(fam))
    traits["smoker"] = rng.choice(["no", "yes"], len(fam))
    traits.to_csv("traits.tsv", sep="\t", index=False)
    Path("few.txt").write_text("".join(f"snp{k}\n" for k in range(5, 35, 3)))
    sets = [f"gene{k}\nsnp{5 * k + 1}\nsnp{5 * k + 3}\nEND\n" for k in range(4)]
    Path("genes.set").write_text("".join(sets))


def interrupt_long_scan():
    def stop_after_a_piece(progress):
        if list(Path("killed.checkpoint").glob("piece-*")):
            raise KeyboardInterrupt

    with contextlib.suppress(KeyboardInterrupt):
        ge.scan(**LONG_SCAN, out="killed", progress=stop_after_a_piece)


def run_everything():
    """One result of each function."""
    results = {"scan": ge.scan(**SCAN, screen_p=0.02, out="scan")}
    for number in (1, 2):
        ge.scan(**SCAN, screen_p=0.02, shard=f"{number}/2", out=f"shard{number}")
    results["merge"] = ge.merge(["shard1", "shard2"], out="merged")
    ge.scan(bfile="study", screen="boost", screen_p=0.01, format="plink", out="boost")
    ge.scan(**SCAN, screen_p=0.01, mixed_model=True, out="mixed")
    for trait in ("height", "weight"):
        ge.scan(
            bfile="study", pairs="scan.pairs.tsv", pheno_name=trait, **TABLES, out=f"listed_{trait}"
        )
    ge.scan(**LONG_SCAN, out="unkilled")
    interrupt_long_scan()
    results["pair"] = ge.pair("snp10", "snp30", bfile="study", condition="snp2", out="pair")
    results["gxe"] = ge.gxe(**GXE, robust=True, out="gxe_height")
    ge.gxe(**GXE | {"pheno_name": "weight"}, robust=True, out="gxe_weight")
    ge.gxe(from_="gxe_height.gxe.tsv", correction="bonferroni", out="gxe_from")
    results["meta"] = ge.meta(["gxe_height.gxe.tsv", "gxe_weight.gxe.tsv"], out="meta")
    ge.meta(["listed_height.pairs.tsv", "listed_weight.pairs.tsv"], out="meta_pairs")
    results["genes"] = ge.genes(
        bfile="study", pheno_name="height", **TABLES, genes="genes.set", out="genes"
    )
    results["bayes_fit"] = ge.bayes_fit(**BAYES, out="bayes")
    ge.bayes_fit(**BAYES, max_sweeps=2, out="bayes_unfinished")
    results["bayes_predict"] = ge.bayes_predict(
        bfile="study", model_file="bayes.model.npz", out="predict"
    )
    results["power"] = ge.power(samples=200, replicates=20, effect="0,1", out="power")
    results["report"] = ge.report("pair")
    results["simulate"] = ge.simulate(samples=10, variants=4, out="tiny")
    return results


def command_flags(command, words=()):
    if not hasattr(command, "commands"):
        return {" ".join(words): sorted(o for p in command.params for o in p.opts if o[0] == "-")}
    flags = {}
    for name, inner in command.commands.items():
        flags |= command_flags(inner, (*words, name))
    return flags


def interface(results):
    functions = {}
    for name in FUNCTIONS:
        function = getattr(ge, name)
        parameters = inspect.signature(function).parameters.values()
        functions[name] = {
            "module": function.__module__,
            "positional": [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD],
            "required": [p.name for p in parameters if p.default is p.empty],
            "defaults": {p.name: p.default for p in parameters if p.default is not p.empty},
        }
    classes = {}
    for function, result in results.items():
        names = {*dir(result), *(field.name for field in dataclasses.fields(result))}
        classes[function] = {
            "name": type(result).__name__,
            "module": type(result).__module__,
            "attributes": sorted(name for name in names if not name.startswith("_")),
        }
    flags = command_flags(typer.main.get_command(make_app()))
    return {"functions": functions, "results": classes, "flags": flags}


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    os.chdir(sys.argv[1])
    write_inputs()
    Path("interface.json").write_text(json.dumps(interface(run_everything())) + "\n")
    for pattern in ("*.log", "*.html", "*.png", "tiny.*", "*.truth.tsv"):
        for path in Path().glob(pattern):
            path.unlink()
