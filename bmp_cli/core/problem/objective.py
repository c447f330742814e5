"""A loss bound to its data, as a function of what the design produces."""

from bmp_cli.core.arrays import Array, norm
from bmp_cli.core.losses import LeastSquares, Loss
from bmp_cli.core.problem.rows import Rows


class Objective:
    """Takes fitted values: the predictions of the kept rows, each times its weight's root."""

    def __init__(self, loss: Loss, y: Array, rows: Rows) -> None:
        self.loss = loss
        self.is_quadratic = isinstance(loss, LeastSquares)
        self.weighted_y = rows.weigh(y)
        self._y = rows.select(y)
        self._roots = rows.root_weights
        self._weights = None if self._roots is None else self._roots**2

    def value(self, fitted: Array) -> float:
        return self.loss.value(self._unweigh(fitted), self._y, self._weights)

    def gradient(self, fitted: Array) -> Array:
        return self._unweigh(self.loss.gradient(self._unweigh(fitted), self._y, self._weights))

    def curvature(self, fitted: Array) -> Array | None:
        curvature = self.loss.curvature(self._unweigh(fitted), self._y, self._weights)
        return (
            curvature if curvature is None or self._weights is None else curvature / self._weights
        )

    def coupling(self, fitted: Array) -> float:
        return self.loss.coupling(self._unweigh(fitted), self._y, self._weights)

    def derivatives(self, fitted: Array, direction: Array) -> tuple[float, float]:
        return self.loss.derivatives(
            self._unweigh(fitted), self._y, self._weights, self._unweigh(direction)
        )

    def misfit(self, fitted: Array) -> float:
        misfit = self.loss.misfit(self._unweigh(fitted), self._y, self._weights)
        if self._weights is None or self.loss.has_residual:
            return misfit
        return misfit / float(self._weights.mean())  # a deviance is judged by its absolute size

    def residual_norm(self, fitted: Array) -> float:
        return norm(self.weighted_y - fitted)

    def _unweigh(self, values: Array) -> Array:
        return values if self._roots is None else (values.T / self._roots).T
