"""Least squares."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bmp_cli.core.arrays import Array, inner
from bmp_cli.core.losses.base import Loss, weighted


@dataclass(frozen=True)
class LeastSquares(Loss):
    """Half the squared norm of the residual."""

    name: ClassVar[str] = "ls"
    summary: ClassVar[str] = "Least squares: half the squared residual norm"
    smoothness: ClassVar[float] = 1.0

    def value(self, z: Array, y: Array, weights: Array | None = None) -> float:
        residual = z - y
        return 0.5 * inner(residual, weighted(residual, weights))

    def gradient(self, z: Array, y: Array, weights: Array | None = None) -> Array:
        return weighted(z - y, weights)

    def curvature(self, z: Array, y: Array, weights: Array | None = None) -> Array:
        return np.ones(len(z)) if weights is None else weights
