"""The squared distance from the residual to a ball."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bmp_cli.core.arrays import Array, inner
from bmp_cli.core.losses.base import LeastSquares, Loss, ResidualLoss, weighted
from bmp_cli.core.validation import require_number


@dataclass(frozen=True)
class Ball(ResidualLoss):
    """The square of the amount by which the residual's norm exceeds `radius`, as a `loss`.

    Parameters
    ----------
    radius : float, default 1
        The residual norm that costs nothing.
    """

    radius: float = 1.0

    name = "ball"
    summary = "The squared distance from the residual to a ball"
    smoothness = 2.0

    def __post_init__(self) -> None:
        require_number("ball_radius", self.radius, at_least=0)

    def value(self, z: Array, y: Array, weights: Array | None = None) -> float:
        excess = self._excess(z - y, weights)
        return excess * excess

    def total(self, z: Array, y: Array, weights: Array) -> float:
        norms = np.sqrt(np.einsum("ij,ij->j", weights, (z - y) ** 2))
        excess = np.maximum(norms - self.radius, 0)
        return inner(excess, excess)

    def gradient(self, z: Array, y: Array, weights: Array | None = None) -> Array:
        residual = z - y
        return self._slope(residual, weights) * weighted(residual, weights)

    def curvature(self, z: Array, y: Array, weights: Array | None = None) -> Array:
        return weighted(np.full(len(z), self._slope(z - y, weights)), weights)

    def coupling(self, z: Array, y: Array, weights: Array | None = None) -> float:
        excess = self._excess(z - y, weights)
        return self.radius / (self.radius + excess) / (2 * excess * excess) if excess else 0.0

    def simplest_equivalent(self) -> Loss:
        return LeastSquares()

    def parameters(self) -> dict[str, Any]:
        return {"ball_radius": self.radius}

    def _excess(self, residual: Array, weights: Array | None) -> float:
        return max(math.sqrt(inner(residual, weighted(residual, weights))) - self.radius, 0.0)

    def _slope(self, residual: Array, weights: Array | None) -> float:
        excess = self._excess(residual, weights)
        return 2 * excess / (self.radius + excess) if excess else 0.0
