"""Finds the analysed samples in another file that names samples, such as a relationship matrix."""

from collections import Counter

import numpy as np

from gpu_epistasis.arrays import Ints
from gpu_epistasis.formats.genotypes.source import Samples


def matching_rows(analysed: Samples, others: Samples) -> Ints:
    """Each analysed sample's row among the others, or -1.

    They match by FID and IID; by an IID that occurs once; or by FID_IID, as PLINK writes a VCF.
    """
    by_key = {key: row for row, key in enumerate(others.keys())}
    by_id: dict[str, int] = {}
    for row, name in enumerate(others.ids.tolist()):
        by_id[name] = -1 if name in by_id else row
    repeats = Counter(analysed.ids.tolist())

    def row_of(family: str, name: str) -> int:
        if (family, name) in by_key:
            return by_key[family, name]
        if repeats[name] == 1 and name in by_id:
            return by_id[name]
        return by_id.get(f"{family}_{name}", -1)

    keys = analysed.keys()
    return np.array([row_of(family, name) for family, name in keys], np.int64)
