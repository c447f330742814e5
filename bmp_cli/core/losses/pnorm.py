"""A power of the residual's p-norm."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from bmp_cli.core.arrays import Array, inner
from bmp_cli.core.losses.base import LeastSquares, Loss, ResidualLoss, weighted
from bmp_cli.core.validation import require_number

# For p < 2 the curvature at a zero residual is infinite; no residual counts as less of the largest.
SMALLEST_SHARE = 1e-16


@dataclass(frozen=True)
class PNorm(ResidualLoss):
    """The residual's `p`-norm, to the `power`, as a `loss`.

    Parameters
    ----------
    p : float, default 3
        Which norm; above 1.
    power : float, default 5
        The power of that norm; above 1.
    """

    p: float = 3.0
    power: float = 5.0

    name = "pnorm"
    summary = "The p-norm of the residual, to a power"

    def __post_init__(self) -> None:
        require_number("norm_p", self.p, above=1)
        require_number("norm_power", self.power, above=1)

    def value(self, z: Array, y: Array, weights: Array | None = None) -> float:
        return self._terms(z, y, weights)[0]

    def total(self, z: Array, y: Array, weights: Array) -> float:
        sizes = np.abs(z - y) * (weights > 0)
        peaks = sizes.max(axis=0)
        sums = np.einsum("ij,ij->j", weights, (sizes / np.where(peaks, peaks, 1)) ** self.p)
        with np.errstate(over="ignore"):
            return float(np.sum((peaks * sums ** (1 / self.p)) ** self.power))

    def gradient(self, z: Array, y: Array, weights: Array | None = None) -> Array:
        value, shares, curvatures, peak = self._terms(z, y, weights)
        return (self.power * value / peak) * curvatures * shares

    def curvature(self, z: Array, y: Array, weights: Array | None = None) -> Array:
        value, _, curvatures, peak = self._terms(z, y, weights)
        return (self.power * (self.p - 1) * value / peak / peak) * curvatures

    def coupling(self, z: Array, y: Array, weights: Array | None = None) -> float:
        value = self.value(z, y, weights)
        return (1 - self.p / self.power) / value if value else 0.0

    def derivatives(
        self, z: Array, y: Array, weights: Array | None, direction: Array
    ) -> tuple[float, float]:
        value, shares, curvatures, peak = self._terms(z, y, weights)
        along, scale = curvatures * direction, self.power * value / peak
        slope = inner(along, shares)
        second = (self.p - 1) * inner(along, direction) + (self.power - self.p) * slope * slope
        return scale * slope, scale / peak * second

    def simplest_equivalent(self) -> Loss:
        return LeastSquares() if self.p == 2 else _squared_norm(self.p)

    def parameters(self) -> dict[str, Any]:
        return {"norm_p": self.p, "norm_power": self.power}

    def _terms(
        self, z: Array, y: Array, weights: Array | None
    ) -> tuple[float, Array, Array, float]:
        """The value; s = r / peak; w |s|^(p-2) / sum(w |s|^p); the peak |r|.

        Powers are taken of shares of the peak, so that none overflows before the value does.
        """
        residual = z - y
        sizes = np.abs(residual)
        peak = sizes.item(sizes.argmax())
        if not peak:
            return 0.0, residual, residual, 1.0
        shares = residual / peak
        sizes /= peak
        if self.p < 2:
            sizes = np.maximum(sizes, SMALLEST_SHARE)
        curvatures = weighted(sizes if self.p == 3 else sizes ** (self.p - 2), weights)
        total = inner(curvatures * shares, shares)
        try:
            value = (peak * total ** (1 / self.p)) ** self.power
        except OverflowError:
            value = np.inf
        return value, shares, curvatures / total, peak


@cache
def _squared_norm(p: float) -> PNorm:
    """Close to a quadratic, so Newton's method converges on it in a step or two."""
    return PNorm(p, 2.0)
