"""The Huber loss (Huber, 1964)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bmp_cli.core.arrays import Array, inner
from bmp_cli.core.losses.base import ResidualLoss, weighted
from bmp_cli.core.validation import require_number

OUTLYING = 4.0  # times the median residual: about 2.7 standard deviations of Gaussian noise


@dataclass(frozen=True)
class Huber(ResidualLoss):
    """A `loss` that ignores outliers.

    Each residual r adds r^2 / 2 up to `delta`, and delta (|r| - delta / 2) beyond it.

    Parameters
    ----------
    delta : float, optional
        The size, in y's units, above which a residual is an outlier. By default it is 1.345 times
        the noise's standard deviation, which is estimated.
    """

    delta: Any = None

    name = "huber"
    summary = "Squared for small residuals, linear for large ones: ignores outliers"
    ignores_outliers = True
    smoothness = 1.0

    def __post_init__(self) -> None:
        require_number("huber_delta", self.delta, above=0)

    def value(self, z: Array, y: Array, weights: Array | None = None) -> float:
        residual = z - y
        clipped = self._clip(residual)
        return inner(weighted(clipped, weights), residual - 0.5 * clipped)

    def total(self, z: Array, y: Array, weights: Array) -> float:
        return self.value(z.ravel(), y.ravel(), weights.ravel())

    def gradient(self, z: Array, y: Array, weights: Array | None = None) -> Array:
        return weighted(self._clip(z - y), weights)

    def curvature(self, z: Array, y: Array, weights: Array | None = None) -> Array:
        return weighted((np.abs(z - y) <= self.delta).astype(float), weights)

    def misfit(self, z: Array, y: Array, weights: Array | None = None) -> float:
        # The loss itself is mostly the outliers', which would hide the gain of any atom.
        sizes = np.abs(z - y)
        sizes = np.minimum(sizes, OUTLYING * float(np.median(sizes)) or self.delta)
        return inner(weighted(sizes, weights), sizes)

    def parameters(self) -> dict[str, Any]:
        return {"huber_delta": self.delta}

    def _clip(self, residual: Array) -> Array:
        # np.clip is slow.
        clipped: Array = np.minimum(np.maximum(residual, -self.delta), self.delta)
        return clipped
