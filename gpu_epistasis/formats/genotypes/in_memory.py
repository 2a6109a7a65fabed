"""Genotypes that a Python caller already has: a NumPy array, or pandas-plink's DataArray."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import suppress
from enum import Enum
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_epistasis.arrays import Ints, strings
from gpu_epistasis.errors import InputError, quoted
from gpu_epistasis.formats.genotypes.plink1 import as_variants
from gpu_epistasis.formats.genotypes.sample_files import check_order
from gpu_epistasis.formats.genotypes.source import DosageSource, Samples, Variants, checked_dosages
from gpu_epistasis.formats.genotypes.spool import SpooledSource
from gpu_epistasis.formats.tables.table import Table, open_table
from gpu_epistasis.resources import spans

logger = logging.getLogger(__name__)

# The integer codes that other libraries use for a missing call.
_MISSING_CODES = (-1, -9, -127)
_VARIANT_COLUMNS = (
    ("CHR", "CHROM", "chromosome"),
    ("POS", "BP", "position"),
    ("SNP", "ID", "SNPID", "rsid"),
    ("EA", "effect_allele", "ALT"),
    ("OA", "other_allele", "REF"),
)
# Dask layers that only read, select or rearrange, and so keep the counted allele.
_NEUTRAL_LAYERS = (
    "_read_bed_chunk",
    "from-value",
    "concatenate",
    "transpose",
    "getitem",
    "shuffle",
    "rechunk",
    "astype",
)
_VALUES_AT_ONCE = 2**24


def _dosages(block: NDArray[Any]) -> NDArray[np.float32]:
    """From samples by variants, in any numeric type."""
    values = np.ma.filled(block.T.astype(np.float32, order="C"), np.nan)
    values[np.isin(values, _MISSING_CODES)] = np.nan
    try:
        return checked_dosages(values, "genotypes")
    except InputError as error:
        raise InputError(
            f"{error} Count one allele as 0, 1 and 2, and set a missing call to NaN."
        ) from None


class ArraySource(DosageSource):
    """`values[sample, variant]`.

    Without tables, the ids are a DataFrame's text labels, or the row and column numbers from 1.
    """

    def __init__(self, values: Any, samples: Any, variants: Any):
        row_labels = _text_labels(getattr(values, "index", None))
        column_labels = _text_labels(getattr(values, "columns", None))
        self._values = _as_array(values)
        if self._values.ndim != 2 or self._values.dtype.kind not in "iuf" or not self._values.size:
            raise InputError("genotypes must be a numeric array of samples by variants.")
        rows, columns = self._values.shape
        self.samples = _samples(row_labels if samples is None else samples, rows)
        self.variants = _variants(column_labels if variants is None else variants, columns)
        if (len(self.samples), len(self.variants)) != (rows, columns):
            raise InputError(
                f"genotypes has {rows:,} rows and {columns:,} columns, but the tables list "
                f"{len(self.samples):,} samples and {len(self.variants):,} variants. "
                "Rows are samples."
            )
        self.samples.check("samples")
        if row_labels is None and getattr(getattr(values, "index", None), "name", None):
            row_labels = list(map(str, values.index))
        if row_labels is not None and samples is not None:
            check_order(self.samples, row_labels, "samples", "genotypes")
        if column_labels is not None:
            _check_variant_order(self.variants.ids.tolist(), column_labels)
        _warn_of_coding(self._values)

    def read_dosages(self, variants: Ints, samples: Ints) -> NDArray[np.float32]:
        return _dosages(self._values[np.ix_(samples, variants)])


def _as_array(values: Any) -> NDArray[Any]:
    if isinstance(values, np.ndarray):
        return values
    array = np.asarray(values)
    if array.dtype == object and hasattr(values, "iloc"):
        # Nullable and categorical columns have no common NumPy type.
        with suppress(TypeError, ValueError):
            array = values.astype("Float64").to_numpy(np.float32, na_value=np.nan)
    return array


def _text_labels(index: Any) -> list[str] | None:
    labels = list(index) if hasattr(index, "is_unique") and index.is_unique else []
    return labels if labels and all(isinstance(label, str) for label in labels) else None


def _check_variant_order(ids: list[str], labels: list[str]) -> None:
    known = set(labels)
    for number, (name, label) in enumerate(zip(ids, labels, strict=True), 1):
        if name != label and name in known:
            raise InputError(
                f"variants has the columns of genotypes in another order: number {number} is "
                f"{quoted(name)}, not {quoted(label)}. List them in the genotypes' order."
            )


def _warn_of_coding(values: NDArray[Any]) -> None:
    """Other codings fit the range too, but no value of theirs is above 1."""
    has_minus_one = has_half = False
    for part in spans(len(values), _VALUES_AT_ONCE // 16 // values.shape[1]):
        block = values[part]
        if (block > 1).any():
            return
        has_minus_one |= bool((block == -1).any())
        has_half |= bool((block == 0.5).any())
    if has_minus_one:
        logger.warning(
            "genotypes has -1, which is read as a missing call, and no value above 1. If it is "
            "coded -1, 0 and 1, pass genotypes + 1; if not, set its missing calls to NaN."
        )
    elif has_half:
        logger.warning(
            "genotypes has 0.5 and no value above 1, but is read as allele counts from 0 to 2. If "
            "it is coded 0, 0.5 and 1, pass 2 * genotypes."
        )


def _frame_table(table: Any, name: str, label: str) -> Table:
    import pandas as pd

    if not isinstance(table, pd.DataFrame):
        if isinstance(table, str) or not isinstance(table, Iterable):
            raise InputError(f"{label} must be a DataFrame, or a list of ids.")
        table = pd.DataFrame({name: list(table)})
    return open_table(table, label=label)


def _samples(table: Any, count: int) -> Samples:
    opened = _frame_table(range(1, count + 1) if table is None else table, "IID", "samples")
    own = opened.require("IID")
    family = opened.find("FID")
    ids, *families = opened.read([own] if family is None else [own, family])
    return Samples(
        strings(families[0].cells if families else ["0"] * len(ids.cells)), strings(ids.cells)
    )


def _variants(table: Any, count: int) -> Variants:
    opened = _frame_table(range(1, count + 1) if table is None else table, "SNP", "variants")
    places = [opened.find(*names) for names in _VARIANT_COLUMNS]
    places[2] = opened.require("SNP") if places[2] is None else places[2]
    columns = iter(opened.read([place for place in places if place is not None]))
    found = [None if place is None else next(columns).cells for place in places]
    rows = len(found[2] or ())
    cells = [
        [cell or fill for cell in own or [""] * rows]
        for own, fill in zip(found, "00...", strict=True)
    ]
    return as_variants("variants", range(1, rows + 1), cells)


def is_data_array(values: Any) -> bool:
    return hasattr(values, "dims") and hasattr(values, "coords")


class PandasPlinkSource(SpooledSource):
    """`counted` is the `ref` that read_plink1_bin was given: "a0" (.bim column 5) or "a1"."""

    def __init__(self, array: Any, counted: str | None):
        needed = {"fid", "iid", "chrom", "pos", "snp", "a0", "a1"}
        if set(array.dims) != {"sample", "variant"} or not needed <= set(array.coords):
            raise InputError(
                "A DataArray must have the dimensions and coordinates of read_plink1_bin."
            )
        counted = counted or _counted_allele(array.data)
        array = array.transpose("sample", "variant")

        def text(name: str) -> list[str]:
            return [str(value) for value in array.coords[name].to_numpy().tolist()]

        self.samples = Samples(strings(text("fid")), strings(text("iid")))
        self.samples.check("The DataArray (pandas-plink misreads a .fam of more than 6 columns)")
        names = ("chrom", "pos", "snp", counted, "a0" if counted == "a1" else "a1")
        self.variants = as_variants(
            "The DataArray", range(1, array.shape[1] + 1), list(map(text, names))
        )
        if "trait" in array.coords:
            self.own_trait = Path("DataArray.trait"), text("trait")
        self.spool(self._rows(array), len(self.samples))

    def _rows(self, array: Any) -> Iterator[NDArray[np.float32]]:
        for part in spans(array.shape[1], _VALUES_AT_ONCE // array.shape[0]):
            yield from _dosages(np.asarray(array.data[:, part]))


def _counted_allele(data: Any) -> str:
    """The array does not say which allele it counts, but its lazy reading tasks do."""
    layers = getattr(getattr(data, "dask", None), "layers", {})
    found = {
        argument.name
        for name, layer in layers.items()
        if str(name).startswith("_read_bed_chunk")
        for task in layer.values()
        for argument in getattr(task, "args", task)
        if isinstance(argument, Enum)
    }
    if found in ({"a0"}, {"a1"}) and all(str(name).startswith(_NEUTRAL_LAYERS) for name in layers):
        return found.pop()
    raise InputError(
        "This DataArray was loaded or changed, and no longer shows which allele it counts. Pass "
        'counted_allele="a1" if it has read_plink1_bin\'s default ref, or else "a0".'
    )
