"""Data frames of pandas, Polars and Arrow as tables. None of those packages is imported."""

import unicodedata
from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from bmp_cli.core.arrays import Array
from bmp_cli.errors import InputError
from bmp_cli.tables import is_frame
from bmp_cli.tables.cells import spelt
from bmp_cli.tables.table import Table

ABSENT = frozenset({"None", "nan", "<NA>", "NaT"})  # what is no string, and prints as one of these


def as_table(value: Any) -> Table:
    """A data frame, a series, or an array of one or two dimensions."""
    if isinstance(value, Table):
        return value
    if not is_frame(value):
        array = np.asarray(value)
        if array.ndim == 2 and array.dtype.kind in "iufc":
            return Table(_inexact(array))
        return _joined(list(array.T) if array.ndim == 2 else [value], ())
    names = list(getattr(value, "column_names", None) or value.columns)
    header = tuple(unicodedata.normalize("NFC", str(name)) for name in names)
    if hasattr(value, "items"):  # in pandas, names need not differ
        if all(isinstance(each, np.dtype) and each.kind in "iufc" for each in value.dtypes):
            return Table(_inexact(np.asarray(value)), header)  # no copy, if they have one type
        return _joined([column for _, column in value.items()], header)
    return _joined([value[name] for name in names], header)


def _inexact(numbers: Array) -> Array:
    return numbers if numbers.dtype.kind in "fc" else numbers.astype(float)


def _joined(columns: Sequence[Any], header: tuple[str, ...]) -> Table:
    if not (columns and len(columns[0])):
        raise InputError("is empty.")
    parts = [_column(column) for column in columns]
    levels = frozenset(compress(header or ("1",), map(_has_levels, columns)))
    texts = {at: own for at, (_, own) in enumerate(parts) if own}
    return Table(np.stack([values for values, _ in parts]).T, header, texts, levels).compacted()


def _has_levels(column: Any) -> bool:
    is_arrows = hasattr(getattr(column, "type", None), "index_type")
    return is_arrows or "categor" in str(getattr(column, "dtype", "")).lower()


def _column(column: Any) -> tuple[Array, list[str]]:
    """Its numbers, or else the places of its cells among its texts."""
    if _has_levels(column) and hasattr(column, "to_pylist"):  # Arrow would make a gap a level
        column = column.cast(column.type.value_type)
    cells = np.asarray(column)
    if cells.dtype.kind == "m":
        return cells / np.timedelta64(1, "D"), []
    if cells.dtype.kind in "iufc":
        return cells.astype(np.result_type(cells, float)), []
    if cells.dtype.kind == "b":
        return cells.astype(float), ["False", "True"]
    if cells.dtype.kind == "M":
        cells = np.where(np.isnat(cells), "", cells.astype("datetime64[ms]").astype(str))
    places: dict[str, int] = {}
    codes = [places.setdefault(_text(cell), len(places)) for cell in cells.tolist()]
    return np.array(codes, float), list(places)


def _text(cell: Any) -> str:
    if isinstance(cell, str | bytes):
        text = cell if isinstance(cell, str) else cell.decode(errors="replace")
        return unicodedata.normalize("NFC", text.strip())
    text = spelt(float(cell)) if isinstance(cell, float) else str(cell)
    return "" if text in ABSENT else text
