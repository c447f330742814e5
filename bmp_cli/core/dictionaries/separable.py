"""What cosines and exponentials share: each atom is an outer product of a wave along each axis."""

import math
from abc import abstractmethod
from typing import Self

import numpy as np

from bmp_cli.core.arrays import Array, Index
from bmp_cli.core.dictionaries.spec import Term
from bmp_cli.core.grids import Shape
from bmp_cli.core.operators.base import Transform


class Separable(Transform):
    """The signal has these `sides`, and `grid` counts the frequencies along each."""

    grid: Shape

    def __init__(self, sides: Shape, grid: Shape) -> None:
        super().__init__(math.prod(sides), math.prod(grid))
        self.sides, self.grid, self.axes = sides, grid, tuple(range(len(sides)))
        self.is_orthonormal = grid == sides

    @classmethod
    def of(cls, term: Term, sides: Shape) -> Self:
        return cls(sides, term.oversampled(sides))

    @abstractmethod
    def _factors(self, axis: int, frequencies: Index) -> Array:
        """A row of norm 1 for each frequency."""

    def _few_columns(self, index: Index) -> Array:
        by_axis = enumerate(np.unravel_index(index, self.grid))
        first, *others = (self._factors(*each) for each in by_axis)
        for factor in others:
            first = (first[:, :, None] * factor[:, None, :]).reshape(len(index), -1)
        return first
