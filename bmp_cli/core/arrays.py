"""Array types and the few numeric helpers that the whole core shares."""

import math
import sys
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]  # float64 or complex128
Index: TypeAlias = NDArray[np.intp]
Sparse: TypeAlias = Any  # a SciPy sparse array; SciPy is too slow to import for a type

EPS = sys.float_info.epsilon
# For longer vectors BLAS wakes its threads, which on a busy machine costs more than a transform.
MOST_FOR_BLAS = 10_000
SMALLEST_SQUARE = 1e-280  # a smaller sum of squares may have lost terms to underflow
TIED = 1 - 1e-9  # scores this close are equal: well above rounding, and below any real lead
NO_ATOMS: Index = np.empty(0, np.intp)


def is_sparse(value: object) -> bool:
    module = sys.modules.get("scipy.sparse")
    return module is not None and bool(module.issparse(value))


def inner(a: Array, b: Array) -> float:
    """The real inner product, over all entries."""
    if a.size > MOST_FOR_BLAS and a.dtype == b.dtype:
        return float(np.einsum("i,i", _as_reals(a), _as_reals(b)))
    if a.ndim == 1:  # half the call overhead of vdot, which counts on short vectors
        return float(a.conj().dot(b).real)
    return float(np.vdot(a, b).real)


def _as_reals(a: Array) -> Array:
    return np.ascontiguousarray(a).reshape(-1).view(a.real.dtype)


def norm(a: Array) -> float:
    """Safe for entries whose squares would overflow or vanish, as gradients of high powers do."""
    square = inner(a, a) if a.size > MOST_FOR_BLAS else np.vdot(a, a).real.item()
    if SMALLEST_SQUARE < square < math.inf or not a.any():
        return math.sqrt(square)
    peak = float(np.abs(a).max())
    return peak * math.sqrt(inner(a / peak, a / peak)) if peak < math.inf else peak


def squared(a: Array) -> Array:
    result: Array = a.real**2 + a.imag**2 if a.dtype.kind == "c" else a * a
    return result


def row_energy(a: Array) -> Array:
    """The squared size of each entry of a vector, or of each row of a matrix."""
    result: Array = squared(a) if a.ndim == 1 else np.vecdot(a, a).real
    return result


def scale_rows(factors: Array, a: Array) -> Array:
    result: Array = factors * a if a.ndim == 1 else factors[:, None] * a
    return result


def largest(scores: Array, count: int) -> Index:
    """The positions of the `count` largest scores, in ascending order of position."""
    if count >= len(scores):
        return np.arange(len(scores))
    if count <= 1:
        return np.array([scores.argmax()]) if count == 1 else NO_ATOMS
    positions = scores.argpartition(-count)[-count:]
    positions.sort()
    return positions


def support_of(coef: Array) -> Index:
    """The non-zero entries of a vector, or the rows of a matrix that have one."""
    is_used = coef != 0  # several times as fast to search as the floats themselves
    return np.flatnonzero(is_used if coef.ndim == 1 else is_used.any(axis=1))


def full_vector(support: Index, values: Array, length: int) -> Array:
    coef = np.zeros((length, *values.shape[1:]), values.dtype)
    coef[support] = values
    return coef


def grown(buffer: Array, shape: tuple[int, ...], used: tuple[int, ...]) -> Array:
    """A buffer of `shape` that starts with the used corner of the old one."""
    larger = np.empty(shape, buffer.dtype)
    corner = tuple(slice(size) for size in used)
    larger[corner] = buffer[corner]
    return larger
