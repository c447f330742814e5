"""A loss, bound to y and to the rows' weights."""

from typing import Any

import numpy as np

from bmp_cli.core.arrays import EPS, Array, norm
from bmp_cli.core.losses import LeastSquares, Loss, ResidualLoss
from bmp_cli.core.problem.rows import Rows


class Objective:
    """Takes fitted values: the predictions of the kept rows, each times its weight's root.

    Beside an intercept, a loss of the residual takes y less its mean. So no step, tolerance or
    rounding error depends on y's origin.
    """

    def __init__(self, loss: Loss, y: Array, rows: Rows) -> None:
        self.loss = loss
        self.is_quadratic = isinstance(loss, LeastSquares)
        self._roots = rows.root_weights
        self.weighted_y, self._y = rows.weigh(y), rows.select(y)
        self.y_offset: Any = 0.0  # what was taken out, along the intercept's column
        if rows.constant is not None and isinstance(loss, ResidualLoss):
            self.y_offset = rows.constant @ self.weighted_y
            self.weighted_y = rows.centre(self.weighted_y)
            if norm(self.weighted_y) <= EPS * np.abs(self.y_offset).min():  # y is constant
                self.weighted_y = np.zeros_like(self.weighted_y)
            self._y = self.unweighted(self.weighted_y)
        self._weights = None if self._roots is None else self._roots**2

    def value(self, fitted: Array) -> float:
        return self.loss.value(self.unweighted(fitted), self._y, self._weights)

    def gradient(self, fitted: Array) -> Array:
        return self.unweighted(self.loss.gradient(self.unweighted(fitted), self._y, self._weights))

    def curvature(self, fitted: Array) -> Array | None:
        curvature = self.loss.curvature(self.unweighted(fitted), self._y, self._weights)
        return (
            curvature if curvature is None or self._weights is None else curvature / self._weights
        )

    def coupling(self, fitted: Array) -> float:
        return self.loss.coupling(self.unweighted(fitted), self._y, self._weights)

    def derivatives(self, fitted: Array, direction: Array) -> tuple[float, float]:
        return self.loss.derivatives(
            self.unweighted(fitted), self._y, self._weights, self.unweighted(direction)
        )

    def misfit(self, fitted: Array) -> float:
        return self.loss.misfit(self.unweighted(fitted), self._y, self._weights)

    def dispersion(self, fitted: Array, freedom: float) -> float:
        """What an atom of pure noise takes off the misfit, with so many degrees of freedom left."""
        return self.loss.dispersion(
            self.unweighted(fitted), self._y, self._weights, max(1, freedom)
        )

    def is_separated(self, fitted: Array) -> bool:
        return self.loss.is_separated(fitted, self._y)

    def residual_norm(self, fitted: Array) -> float:
        return norm(self.weighted_y - fitted)

    def unweighted(self, values: Array) -> Array:
        return values if self._roots is None else (values.T / self._roots).T
