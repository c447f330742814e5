"""A few atoms of the design, held in the form that suits the operator."""

from typing import Any

import numpy as np

from bmp_cli.core.arrays import NO_ATOMS, Array, Index, Sparse, full_vector, grown, support_of
from bmp_cli.core.operators.dense import column_sums
from bmp_cli.core.problem.design import Design


class Columns:
    """Atoms in numbered slots; `index[slot]` is the atom's column in the design.

    This class holds only the index, so each use is one fast transform. Its subclasses hold more.
    """

    def __init__(self, design: Design, dtype: np.dtype[Any]) -> None:
        self.design = design
        self.dtype = dtype
        self.index: Index = NO_ATOMS

    def __len__(self) -> int:
        return len(self.index)

    def renew(self, kept: Index, fresh: Index) -> None:
        """Move the `kept` slots to the front, in that order, and put `fresh` atoms after them."""
        self.index = np.concatenate([self.index[kept], fresh])

    def combine(self, coef: Array) -> Array:
        """The sum of the atoms, each times its coefficient."""
        if not coef.any():
            return np.zeros((self.design.rows.count, *coef.shape[1:]), self.dtype)
        full = full_vector(self.index, coef, self.design.shape[1])
        return self.design.forward(full).astype(self.dtype, copy=False)

    def correlate(self, values: Array) -> Array:
        """The inner product of each atom with `values`."""
        if not len(self):
            return np.zeros((0, *values.shape[1:]), self.dtype)
        return self.design.adjoint(values)[self.index]

    def gram(self, slots: Index | slice, end: int | None = None) -> Array:
        """A row for each of `slots`: `correlate` of that atom, up to the slot `end`."""
        rows = [self.correlate(self.atom(slot)) for slot in np.arange(len(self))[slots]]
        return np.array(rows).reshape(len(rows), len(self))[:, :end]

    def weighted_gram(self, slots: Index, weights: Array) -> Array:
        """The inner products of these real atoms with each other, under weights of 0 or more."""
        rows = [self.correlate(weights * self.atom(slot))[slots] for slot in slots]
        return np.array(rows).reshape(len(slots), len(slots))

    def weighted_norms(self, weights: Array) -> Array:
        """The diagonal of `weighted_gram`, for all slots."""
        return np.array([weights @ self.atom(slot) ** 2 for slot in range(len(self))])

    def entries(self, extra: Array | None = None) -> tuple[Array, Array | None, Array | None]:
        """The real atoms and any `extra` one, but for a constant, as the arrays of a CSR matrix.

        For a dense matrix only the first is given.
        """
        raise NotImplementedError

    def atom(self, slot: int) -> Array:
        return self.combine(np.eye(1, len(self), slot, self.dtype)[0])

    def with_constant(self, slots: Index) -> Array:
        """These atoms as the columns of a dense matrix, and then any intercept's."""
        atoms = self.combine(full_vector(slots, np.eye(len(slots)), len(self)))
        constant = self.design.rows.constant
        return atoms if constant is None else np.column_stack([atoms, constant])


class DenseColumns(Columns):
    """One contiguous row an atom, in a buffer that is reused from scan to scan."""

    def __init__(self, design: Design, dtype: np.dtype[Any]) -> None:
        super().__init__(design, dtype)
        self._buffer = np.empty((0, design.rows.count), dtype)
        self._atoms = self._buffer

    def renew(self, kept: Index, fresh: Index) -> None:
        super().renew(kept, fresh)
        start, end, length = len(kept), len(self), self.design.rows.count
        settled = unmoved_prefix(kept)
        self._buffer[settled:start] = self._buffer.take(kept[settled:], axis=0)
        if end > len(self._buffer):
            self._buffer = grown(self._buffer, (capacity_for(end), length), (start, length))
        if len(fresh):
            self.design.atoms(fresh, out=self._buffer[start:end])
        self._atoms = self._buffer[:end]

    def combine(self, coef: Array) -> Array:
        return combination(self._atoms, coef)

    def correlate(self, values: Array) -> Array:
        return (self._atoms @ values.conj()).conj()

    def gram(self, slots: Index | slice, end: int | None = None) -> Array:
        return (self._atoms[:end] @ self._atoms[slots].conj().T).conj().T

    def weighted_gram(self, slots: Index, weights: Array) -> Array:
        chosen = self._atoms.take(slots, axis=0)
        chosen *= np.sqrt(weights)
        return chosen @ chosen.T

    def weighted_norms(self, weights: Array) -> Array:
        return column_sums(self._atoms.T, weights, None)[0]

    def entries(self, extra: Array | None = None) -> tuple[Array, None, None]:
        return self._atoms if extra is None else np.vstack([self._atoms, extra]), None, None


