"""The compiled kernel's sums of rows and its inverse factor, for real or complex numbers.

Vectors and rows are padded with zeros to whole tiles, so that no loop has a remainder.
"""

import math
from typing import Any

from bmp_cli.batch.compiled.kernel_io import TILE, Work
from bmp_cli.core.arrays import Array, Index
from bmp_cli.core.compiled.algebra import compiled, energy, inlined
from bmp_cli.core.compiled.lanes import (
    first_at_least,
    larger,
    largest,
    load,
    plus_multiple,
    squares,
    store,
    zeros,
)

MAX_AMPLIFICATION = 1e6  # of a row of the inverse factor, squared: keeps ten digits

STREAMS = 10  # rows that are read side by side; more defeat the processor's prefetcher
TOPS = 4  # lanes that hold the top score so far; more would take registers from the sums
NARROW = 16  # the tile of vectors that go by active atom


@compiled
def subtract(
    out: Array, table: Array, rows: Index, factors: Array, count: int, floor: float | None
) -> float:
    """out -= factors @ table[rows]. Returns the top score of `out`."""
    first = 0
    while True:
        top, end = zeros(out, TOPS), min(first + STREAMS, count)
        for start in range(0, len(out), TILE):
            tile = load(out, start, TILE)
            for p in range(first, end):
                tile = plus_multiple(tile, -factors[p], load(table[rows[p]], start, TILE))
            store(out, start, tile)
            top = larger(top, squares(tile, floor))
        if (first := end) == count:
            return math.sqrt(largest(top))


@compiled
def top_score(descent: Array, floor: float | None) -> float:
    top = zeros(descent, TOPS)
    for start in range(0, len(descent), TILE):
        top = larger(top, squares(load(descent, start, TILE), floor))
    return math.sqrt(largest(top))


@inlined
def subtract_one(out: Array, row: Array, factor: Any, floor: float | None) -> float:
    top = zeros(out, TOPS)
    for start in range(0, len(out), TILE):
        tile = plus_multiple(load(out, start, TILE), -factor, load(row, start, TILE))
        store(out, start, tile)
        top = larger(top, squares(tile, floor))
    return math.sqrt(largest(top))


@inlined
def first_reaching(descent: Array, score: float, floor: float | None) -> int:
    for start in range(0, len(descent), TILE):
        tile = squares(load(descent, start, TILE), floor)
        if first_at_least(larger(zeros(descent, TOPS), tile), score * score) < TOPS:
            return start + int(first_at_least(tile, score * score))
    return len(descent)


@inlined
def combine(out: Array, start: int, table: Array, factors: Array, first: int, end: int) -> None:
    """One narrow tile of factors[first:end] @ table[first:end]."""
    total = zeros(out, NARROW)
    for p in range(first, end):
        total = plus_multiple(total, factors[p], load(table[p], start, NARROW))
    store(out, start, total)


@inlined
def solve(work: Work, size: int) -> float:
    """Replace `step` by G^-1 step, and return their product."""
    for start in range(0, size, NARROW):
        combine(work.half, start, work.upper, work.step, 0, min(start + NARROW, size))
    for start in range(0, size, NARROW):
        combine(work.step, start, work.lower, work.half, start, size)
    return energy(work.half, size)


@inlined
def factorise(table: Array, work: Work, start: int, size: int) -> bool:
    """Extend the factor from `start` atoms to `size`, unless they are too close to dependent."""
    step, atom = work.step, work.atom
    for p in range(start, size):
        row = table[work.row[p]]
        for q in range(p):
            step[q] = row[atom[q]]
        remainder = row[atom[p]].real - solve(work, p)
        if not remainder * MAX_AMPLIFICATION > 1 + energy(step, p):
            return False
        step[p], pivot = -1, -1 / math.sqrt(remainder)
        for q in range(p + 1):
            work.lower[p, q] = entry = pivot * step[q]
            work.upper[q, p] = entry.conjugate()
    return True


@compiled
def measure(target: Array, atoms: Array, work: Work, size: int) -> float:
    """Compute the true residual, and return its squared norm."""
    residual = work.residual
    for i in range(len(target)):
        residual[i] = target[i]
    subtract(residual, atoms, work.row, work.coef, size, None)
    return energy(residual, len(target))
