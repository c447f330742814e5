"""What every loss provides, and least squares, to which others may reduce."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bmp_cli.core.arrays import Array, inner, scale_rows
from bmp_cli.core.features import Features


class Loss(ABC):
    """A smooth convex function of the predictions z, given the data y and sample weights.

    A loss is a frozen dataclass of its parameters. `weights` is None when all are 1. The defaults
    are safe for any such function, and each trait that a loss claims lets the solvers do more.
    """

    name: ClassVar[str]
    summary: ClassVar[str]
    features: ClassVar[Features] = frozenset()  # that a solver must declare, beyond any loss
    has_residual: ClassVar[bool] = False  # y - z means something, so a target can bound it
    is_least_at_y: ClassVar[bool] = False  # it is 0 at z = y, so an exact fit cannot be improved
    has_minimum: ClassVar[bool] = False  # on any atoms, so the weights cannot grow without end
    has_misfit: ClassVar[bool] = False  # `misfit` is on the scale that information criteria assume
    has_uneven_curvature: ClassVar[bool] = False  # so it pays to weigh atoms by their curvature
    ignores_outliers: ClassVar[bool] = False  # and so does its `misfit`
    smoothness: ClassVar[float | None] = None  # a bound on the unweighted Hessian, if there is one

    @abstractmethod
    def value(self, z: Array, y: Array, weights: Array | None = None) -> float: ...

    @abstractmethod
    def gradient(self, z: Array, y: Array, weights: Array | None = None) -> Array: ...

    @staticmethod
    def mean(z: Array) -> Array:
        """What the linear predictor z says of y: its mean, or the chance of a class."""
        return z

    def total(self, z: Array, y: Array, weights: Array) -> float:
        """The sum of `value` over the columns of matrices, with y as the user gave it.

        Weights of 0 mask samples. Overriding this loop keeps an interrupted batch quick to end.
        """
        total = 0.0
        for z_i, y_i, weights_i in zip(z.T, y.T, weights.T, strict=True):
            if (kept := weights_i > 0).any():
                uneven = None if (weights_i[kept] == 1).all() else weights_i[kept]
                total += self.value(z_i[kept], self.encode(y_i[kept], "y", y_i[kept]), uneven)
        return total

    def curvature(self, z: Array, y: Array, weights: Array | None = None) -> Array | None:
        """The Hessian's diagonal part, or None if it is not known."""
        return None

    def coupling(self, z: Array, y: Array, weights: Array | None = None) -> float:
        """The rest of the Hessian is this times the gradient's outer product."""
        return 0.0

    def derivatives(
        self, z: Array, y: Array, weights: Array | None, direction: Array
    ) -> tuple[float, float]:
        """The first and second derivative along `direction`; the second is 0 if unknown."""
        slope = inner(self.gradient(z, y, weights), direction)
        curvature = self.curvature(z, y, weights)
        if curvature is None:
            return slope, 0.0
        second = inner(curvature * direction, direction)
        return slope, second + self.coupling(z, y, weights) * slope * slope

    def simplest_equivalent(self) -> "Loss":
        """A loss of which this one is a rising function, and whose minimisers it shares."""
        return self

    def misfit(self, z: Array, y: Array, weights: Array | None = None) -> float:
        """Like a residual sum of squares, or with no residual, a deviance."""
        return 2 * self.simplest_equivalent().value(z, y, weights)

    def dispersion(self, z: Array, y: Array, weights: Array | None, freedom: float) -> float:
        """The noise's variance; or with no residual, y's variance over what the loss assumes."""
        if self.has_residual:
            return self.misfit(z, y, weights) / freedom
        return 1.0 if weights is None else float(weights.mean())  # only their ratios count

    def is_separated(self, z: Array, y: Array) -> bool:
        """Whether every multiple of z is plainly better than the last, so that none is best."""
        return False

    def encode(self, y: Array, name: str, training: Array) -> Array:
        """The user's y in the form that the other methods take, given the training values."""
        return y

    def decode(self, values: Array) -> Array:
        """Coefficients, or an intercept, in the form that the user gets."""
        return values

    def classes(self, training: Array) -> tuple[float, ...] | None:
        """The labels, ascending, if y holds classes."""
        return None

    def test_errors(self, z: Array, y: Array) -> dict[str, float]:
        """How well z predicts held-out y."""
        return {"test_error": inner(z - y, z - y) / y.size}

    def parameters(self) -> dict[str, Any]:
        """For the log, by the names of their options."""
        return {}


class ResidualLoss(Loss):
    """A measure of the residual's size, which is 0 at an exact fit and grows without bound."""

    has_residual = True
    is_least_at_y = True
    has_minimum = True
    has_misfit = True


def weighted(values: Array, weights: Array | None) -> Array:
    return values if weights is None else scale_rows(weights, values)


@dataclass(frozen=True)
class LeastSquares(ResidualLoss):
    """Half the squared norm of the residual."""

    name = "ls"
    summary = "Least squares: half the squared residual norm"
    smoothness = 1.0

    def value(self, z: Array, y: Array, weights: Array | None = None) -> float:
        residual = z - y
        return 0.5 * inner(residual, weighted(residual, weights))

    def gradient(self, z: Array, y: Array, weights: Array | None = None) -> Array:
        return weighted(z - y, weights)

    def curvature(self, z: Array, y: Array, weights: Array | None = None) -> Array:
        return np.ones(len(z)) if weights is None else weights
