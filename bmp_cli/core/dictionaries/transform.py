"""What the fast transforms share: a signal on a grid of one to three axes, flattened in C order."""

import math
from abc import abstractmethod
from typing import Any, Self

import numpy as np

from bmp_cli.core.arrays import Array, Index
from bmp_cli.core.dictionaries.spec import Term
from bmp_cli.core.grids import Shape, flattened
from bmp_cli.core.operators.base import Operator, blocks, storage_for, transform_cost


class Transform(Operator):
    dtype: np.dtype[Any] = np.dtype(np.float64)
    is_fast = True

    def __init__(self, grid: Shape, n_atoms: int) -> None:
        self.sides = grid  # of the signal
        self.axes = tuple(range(len(grid)))
        self.shape = math.prod(grid), n_atoms
        self.storage = storage_for(self.shape[0])

    @property
    def cost(self) -> int:
        return transform_cost(self.shape[1])

    def check_finite(self) -> None:
        """Nothing is stored, so nothing can be NaN."""

    def columns(self, index: Index) -> Array:
        atoms = np.empty((len(index), self.shape[0]), self.dtype)
        for part in blocks(len(index), self.shape[1]):
            atoms[part] = self._atoms(index[part])
        return atoms

    @abstractmethod
    def _atoms(self, index: Index) -> Array:
        """`columns`, for a block of bounded size that is not empty."""

    def _cropped_signal(self, padded: Array) -> Array:
        return flattened(padded[tuple(slice(side) for side in self.sides)], len(self.sides))


class Separable(Transform):
    """Its atoms are outer products, with `counts` frequencies along the axes."""

    def __init__(self, grid: Shape, counts: Shape) -> None:
        super().__init__(grid, math.prod(counts))
        self.grid = self.counts = counts
        self.is_orthonormal = counts == grid

    @classmethod
    def of(cls, term: Term) -> Self:
        return cls(term.shape, term.oversampled_shape())

    @abstractmethod
    def _factors(self, axis: int, frequencies: Index) -> Array:
        """A row of norm 1 for each frequency."""

    def _atoms(self, index: Index) -> Array:
        by_axis = enumerate(np.unravel_index(index, self.counts))
        first, *others = (self._factors(*each) for each in by_axis)
        for factor in others:
            first = (first[:, :, None] * factor[:, None, :]).reshape(len(index), -1)
        return first
