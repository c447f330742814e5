"""Several dictionaries side by side."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from bmp_cli.core.arrays import Array, Index
from bmp_cli.core.grids import Shape
from bmp_cli.core.operators.base import Composite, Operator, storage_for


class UnionOperator(Composite):
    def __init__(self, parts: Sequence[Operator]) -> None:
        super().__init__(*parts)
        edges = [0, *accumulate(part.shape[1] for part in parts)]
        self.spans = [slice(*each) for each in pairwise(edges)]
        self.shape = parts[0].shape[0], edges[-1]
        self.storage = storage_for(self.shape[0])

    @property
    def bands(self) -> list[tuple[slice, Shape]]:
        return [
            (slice(span.start + band.start, span.start + band.stop), shape)
            for part, span in zip(self.parts, self.spans, strict=True)
            for band, shape in part.bands
        ]

    def forward(self, coef: Array) -> Array:
        signal = np.zeros((self.shape[0], *coef.shape[1:]), np.result_type(self.dtype, coef))
        for part, span in zip(self.parts, self.spans, strict=True):
            signal += part.forward(coef[span])
        return signal

    def adjoint(self, residual: Array) -> Array:
        return np.concatenate([part.adjoint(residual) for part in self.parts])

    def columns(self, index: Index) -> Array:
        atoms = np.empty((len(index), self.shape[0]), self.dtype)
        for part, span in zip(self.parts, self.spans, strict=True):
            inside = (span.start <= index) & (index < span.stop)
            atoms[inside] = part.dense_columns(index[inside] - span.start)
        return atoms

    def has_shifted_bands(self, grid: Shape) -> bool:
        return all(part.has_shifted_bands(grid) for part in self.parts)

    def squared_norms(self, weights: Array | None) -> Array:
        return np.concatenate([part.squared_norms(weights) for part in self.parts])
