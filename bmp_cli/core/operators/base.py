"""What every linear map provides."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, Literal

import numpy as np

from bmp_cli.core.arrays import Array, Index, Sparse, squared
from bmp_cli.core.grids import Shape

Storage = Literal["dense", "sparse", "implicit"]

BLOCK_ENTRIES = 1 << 21  # 16 MB of float64: bounds the temporaries of block-wise passes
LONGEST_HELD = 1 << 15  # longer columns of a fast operator are recomputed, not stored
TRANSFORM_ROUNDING = 1e-13  # of its gain; well above its error, and below any usable column


def storage_for(length: int) -> Storage:
    """For the columns of a fast operator."""
    return "implicit" if length > LONGEST_HELD else "dense"


def transform_cost(length: int) -> int:
    """In the multiplications of a dense product that take about as long."""
    return round(4 * length * max(1.0, math.log2(length)))


class Operator(ABC):
    """An m x n linear map. Its products take a vector, or a matrix of column vectors."""

    shape: tuple[int, int]
    dtype: np.dtype[Any]
    storage: Storage = "dense"  # how a working set should hold this operator's columns
    grid: Shape | None = None  # the shape on which its coefficients lie, if that is known
    signals = 1  # that it takes end to end, as one
    is_fast = False  # a product costs far less than one with its matrix would
    is_opaque = False  # it is known only by its products, and may hold any matrix
    is_storable = True  # it may be multiplied out into a matrix, where that is cheaper
    rounding: float | Array = 0.0  # a column with a norm under this is zero but for rounding
    is_orthonormal = False  # known to be a square matrix with orthonormal columns
    is_real_linear = False  # its rows are the real and then the imaginary parts of m / 2 samples
    knows_norms = True  # `squared_norms` is affordable; if not, the design estimates them
    is_mask = False  # each row is known to take at most one of the coefficients
    is_local = False  # each sample draws on the pixels around its own place
    field_of_view: Array | None = None  # on `grid`: the pixels that a picture may have
    density_weights: Array | None = None  # that make up for samples which crowd together
    working_entries = 1 << 62  # the size of an array that its users may allocate within a limit

    @property
    def bands(self) -> list[tuple[slice, Shape]]:
        """Runs of atoms of one kind, such as a wavelet's, with the grid on which each run lies."""
        return [(slice(0, self.shape[1]), self.grid or self.shape[1:])]

    @property
    def extra_passes(self) -> int:
        """Over the whole operator, made so far just to fetch columns."""
        return 0

    @cached_property
    def cost(self) -> int:
        """Roughly the multiplications in one product."""
        return self.shape[0] * self.shape[1]

    @abstractmethod
    def forward(self, coef: Array) -> Array: ...

    @abstractmethod
    def adjoint(self, residual: Array) -> Array: ...

    @abstractmethod
    def columns(self, index: Index) -> Array | Sparse:
        """The chosen columns as the rows of a new matrix, which is CSR if `storage` is sparse."""

    @abstractmethod
    def check_finite(self) -> None:
        """Raise an InputError that names a NaN or infinite entry, if there is one."""

    def squared_norms(self, weights: Array | None) -> Array:
        """For each column j, the sum over rows i of weights[i] |a_ij|^2."""
        weights = np.ones(self.shape[0]) if weights is None else weights
        norms = np.empty(self.shape[1])
        for part in self.column_blocks():
            block = self.columns(part)
            squares = squared(block) if isinstance(block, np.ndarray) else abs(block).power(2)
            norms[part] = squares @ weights
        return norms

    def cheapest_form(self) -> "Operator":
        """The same map, after any work that makes its products cheaper."""
        return self

    def norms_and_adjoint(self, weights: Array | None, values: Array) -> tuple[Array, Array | None]:
        """`squared_norms`, and `adjoint(values)` if the same pass can give it."""
        return self.squared_norms(weights), None

    def has_shifted_bands(self, grid: Shape) -> bool:
        """Whether the atoms of each band are circular shifts of each other on `grid`."""
        return False

    def dense_columns(self, index: Index) -> Array:
        block = self.columns(index)
        rows: Array = block if isinstance(block, np.ndarray) else block.toarray()
        return rows

    def column_blocks(self) -> Iterator[Index]:
        """All columns, as many at a time as fit in a bounded temporary."""
        for part in blocks(self.shape[1], self._column_entries()):
            yield np.arange(part.start, part.stop)

    def _column_entries(self) -> int:
        """That it takes to make one."""
        return self.shape[0]


