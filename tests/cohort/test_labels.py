import numpy as np
import pytest

from gpu_epistasis import InputError
from gpu_epistasis.cohort.sample_table import as_variable
from gpu_epistasis.formats.tables.table import Column
from gpu_epistasis.formats.tables.values import NO_RULES


def levels(*cells):
    column = Column("t.tsv", "site", cells, range(len(cells)))
    return as_variable(column, np.arange(len(cells)), len(cells), NO_RULES).levels


@pytest.mark.parametrize("twin", ["Cafe\u0301", "Caf\u00e9.", "\uff23af\u00e9", "CAF\u00c9"])
def test_two_spellings_of_a_label_are_not_two_categories(twin):
    with pytest.raises(InputError, match="Spell each category one way"):
        levels("Caf\u00e9", "Bar", twin)


def test_signs_keep_labels_apart():
    assert levels("A+", "A-", "A") == ("A", "A+", "A-")
