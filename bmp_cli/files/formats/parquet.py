"""Parquet tables, through Arrow."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from bmp_cli.files.cache import cached
from bmp_cli.files.formats import optional
from bmp_cli.files.formats.table.selection import describe, select
from bmp_cli.files.guards.limits import require_dense_memory
from bmp_cli.files.records import ArrayInfo, Loaded, Source
from bmp_cli.tables.frames import as_table
from bmp_cli.tables.table import Table


def list_arrays(source: Source) -> list[ArrayInfo]:
    return describe(cached(_table, source.path), source.request)


def read(source: Source) -> Loaded:
    return select(cached(_table, source.path), (), source.name, source.request)


def _table(path: Path) -> Table:
    with optional("pyarrow.parquet").ParquetFile(path) as file:
        require_dense_memory((file.metadata.num_rows, file.metadata.num_columns), np.dtype(float))
        columns = file.read()
    names = [name for name in columns.column_names if not name.startswith("__index_level_")]
    table = as_table(columns.select(names))
    return replace(table, lines=np.arange(1, len(table) + 1))
