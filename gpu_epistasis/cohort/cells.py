"""The trait in each of a pair's nine genotypes."""

from typing import Any

import numpy as np

from gpu_epistasis.arrays import Floats
from gpu_epistasis.cohort.trait import Trait

# The mean of fewer samples would say too much about one of them, in a file that gets shared.
SMALLEST_SHOWN_CELL = 5


def cell_columns(first: Floats, second: Floats, trait: Trait) -> dict[str, Any]:
    """The nine genotypes' sizes, and their case fractions or trait means with standard errors.

    Dosages are rounded, and samples without both calls are left out.
    """
    called = ~np.isnan(first + second)
    cell = (3 * np.rint(first[called]) + np.rint(second[called])).astype(np.int64)
    counts = np.bincount(cell, minlength=9)
    values = trait.values[called]
    means = np.bincount(cell, values, 9) / np.where(counts > 0, counts, np.nan)
    squares = np.bincount(cell, (values - means[cell]) ** 2, 9)
    errors = np.sqrt(squares / np.where(counts > 1, counts * (counts - 1.0), np.nan))
    name = "CASE_FRACTION" if trait.binary else "MEAN"
    return {"G1": np.arange(9) // 3, "G2": np.arange(9) % 3, "N": counts, name: means, "SE": errors}