class Transform(Operator):
    """A fast operator, which is computed and not stored."""

    dtype = np.dtype(float)
    is_fast = True

    def __init__(self, rows: int, columns: int) -> None:
        self.shape, self.storage = (rows, columns), storage_for(rows)
        self.cost = transform_cost(max(rows, columns))

    def check_finite(self) -> None:
        """What it was built from has been checked."""

    def columns(self, index: Index) -> Array:
        block = np.empty((len(index), self.shape[0]), self.dtype)
        for part in blocks(len(index), self.shape[1]):
            block[part] = self._few_columns(index[part])
        return block

    def _few_columns(self, index: Index) -> Array:
        """At least one, and no more than fit in a bounded temporary."""
        units = np.zeros((len(index), self.shape[1]))
        units[np.arange(len(index)), index] = 1
        return self.forward(units.T).T


class VectorTransform(Transform):
    """Known only by its products with one vector at a time, which may come out in any shape."""

    knows_norms = False

    @abstractmethod
    def measure(self, coef: Array) -> Array: ...

    @abstractmethod
    def project_back(self, samples: Array) -> Array: ...

    def forward(self, coef: Array) -> Array:
        return self._each(self.measure, coef, self.shape[0])

    def adjoint(self, residual: Array) -> Array:
        return self._each(self.project_back, residual, self.shape[1])

    def _each(self, product: Callable[[Array], Array], vectors: Array, length: int) -> Array:
        if vectors.dtype.kind == "c" and self.dtype.kind != "c":
            real, imaginary = (self._each(product, x, length) for x in (vectors.real, vectors.imag))
            return real + 1j * imaginary
        if vectors.ndim == 1 or vectors.shape[1] == 1:
            return product(vectors.ravel()).reshape(length, *vectors.shape[1:])
        return np.array([product(each).ravel() for each in vectors.T]).reshape(-1, length).T


class Composite(Operator):
    """Made of other operators, whose limits and traits it takes on."""

    def __init__(self, *parts: Operator) -> None:
        self.parts = parts
        self.dtype = np.result_type(*(part.dtype for part in parts))
        self.knows_norms = all(part.knows_norms for part in parts)
        self.is_fast = all(part.is_fast for part in parts)
        self.is_opaque = any(part.is_opaque for part in parts)
        self.is_storable = all(part.is_storable for part in parts)
        self.working_entries = min(part.working_entries for part in parts)
        self.cost = sum(part.cost for part in parts)

    @property
    def extra_passes(self) -> int:
        return sum(part.extra_passes for part in self.parts)

    def check_finite(self) -> None:
        for part in self.parts:
            part.check_finite()


def blocks(count: int, entries_each: int, entries: int = BLOCK_ENTRIES) -> Iterator[slice]:
    """Cut `count` items into slices that each fit in a bounded temporary."""
    size = max(1, entries // max(1, entries_each))
    for start in range(0, count, size):
        yield slice(start, min(start + size, count))


def multiply(matrix: Array | Sparse, vectors: Array) -> Array:
    """matrix @ vectors, without the complex copy of a real matrix that NumPy would make."""
    result: Array
    if vectors.dtype.kind == "c" and matrix.dtype.kind != "c":
        result = matrix @ vectors.real.copy() + 1j * (matrix @ vectors.imag.copy())
    else:
        result = matrix @ vectors
    return result
