"""The Poisson loss, for counts."""

from dataclasses import dataclass

import numpy as np

from bmp_cli.core.arrays import Array, inner
from bmp_cli.core.losses.base import Loss, weighted
from bmp_cli.errors import InputError

# Above the logarithm of any usable y. Beyond it exp goes on as a line, so that squares stay finite.
CEILING = 300.0


@dataclass(frozen=True)
class Poisson(Loss):
    """Half the deviance: the sum of exp(z) - y - y (z - ln y)."""

    name = "poisson"
    summary = "Poisson regression on counts; A D c is the logarithm of their mean"
    has_misfit = True
    has_uneven_curvature = True

    @staticmethod
    def mean(z: Array) -> Array:
        means: Array = np.exp(np.minimum(z, CEILING))
        return means

    def value(self, z: Array, y: Array, weights: Array | None = None) -> float:
        means = self.mean(z) * (1 + np.maximum(z - CEILING, 0))
        terms = np.maximum(means - y - y * (z - np.log(np.where(y > 0, y, 1))), 0)
        return float(terms.sum() if weights is None else terms @ weights)

    def total(self, z: Array, y: Array, weights: Array) -> float:
        return self.value(z.ravel(), y.ravel(), weights.ravel())

    def gradient(self, z: Array, y: Array, weights: Array | None = None) -> Array:
        return weighted(self.mean(z) - y, weights)

    def curvature(self, z: Array, y: Array, weights: Array | None = None) -> Array:
        return weighted(self.mean(z), weights)

    def encode(self, y: Array, name: str, training: Array) -> Array:
        if y.min() < 0:
            entry = int((y < 0).argmax())
            raise InputError(
                f"The poisson loss needs counts of 0 or more, but entry {entry} (counting from 0) "
                f"of `{name}` is {y[entry]:g}."
            )
        if not training.any():
            raise InputError("The poisson loss needs a count above 0, but `y` is all zeros.")
        return y

    def test_errors(self, z: Array, y: Array) -> dict[str, float]:
        errors = self.mean(z) - y
        return {"test_error": inner(errors, errors) / y.size}
