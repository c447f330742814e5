"""The compiled kernel's loops over vectors and its inverse factor, for real or complex numbers."""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from bmp_cli.batch.compiled.kernel_io import Work
from bmp_cli.core.arrays import Array, Index

Function = TypeVar("Function", bound=Callable[..., Any])

MAX_AMPLIFICATION = 1e6  # of a row of the inverse factor, squared: keeps ten digits

OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
# A wrapper for callers in Python takes longer to compile than most bodies.
_INTERNAL: dict[str, Any] = OPTIONS | {"no_cpython_wrapper": True}


def compiled(function: Function) -> Function:
    """For compiled callers only."""
    return cast(Function, numba.njit(**_INTERNAL)(function))


def inlined(function: Function) -> Function:
    """For a function that does less work than it takes to pass its arguments."""
    return cast(Function, numba.njit(forceinline=True, **_INTERNAL)(function))


@inlined
def square(value: Any) -> Any:
    return value.real * value.real + value.imag * value.imag


@inlined
def dot(a: Array, b: Array, count: int) -> Any:
    total = a.dtype.type(0)
    for i in range(count):
        total += a[i].conjugate() * b[i]
    return total


@inlined
def energy(a: Array, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += square(a[i])
    return total


@compiled
def subtract(out: Array, table: Array, rows: Index, factors: Array, count: int) -> None:
    """out -= factors @ table[rows], four rows at a time to save passes over `out`."""
    whole = count & -4
    for p in range(0, whole, 4):
        a, b, c, d = rows[p], rows[p + 1], rows[p + 2], rows[p + 3]
        fa, fb, fc, fd = factors[p], factors[p + 1], factors[p + 2], factors[p + 3]
        for j in range(len(out)):
            out[j] -= fa * table[a, j] + fb * table[b, j] + fc * table[c, j] + fd * table[d, j]
    if count & 2:
        a, b, fa, fb = rows[whole], rows[whole + 1], factors[whole], factors[whole + 1]
        for j in range(len(out)):
            out[j] -= fa * table[a, j] + fb * table[b, j]
    if count & 1:
        a, fa = rows[count - 1], factors[count - 1]
        for j in range(len(out)):
            out[j] -= fa * table[a, j]


@inlined
def _rank(value: Any, floor: float | None) -> int:
    """The bits of its squared score. They order as doubles do, and their maximum vectorises."""
    if floor is not None and value.real < floor:
        return 0
    return np.float64(square(value)).view(np.int64)  # type: ignore[return-value]


@inlined
def _score(rank: int) -> float:
    return math.sqrt(np.int64(rank).view(np.float64))


@compiled
def top_score(descent: Array, floor: float | None) -> float:
    top = 0
    for j in range(len(descent)):
        rank = _rank(descent[j], floor)
        top = rank if rank > top else top
    return _score(top)


@inlined
def subtract_one(descent: Array, row: Array, factor: Any, floor: float | None) -> float:
    """descent -= factor * row, and the new top score from the same pass."""
    top = 0
    for j in range(len(descent)):
        descent[j] -= factor * row[j]
        rank = _rank(descent[j], floor)
        top = rank if rank > top else top
    return _score(top)


@inlined
def first_reaching(descent: Array, score: float, floor: float | None) -> int:
    first, least = len(descent), _rank(score, None)
    for j in range(len(descent)):
        place = j if _rank(descent[j], floor) >= least else len(descent)
        first = place if place < first else first
    return first


@compiled
def solve(factor: Array, step: Array, half: Array, size: int) -> float:
    """Replace `step` by G^-1 step, and return their product."""
    product = 0.0
    for p in range(size):
        total = half.dtype.type(0)
        for q in range(p + 1):
            total += factor[p, q] * step[q]
        half[p] = total
        product += square(total)
    for p in range(size):
        step[p], total = 0, half[p]
        for q in range(p + 1):
            step[q] += total * factor[p, q].conjugate()
    return product


@inlined
def factorise(table: Array, work: Work, start: int, size: int) -> bool:
    """Extend the factor from `start` atoms to `size`, unless they are too close to dependent."""
    factor, step, atom = work.factor, work.step, work.atom
    for p in range(start, size):
        row = work.row[p]
        for q in range(p):
            step[q] = table[row, atom[q]]
        remainder = table[row, atom[p]].real - solve(factor, step, work.half, p)
        if not remainder * MAX_AMPLIFICATION > 1 + energy(step, p):
            return False
        factor[p, p] = pivot = 1 / math.sqrt(remainder)
        for q in range(p):
            factor[p, q] = -pivot * step[q].conjugate()
    return True


@inlined
def measure(target: Array, atoms: Array, work: Work, size: int) -> float:
    """Compute the true residual, and return its squared norm."""
    residual = work.residual
    for i in range(len(target)):
        residual[i] = target[i]
    subtract(residual, atoms, work.row, work.coef, size)
    return energy(residual, len(target))