class SparseColumns(Columns):
    """Sparse rows; centring, which would fill them, is kept as a correction of rank one."""

    def __init__(self, design: Design, dtype: np.dtype[Any]) -> None:
        from scipy import sparse

        super().__init__(design, dtype)
        self._atoms: Sparse = sparse.csr_array((0, design.rows.count), dtype=dtype)
        self._transposed: Sparse = self._atoms.T
        self._offsets = np.empty(0, dtype)

    def renew(self, kept: Index, fresh: Index) -> None:
        from scipy import sparse

        super().renew(kept, fresh)
        atoms, offsets = self._fetch(fresh)
        self._atoms = sparse.vstack([self._atoms[kept], atoms], format="csr", dtype=self.dtype)
        self._transposed = self._atoms.T
        self._offsets = np.concatenate([self._offsets[kept], offsets])

    def _fetch(self, index: Index) -> tuple[Sparse, Array]:
        from scipy import sparse

        design, rows = self.design, self.design.rows
        atoms: Sparse = design.operator.columns(index)
        if rows.kept is not None:
            atoms = atoms[:, rows.kept]
        if rows.root_weights is not None:
            atoms.data *= rows.root_weights[atoms.indices]
        atoms.data *= np.repeat(design.inverse_scales[index], np.diff(atoms.indptr))
        if design.offsets is None:
            return atoms, np.zeros(len(index))
        offsets = design.offsets[index] * design.inverse_scales[index]
        # Where the mean outweighs the rest, the correction would cancel; such atoms are mostly
        # non-zero anyway, so they are centred outright.
        full = np.abs(offsets) > 1
        if full.any():
            atoms = sparse.vstack([atoms[~full], design.atoms(index[full])], format="csr")
            atoms = sparse.csr_array(atoms)[np.argsort(np.argsort(full, kind="stable"))]
            offsets[full] = 0
        return atoms, offsets

    def combine(self, coef: Array) -> Array:
        values: Array = self._transposed @ coef
        if (constant := self.design.rows.constant) is not None:
            values -= np.multiply.outer(constant, self._offsets @ coef)
        return values

    def correlate(self, values: Array) -> Array:
        products: Array = self._atoms @ self.design.rows.centre(values).conj()
        return products.conj()

    def gram(self, slots: Index | slice, end: int | None = None) -> Array:
        gram: Array = (self._atoms[slots] @ self._transposed.conj()).toarray(order="C")
        if self.design.rows.constant is not None:
            gram -= np.outer(self._offsets[slots], self._offsets.conj())
        return gram[:, :end]

    def weighted_gram(self, slots: Index, weights: Array) -> Array:
        chosen = self._atoms[slots]
        weighted = chosen.copy()
        weighted.data *= weights[weighted.indices]
        gram: Array = (weighted @ chosen.T).toarray(order="C")
        if (constant := self.design.rows.constant) is not None:
            overlaps, offsets = weighted @ constant, self._offsets[slots]
            gram -= np.outer(offsets, overlaps - (constant**2 @ weights) * offsets)
            gram -= np.outer(overlaps, offsets)
        return gram

    def weighted_norms(self, weights: Array) -> Array:
        norms: Array = self._atoms.power(2) @ weights
        if (constant := self.design.rows.constant) is not None:
            overlaps = self._atoms @ (weights * constant)
            norms -= self._offsets * (2 * overlaps - (constant**2 @ weights) * self._offsets)
        return norms

    def entries(self, extra: Array | None = None) -> tuple[Array, Array, Array]:
        from scipy import sparse

        atoms = self._atoms if extra is None else sparse.vstack([self._atoms, extra[None]], "csr")
        return atoms.data, atoms.indices.astype(np.int32, copy=False), atoms.indptr.astype(np.int64)


def empty_columns(design: Design, dtype: np.dtype[Any]) -> Columns:
    kinds = {"dense": DenseColumns, "sparse": SparseColumns, "implicit": Columns}
    return kinds[design.operator.storage](design, dtype)


def combination(rows: Array, coef: Array) -> Array:
    """The sum of the rows, each times its coefficient. Many steps move just one."""
    used = support_of(coef)
    return rows[used].T @ coef[used] if len(used) == 1 else rows.T @ coef


def unmoved_prefix(kept: Index) -> int:
    """How many of the leading slots keep their place in a renewal."""
    moved = (kept != np.arange(len(kept))).nonzero()[0]
    return int(moved[0]) if len(moved) else len(kept)


def capacity_for(size: int) -> int:
    """A capacity for `size` items that makes repeated growth cheap; more would only cost memory."""
    return max(192, size + size // 2)
