"""The product A D of a sensing matrix and a dictionary."""

import numpy as np

from bmp_cli.core.arrays import Array, Index, Sparse, squared
from bmp_cli.core.grids import Shape
from bmp_cli.core.operators.base import Composite, Operator, blocks, multiply, storage_for
from bmp_cli.core.operators.dense import DenseOperator
from bmp_cli.core.operators.fft import FFTOperator
from bmp_cli.core.operators.out_of_core import OutOfCore
from bmp_cli.core.operators.sparse import SparseOperator

MAX_NORMS_WORK = 2e9  # multiplications; beyond this, estimating the norms is better
WORTH_MULTIPLYING = 0.75  # of the factors' cost; a smaller saving would hardly repay the work
MOST_MEASURED_ATOMS = 256  # a product each for exact norms; estimates take 32, and then one an atom


class ProductOperator(Composite):
    def __init__(self, sensing: Operator, dictionary: Operator) -> None:
        super().__init__(sensing, dictionary)
        self.sensing = sensing
        self.dictionary = dictionary
        self.shape = sensing.shape[0], dictionary.shape[1]
        self.grid = dictionary.grid
        self.is_orthonormal = sensing.is_orthonormal and dictionary.is_orthonormal
        if isinstance(sensing, SparseOperator) and isinstance(dictionary, SparseOperator):
            self.storage = "sparse"
        elif "implicit" in (sensing.storage, dictionary.storage):
            self.storage = storage_for(self.shape[0])
        is_transform = not isinstance(dictionary, DenseOperator | SparseOperator)
        if is_transform and isinstance(sensing, SparseOperator):
            self.knows_norms &= sensing.is_mask or self.shape[1] * self.cost <= MAX_NORMS_WORK

    @property
    def bands(self) -> list[tuple[slice, Shape]]:
        return self.dictionary.bands

    def cheapest_form(self) -> Operator:
        """The product multiplied out, where that is smaller than its factors; else itself."""
        if isinstance(self.sensing, OutOfCore):
            return OutOfCoreProduct(self.sensing, self.dictionary).cheapest_form()
        if self.shape[0] * self.shape[1] > WORTH_MULTIPLYING * self.cost or not self.knows_norms:
            return self
        self.check_finite()  # afterwards a NaN could not be traced to its factor
        transposed = np.empty(self.shape[::-1], self.dtype)
        for part in self.column_blocks():
            transposed[part] = self.dense_columns(part)
        return DenseOperator(transposed.T, "A")

    def forward(self, coef: Array) -> Array:
        return self.sensing.forward(self.dictionary.forward(coef))

    def adjoint(self, residual: Array) -> Array:
        return self.dictionary.adjoint(self.sensing.adjoint(residual))

    def columns(self, index: Index) -> Array | Sparse:
        if self.storage == "sparse":
            assert isinstance(self.sensing, SparseOperator)
            return (self.dictionary.columns(index) @ self.sensing.matrix.T).tocsr()
        return np.ascontiguousarray(self.sensing.forward(self.dictionary.dense_columns(index).T).T)

    def squared_norms(self, weights: Array | None) -> Array:
        if weights is None and self.is_orthonormal:
            return np.ones(self.shape[1])
        if self.storage == "sparse":
            self.check_finite()  # a sparse product can skip a NaN
        if weights is None:
            weights = np.ones(self.shape[0])
        if self.sensing.is_mask:
            return self.dictionary.squared_norms(self.sensing.squared_norms(weights))
        if not isinstance(self.sensing, DenseOperator):
            return super().squared_norms(weights)
        norms = np.zeros(self.shape[1])  # by rows, which a fast transform makes cheap
        for part in blocks(self.shape[0], max(self.dictionary.shape)):
            rows = self.sensing.matrix[part].astype(self.sensing.dtype, copy=False)
            norms += squared(self.dictionary.adjoint(rows.conj().T)) @ weights[part]
        return norms

    def _column_entries(self) -> int:
        length = max(self.sensing.shape)
        if self.storage == "sparse":
            fill = self.sensing.cost / self.sensing.shape[1] * self.dictionary.cost / self.shape[1]
            length = min(length, int(fill) + 1)
        return length


class FastProduct(ProductOperator):
    """The FFT or a convolution times a dictionary, whose norms must cost few products."""

    def __init__(self, sensing: Operator, dictionary: Operator) -> None:
        super().__init__(sensing, dictionary)
        # A circular shift changes only the phases of a spectrum.
        is_fft = isinstance(sensing, FFTOperator)
        self._has_even_bands = is_fft and dictionary.has_shifted_bands(sensing.grid or ())
        self.knows_norms &= self._has_even_bands or self.shape[1] <= MOST_MEASURED_ATOMS
        is_stored = isinstance(dictionary, DenseOperator | SparseOperator)
        sizes = np.sqrt(dictionary.squared_norms(None)) if is_stored else 1.0
        # The scale of a matrix-free dictionary is unknown.
        self.rounding = sensing.rounding * sizes * dictionary.knows_norms

    def cheapest_form(self) -> Operator:
        return self

    def squared_norms(self, weights: Array | None) -> Array:
        if not self._has_even_bands:
            return super().squared_norms(weights)
        norms = np.empty(self.shape[1])
        for band, _ in self.bands:
            squares = squared(self.forward(np.eye(1, self.shape[1], band.start)[0]))
            norms[band] = squares.sum() if weights is None else squares @ weights
        return norms


class OutOfCoreProduct(ProductOperator):
    """Spends as few passes over A as the memory limit allows."""

    sensing: OutOfCore
    _column_passes = 0

    @property
    def extra_passes(self) -> int:
        return super().extra_passes + self._column_passes

    def cheapest_form(self) -> Operator:
        if self.shape[0] * self.shape[1] > self.sensing.working_entries:
            return self
        with np.errstate(over="ignore", invalid="ignore"):
            transposed = self.sensing.times(self.dictionary)
        if not np.isfinite(transposed).all():
            self.check_finite()
        return DenseOperator(transposed.T, "A")

    def columns(self, index: Index) -> Array:
        sensing = self.sensing
        if self.dictionary.storage == "sparse":
            atoms: Sparse = self.dictionary.columns(index)
            used = np.unique(atoms.indices).astype(np.intp)
            if len(used) * self.shape[0] <= sensing.working_entries:
                return multiply(atoms[:, used], sensing.dense_columns(used))
        block = np.empty((len(index), self.shape[0]), self.dtype)
        for part in blocks(len(index), max(sensing.shape), sensing.working_entries):
            block[part] = sensing.forward(self.dictionary.dense_columns(index[part]).T).T
            self._column_passes += 1
        return block

    def squared_norms(self, weights: Array | None) -> Array:
        return self.sensing.product_norms(self.dictionary, weights)
