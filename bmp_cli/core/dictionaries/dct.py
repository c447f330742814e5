"""The DCT-II. An overcomplete set is the start of a longer basis, normalised again."""

from functools import reduce

import numpy as np

from bmp_cli.core.arrays import Array, Index, scale_rows
from bmp_cli.core.dictionaries.cosines import Cosines
from bmp_cli.core.dictionaries.spec import Dictionary, Shape
from bmp_cli.core.dictionaries.transform import Separable, flattened, on_grid


class CosineTransform(Separable):
    def __init__(self, grid: Shape, counts: Shape) -> None:
        super().__init__(grid, counts)
        self._cosines = [Cosines(*each) for each in zip(grid, counts, strict=True)]
        self._squares = [_unweighted_squares(each) for each in self._cosines]
        self._gains: Array | None = None  # make up for the cropping
        if counts != grid:
            ratios = map(np.divide, map(_basis_squares, counts), self._squares)
            self._gains = np.sqrt(reduce(np.kron, ratios))

    def forward(self, coef: Array) -> Array:
        from scipy import fft

        if self._gains is not None:
            coef = scale_rows(self._gains, coef)
        padded = fft.idctn(on_grid(coef, self.counts), axes=self.axes, norm="ortho")
        return self._cropped_signal(padded)

    def adjoint(self, residual: Array) -> Array:
        from scipy import fft

        spectrum = fft.dctn(on_grid(residual, self.grid), 2, self.counts, self.axes, norm="ortho")
        coef = flattened(spectrum, len(self.axes))
        return coef if self._gains is None else scale_rows(self._gains, coef)

    def squared_norms(self, weights: Array | None) -> Array:
        if weights is None:
            return np.ones(self.shape[1])
        norms = on_grid(weights, self.grid)
        for cosines, squares in zip(self._cosines, self._squares, strict=True):
            # Each transposition brings the next axis to the front; the last restores the order.
            norms = cosines.squared_norms(norms.reshape(cosines.length, -1)).T / squares
        return norms.ravel()

    def _factors(self, axis: int, frequencies: Index) -> Array:
        values = self._cosines[axis].values(frequencies, np.arange(self.grid[axis]))
        values /= np.sqrt(self._squares[axis][frequencies, None])
        return values


def _basis_squares(count: int) -> Array:
    """The squared norms of the cosines when none is cropped."""
    squares = np.full(count, count / 2)
    squares[0] = count
    return squares


def _unweighted_squares(cosines: Cosines) -> Array:
    if cosines.count == cosines.length:
        return _basis_squares(cosines.count)
    return cosines.squared_norms(np.ones((cosines.length, 1))).ravel()


DCT = Dictionary(
    name="dct",
    usage="dct[:OVERSAMPLE][:ROWSxCOLUMNS]",
    summary="Cosines (DCT-II), for smooth or oscillating signals and image patches",
    build=CosineTransform.of,
    keys=("oversample",),
)
