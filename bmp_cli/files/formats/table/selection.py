"""From a whole table to the columns that were asked for."""

import re
from dataclasses import replace

import numpy as np

from bmp_cli.errors import InputError
from bmp_cli.files.options import Request
from bmp_cli.files.records import ArrayInfo, Loaded
from bmp_cli.tables.numbers import numbered, only_numbers
from bmp_cli.tables.table import Table

UNNAMED = re.compile(r"(Unnamed: \d+)?")  # the second is how pandas saves an index once more


def select(table: Table, notes: tuple[str, ...], columns: str | None, request: Request) -> Loaded:
    """One named column is a vector; anything else is a matrix."""
    table = replace(table, date_order=request.options.date_order)
    chosen, more = _remaining(table, request) if columns is None else (table.find(columns), [])
    table = table.columns(chosen)
    is_kept = request.keeps_table and not request.options.is_transposed
    if not is_kept:
        table, _, reading_notes = only_numbers(table, request.keeps_table)
        more += reading_notes
    values = table.values[:, 0] if columns is not None and len(chosen) == 1 else table.values
    is_numbered_anew = chosen != list(range(len(chosen)))  # then the old numbers serve as names
    names = table.names if table.header or is_numbered_anew else ()
    dtype = "text" if len(table.texts) == len(chosen) else values.dtype.name
    kept = table if is_kept else None
    return Loaded(values, columns, dtype, (*notes, *more), table=kept, columns=names)


def _remaining(table: Table, request: Request) -> tuple[list[int], list[str]]:
    unwanted = {column for name in request.taken if name for column in table.find(name)}
    unwanted.update(table.find(request.options.drop or ()))
    width, notes = len(table.names), []
    for column in range(width - 1):
        is_empty = np.isnan(table.values[:, column]).all()
        if not (UNNAMED.fullmatch(table.header[column]) if table.header else is_empty):
            break
        if column not in unwanted:
            notes.append(f"left out column {column + 1}, which has row labels or nothing in it.")
        unwanted.add(column)
    if len(unwanted) == width:
        raise InputError("has no columns left, once those used elsewhere or dropped are left out.")
    return [column for column in range(width) if column not in unwanted], notes


def describe(table: Table, request: Request) -> list[ArrayInfo]:
    """The whole table, then each of its columns."""
    table = replace(table, date_order=request.options.date_order)
    entries = [described(None, table.columns(_remaining(table, request)[0]))]
    for column in _remaining(table, Request())[0]:
        entries.append(described(table.names[column], table.columns([column])))
    return entries


def described(name: str | None, table: Table) -> ArrayInfo:
    shape = table.values.shape if name is None else (len(table),)
    try:
        table, forms, _ = numbered(table)
    except InputError as error:
        return ArrayInfo(name, shape, "text", problem=str(error))
    is_date = name is not None and forms.get(name, "").startswith("date")
    dtype = "text" if name and table.texts else "date" if is_date else table.values.dtype.name
    zeros = np.count_nonzero(np.delete(table.values, list(table.texts), axis=1) == 0)
    return ArrayInfo(name, shape, dtype, nonzeros=table.values.size - int(zeros))
