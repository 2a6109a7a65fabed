"""The real genotypes that Debian ships, for the benchmarks."""

import gzip
import tarfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from harness import WORK

from gpu_epistasis.formats.genotypes.plink1 import Plink1

MOUSE = "/usr/share/doc/gemma/example/mouse_hs1940"
HUMAN = "/usr/share/doc/bolt-lmm/examples/examples.tar.xz"
# Columns of the .fam file. Beside CD8 and MCH it has CD8 in two halves of the mice, raw and cut.
MOUSE_TRAITS = {"CD8": 5, "MCH": 10}
MOUSE_HALVES = {"CD8_first_half": 6, "CD8_second_half": 7}


@dataclass(frozen=True)
class Panel:
    calls: np.ndarray  # samples by variants
    variants: pd.DataFrame

    def take(self, columns: np.ndarray) -> "Panel":
        return Panel(self.calls[:, columns], self.variants.iloc[columns].reset_index(drop=True))


def mouse() -> Path:
    """The prefix of GEMMA's heterogeneous stock mice."""
    prefix = WORK / "mouse"
    for suffix in (".bed", ".bim", ".fam"):
        if not prefix.with_suffix(suffix).exists():
            with gzip.open(f"{MOUSE}{suffix}.gz") as packed:
                prefix.with_suffix(suffix).write_bytes(packed.read())
    return prefix


def mouse_table(traits: dict[str, int] = MOUSE_TRAITS) -> pd.DataFrame:
    """Each trait, the same cut at its 70th percentile, and sex."""
    fam = pd.read_csv(f"{mouse()}.fam", sep=r"\s+", header=None)
    table = pd.DataFrame({"FID": fam[0], "IID": fam[1], "sex": fam[4]})
    for name, column in traits.items():
        values = fam[column]
        table[name] = values
        table[f"{name}_high"] = (values > values.quantile(0.7)).astype(float).where(values.notna())
    return table


def human() -> Path:
    """The prefix of BOLT-LMM's 379 Europeans from the 1000 Genomes Project."""
    prefix = WORK / "EUR_subset"
    if not prefix.with_suffix(".fam").exists():
        with tarfile.open(HUMAN) as archive:
            archive.extractall(WORK, filter="data")
    return prefix


def common_variants(prefix: Path, samples: int | None = None) -> Panel:
    """The placed, complete variants with a minor allele frequency of 5% or more."""
    source = Plink1(prefix)
    rows = np.arange(len(source.samples))[:samples]
    calls = source.read_calls(np.arange(len(source.variants)), rows).T
    known = source.variants
    variants = pd.DataFrame(
        {"SNP": known.ids.tolist(), "CHR": known.chromosomes.tolist(), "POS": known.positions}
    )
    is_common = np.abs(calls.mean(axis=0) - 1) <= 0.9
    kept = is_common & (calls.min(axis=0) >= 0) & (known.positions > 0)
    return Panel(calls, variants).take(np.flatnonzero(kept))
