"""The DCT-II. An overcomplete set is the start of a longer basis, normalised again."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from bmp_cli.core.arrays import Array, Index, scale_rows
from bmp_cli.core.dictionaries.separable import Separable
from bmp_cli.core.dictionaries.spec import Dictionary
from bmp_cli.core.grids import Shape, flattened, on_grid
from bmp_cli.core.operators.base import blocks

# A transform's rounding is about 1e-16 of the total weight, so a squared norm above this share
# of it keeps 11 digits. Smaller ones are summed directly.
TRUSTED_SHARE = 1e-5
# Only samples within this factor of the largest weight are summed directly, and the rest get a
# transform of their own. Else one huge weight would cost a full sum for each atom that avoids it.
HEAVY_SHARE = 1e-3


@dataclass(frozen=True)
class Cosines:
    """cos(pi k (2t + 1) / (2 count)) for k < count and t < length, not normalised."""

    length: int
    count: int

    def values(self, frequencies: Index, samples: Index) -> Array:
        """A row for each frequency."""
        return self._period.take(np.outer(frequencies, 2 * samples + 1) % (4 * self.count))

    @cached_property
    def _period(self) -> Array:
        # As a sine of a whole-number distance, zeros are exact and values near them accurate.
        to_zero = np.abs(np.arange(4 * self.count) - 2 * self.count) - self.count
        period: Array = np.sin(np.pi / (2 * self.count) * to_zero)
        return period

    def squared_norms(self, weights: Array) -> Array:
        """Turns (length, B) weights into (count, B) norms, each accurate relative to itself."""
        norms = np.zeros((self.count, weights.shape[1]))
        pending = np.ones(norms.shape, bool)
        while True:
            totals = weights.sum(axis=0)
            estimates = self._by_transform(weights, totals)
            too_small = pending & (norms + estimates < TRUSTED_SHARE * totals)
            np.add(norms, estimates, out=norms, where=pending & ~too_small)
            pending = too_small
            if not pending.any():
                return norms
            weights = weights * pending.any(axis=0)
            heavy = weights * (weights >= HEAVY_SHARE * weights.max(axis=0))
            self._add_direct_sums(norms, pending, heavy)
            weights = weights - heavy

    def _by_transform(self, weights: Array, totals: Array) -> Array:
        """By cos^2 a = (1 + cos 2a) / 2; past `count`, frequencies fold back with a minus sign."""
        from scipy import fft

        doubled = fft.dct(weights, n=self.count, axis=0)[::2] / 2
        sums = np.zeros((self.count, weights.shape[1]))
        sums[: len(doubled)] = doubled
        sums[self.count - len(doubled) + 1 :] = -doubled[:0:-1]
        estimates: Array = (totals + sums) / 2
        return estimates

    def _add_direct_sums(self, norms: Array, wanted: Array, weights: Array) -> None:
        frequencies, samples = (np.flatnonzero(each.any(axis=1)) for each in (wanted, weights))
        weights = weights[samples]
        for part in blocks(len(frequencies), len(samples)):
            chosen = frequencies[part]
            norms[chosen] += wanted[chosen] * (self.values(chosen, samples) ** 2 @ weights)


class CosineTransform(Separable):
    def __init__(self, sides: Shape, grid: Shape) -> None:
        super().__init__(sides, grid)
        self._cosines = [Cosines(*each) for each in zip(sides, grid, strict=True)]
        self._squares = [_unweighted_squares(each) for each in self._cosines]
        self._gains: Array | None = None  # make up for the cropping
        if grid != sides:
            ratios = map(np.divide, map(_basis_squares, grid), self._squares)
            self._gains = np.sqrt(reduce(np.kron, ratios))

    def forward(self, coef: Array) -> Array:
        from scipy import fft

        if self._gains is not None:
            coef = scale_rows(self._gains, coef)
        padded = fft.idctn(on_grid(coef, self.grid), axes=self.axes, norm="ortho")
        return flattened(padded, self.sides)

    def adjoint(self, residual: Array) -> Array:
        from scipy import fft

        spectrum = fft.dctn(on_grid(residual, self.sides), 2, self.grid, self.axes, norm="ortho")
        coef = flattened(spectrum, self.grid)
        return coef if self._gains is None else scale_rows(self._gains, coef)

    def squared_norms(self, weights: Array | None) -> Array:
        if weights is None:
            return np.ones(self.shape[1])
        norms = on_grid(weights, self.sides)
        for cosines, squares in zip(self._cosines, self._squares, strict=True):
            # Each transposition brings the next axis to the front; the last restores the order.
            norms = cosines.squared_norms(norms.reshape(cosines.length, -1)).T / squares
        return norms.ravel()

    def _factors(self, axis: int, frequencies: Index) -> Array:
        values = self._cosines[axis].values(frequencies, np.arange(self.sides[axis]))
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
