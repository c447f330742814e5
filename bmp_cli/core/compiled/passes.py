"""Passes over a real matrix in row order, of single or double precision. Sums are in double."""

from functools import cache

import numpy as np

from bmp_cli.core.arrays import Array, Index
from bmp_cli.core.compiled import read_only
from bmp_cli.core.compiled.algebra import OPTIONS, compiled, inlined
from bmp_cli.core.compiled.bare import bare, first
from bmp_cli.core.compiled.cache import Cached
from bmp_cli.core.compiled.lanes import load, plus_multiple, squares, store

STREAMS = 8  # rows read side by side: more save stores, and defeat the processor's prefetcher
WIDTH = 16
BAND = 48  # rows copied at once: more overlap their cache misses, and fewer share cache lines
NO_WEIGHTS = np.empty(0)


@compiled
def add_rows(rows: Array, values: Array, products: Array, weights: Array, norms: Array) -> None:
    """Add values @ rows to `products`, and with any weights, weights @ rows**2 to `norms`."""
    whole = len(products) & -WIDTH
    for top in range(0, len(rows), STREAMS):
        end = min(top + STREAMS, len(rows))
        for start in range(0, whole, WIDTH):
            total = load(products, start, WIDTH)
            for i in range(top, end):
                total = plus_multiple(total, values[i], load(rows[i], start, WIDTH))
            store(products, start, total)
            if len(weights):
                total = load(norms, start, WIDTH)
                for i in range(top, end):
                    squared = squares(load(rows[i], start, WIDTH), None)
                    total = plus_multiple(total, weights[i], squared)
                store(norms, start, total)
        for i in range(top, end):
            for j in range(whole, len(products)):
                products[j] += values[i] * rows[i, j]
                if len(weights):
                    norms[j] += weights[i] * rows[i, j] * rows[i, j]


@compiled
def copy_columns(
    rows: Array, index: Index, scales: Array, out: Array, offset: int, count: int
) -> None:
    """Scale the columns index[offset:count] into the rows out[offset:count]."""
    for top in range(0, len(rows), BAND):
        end = min(top + BAND, len(rows))
        for j in range(offset, count):
            column = index[j]
            scale = scales[column]
            for i in range(top, end):
                out[j, i] = rows[i, column] * scale


@inlined
def add_multiples(out: Array, factors: Array, rows: Array) -> None:
    """out += factors @ rows."""
    add_rows(rows, factors, out, first(out, 0), out)


def _sums(rows: Array, values: Array, products: Array, weights: Array, norms: Array) -> None:
    add_rows(bare(rows), bare(values), bare(products), bare(weights), bare(norms))


def _columns(rows: Array, index: Index, scales: Array, out: Array) -> None:
    copy_columns(bare(rows), bare(index), bare(scales), bare(out), 0, len(index))


@cache
def _for_type(type_code: str) -> tuple[Cached, Cached]:
    return Cached(_sums, OPTIONS, type_code), Cached(_columns, OPTIONS, type_code)


def row_sums(rows: Array, values: Array, weights: Array = NO_WEIGHTS) -> Array:
    """weights @ rows**2 and values @ rows, in no more time than the second takes alone."""
    sums = np.zeros((2, rows.shape[1]))
    values, weights = np.array(values, float), np.array(weights, float)
    _for_type(rows.dtype.char)[0](read_only(rows), values, sums[1], weights, sums[0])
    return sums


def gather(rows: Array, index: Index) -> Array:
    """These columns, as the rows of a new matrix."""
    out = np.empty((len(index), len(rows)))
    _for_type(rows.dtype.char)[1](
        read_only(rows), np.array(index, np.intp), np.ones(rows.shape[1]), out
    )
    return out
