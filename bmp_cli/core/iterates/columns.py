"""A few atoms of the design, held in the form that suits the operator."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from bmp_cli.core.arrays import NO_ATOMS, Array, Index, Sparse, full_vector, grown, scale_rows
from bmp_cli.core.operators.dense import column_sums
from bmp_cli.core.problem.design import Design


class Columns(ABC):
    """Atoms in numbered slots; `index[slot]` is the atom's column in the design."""

    def __init__(self, design: Design, dtype: np.dtype[Any]) -> None:
        self.design = design
        self.dtype = dtype
        self.index: Index = NO_ATOMS

    def __len__(self) -> int:
        return len(self.index)

    def renew(self, kept: Index, fresh: Index) -> None:
        """Move the `kept` slots to the front, in that order, and put `fresh` atoms after them."""
        self._store(kept, fresh)
        self.index = np.concatenate([self.index[kept], fresh])

    @abstractmethod
    def _store(self, kept: Index, fresh: Index) -> None: ...

    @abstractmethod
    def combine(self, coef: Array) -> Array:
        """The sum of the atoms, each times its coefficient."""

    @abstractmethod
    def correlate(self, values: Array) -> Array:
        """The inner product of each atom with `values`."""

    @abstractmethod
    def gram(self, slots: Index | slice, end: int | None = None) -> Array:
        """A row for each of `slots`: `correlate` of that atom, up to the slot `end`."""

    @abstractmethod
    def weighted_gram(self, slots: Index, weights: Array) -> Array:
        """The inner products of these real atoms with each other, under weights of 0 or more."""

    @abstractmethod
    def weighted_norms(self, weights: Array) -> Array:
        """The diagonal of `weighted_gram`, for all slots."""

    def entries(self, extra: Array | None = None) -> tuple[Array, Array | None, Array | None]:
        """The real atoms and any `extra` one, but for a constant, as the arrays of a CSR matrix.

        For a dense matrix only the first is given.
        """
        raise NotImplementedError

    def atom(self, slot: int) -> Array:
        unit = np.zeros(len(self), self.dtype)
        unit[slot] = 1
        return self.combine(unit)


class DenseColumns(Columns):
    """One contiguous row an atom, in a buffer that is reused from scan to scan."""

    def __init__(self, design: Design, dtype: np.dtype[Any]) -> None:
        super().__init__(design, dtype)
        self._buffer = np.empty((0, design.rows.count), dtype)
        self._atoms = self._buffer

    def _store(self, kept: Index, fresh: Index) -> None:
        start, end = len(kept), len(kept) + len(fresh)
        settled = unmoved_prefix(kept)
        self._buffer[settled:start] = self._buffer.take(kept[settled:], axis=0)
        if end > len(self._buffer):
            length = self.design.rows.count
            self._buffer = grown(self._buffer, (capacity_for(end), length), (start, length))
        if len(fresh):
            self.design.atoms(fresh, out=self._buffer[start:end])
        self._atoms = self._buffer[:end]

    def combine(self, coef: Array) -> Array:
        return self._atoms.T @ coef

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

    def atom(self, slot: int) -> Array:
        atom: Array = self._atoms[slot]
        return atom


class SparseColumns(Columns):
    """Sparse rows; centring, which would fill them, is kept as a correction of rank one."""

    def __init__(self, design: Design, dtype: np.dtype[Any]) -> None:
        from scipy import sparse

        super().__init__(design, dtype)
        self._atoms: Sparse = sparse.csr_array((0, design.rows.count), dtype=dtype)
        self._transposed: Sparse = self._atoms.T
        self._offsets = np.empty(0, dtype)

    def _store(self, kept: Index, fresh: Index) -> None:
        from scipy import sparse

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

    def atom(self, slot: int) -> Array:
        atoms, constant = self._atoms, self.design.rows.constant
        entries = slice(atoms.indptr[slot], atoms.indptr[slot + 1])
        atom = np.zeros(atoms.shape[1], self.dtype)
        atom[atoms.indices[entries]] = atoms.data[entries]
        return atom if constant is None else atom - self._offsets[slot] * constant


class ImplicitColumns(Columns):
    """Holds nothing: each use is one fast transform."""

    def _store(self, kept: Index, fresh: Index) -> None:
        """There is only the index."""

    def combine(self, coef: Array) -> Array:
        design = self.design
        if not coef.any():
            return np.zeros((design.rows.count, *coef.shape[1:]), self.dtype)
        design.scans += 1
        scaled = scale_rows(design.inverse_scales[self.index], coef)
        full = full_vector(self.index, scaled, design.shape[1])
        return design.rows.apply(design.operator.forward(full)).astype(self.dtype, copy=False)

    def correlate(self, values: Array) -> Array:
        design = self.design
        if not len(self):
            return np.zeros((0, *values.shape[1:]), self.dtype)
        design.scans += 1
        products = design.operator.adjoint(design.rows.adjoint(values))[self.index]
        return scale_rows(design.inverse_scales[self.index], products)

    def gram(self, slots: Index | slice, end: int | None = None) -> Array:
        rows = [self.correlate(self.atom(slot)) for slot in np.arange(len(self))[slots]]
        return np.array(rows).reshape(len(rows), len(self))[:, :end]

    def weighted_gram(self, slots: Index, weights: Array) -> Array:
        rows = [self.correlate(weights * self.atom(slot))[slots] for slot in slots]
        return np.array(rows).reshape(len(slots), len(slots))

    def weighted_norms(self, weights: Array) -> Array:
        return np.array([weights @ self.atom(slot) ** 2 for slot in range(len(self))])


STORES: dict[str, type[Columns]] = {
    "dense": DenseColumns,
    "sparse": SparseColumns,
    "implicit": ImplicitColumns,
}


def empty_columns(design: Design, dtype: np.dtype[Any]) -> Columns:
    return STORES[design.operator.storage](design, dtype)


def unmoved_prefix(kept: Index) -> int:
    """How many of the leading slots keep their place in a renewal."""
    moved = (kept != np.arange(len(kept))).nonzero()[0]
    return int(moved[0]) if len(moved) else len(kept)


def capacity_for(size: int) -> int:
    """A capacity for `size` items that makes repeated growth cheap; more would only cost memory."""
    return max(192, size + size // 2)
