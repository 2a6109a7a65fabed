"""DataFrames and Parquet files as rows of text, with what each column's type says of it.

They go through the same rules as a text file, and their numbers survive the text exactly.
"""

import logging
import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from gpu_epistasis.errors import InputError, quoted
from gpu_epistasis.formats.tables.dialect import header_key
from gpu_epistasis.formats.text import open_binary
from gpu_epistasis.options import PathLike

logger = logging.getLogger(__name__)

_TIMES = ("datetime64", "datetime", "date")
_DURATIONS = ("timedelta64", "timedelta")
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")


@dataclass(frozen=True)
class ColumnType:
    """Numbers have a decimal point, whatever --decimal says of other tables."""

    kind: Literal["unknown", "number", "text", "category"] = "unknown"
    categories: tuple[str, ...] = ()  # in their declared order


UNTYPED = ColumnType()


@dataclass(frozen=True)
class FrameCells:
    header: list[str]
    rows: Iterator[tuple[int, list[str]]]
    types: dict[int, ColumnType]


def read_parquet(path: PathLike) -> Any:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with open_binary(path) as file:
        try:
            return pq.read_table(file).to_pandas()
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{path}: not a readable Parquet file ({error}).") from None


def frame_cells(frame: Any, label: str) -> FrameCells:
    import pandas as pd

    if isinstance(frame, pd.Series):
        frame = frame.to_frame()
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{label} must be a path or a DataFrame, not {type(frame).__name__}.")
    frame = _with_index_as_columns(frame)
    header = [str(name) for name in frame.columns]
    typed = [
        typed_column(frame.iloc[:, k], f"{label}, column {quoted(name)}")
        for k, name in enumerate(header)
    ]
    columns = [column for column, _ in typed]
    rows = (
        (number, ["" if pd.isna(value) is True else cell_text(value) for value in values])
        for number, values in enumerate(zip(*columns, strict=True), 1)
    )
    return FrameCells(header, rows, {k: kind for k, (_, kind) in enumerate(typed)})


def _with_index_as_columns(frame: Any) -> Any:
    import pandas as pd

    if any(frame.index.names):
        return frame.reset_index(allow_duplicates=True)
    has_ids = "iid" in (header_key(str(name)) for name in frame.columns)
    if has_ids or pd.api.types.is_integer_dtype(frame.index) or frame.index.nlevels > 2:
        return frame
    names = ["FID", "IID"][-frame.index.nlevels :]
    return frame.rename_axis(names).reset_index(allow_duplicates=True)


def typed_column(column: Any, where: str) -> tuple[Any, ColumnType]:
    """A Series, with times as numbers of days, and its type."""
    import pandas as pd

    if isinstance(column.dtype, pd.ArrowDtype) and str(column.dtype).startswith("dictionary"):
        import pyarrow as pa

        column = pa.array(column).to_pandas()
    if isinstance(column.dtype, pd.CategoricalDtype):
        categories = tuple(map(cell_text, column.cat.categories))
        return column.astype(object), ColumnType("category", categories)
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    content = pd.api.types.infer_dtype(column, skipna=True)
    if content in _TIMES or column.dtype.kind == "M":
        logger.info("%s: dates are read as days since 1970.", where)
        since = pd.to_datetime(column, utc=True) - pd.Timestamp(0, unit="s", tz="UTC")
        return since.dt.total_seconds() / 86_400, ColumnType("number")
    if content in _DURATIONS or column.dtype.kind == "m":
        logger.info("%s: durations are read as days.", where)
        return pd.to_timedelta(column).dt.total_seconds() / 86_400, ColumnType("number")
    if content in _NUMBERS:
        return column, ColumnType("number")
    return column, ColumnType("text") if content == "string" else UNTYPED


def cell_text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace").strip()
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        # pandas turns a column of whole-number ids into floats as soon as one is missing.
        number = float(value)
        return str(int(number) if number.is_integer() and abs(number) < 2**53 else number)
    return str(value).strip().replace("\0", " ")
