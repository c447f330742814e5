"""The Poisson loss, for counts."""

from dataclasses import dataclass

import numpy as np

from bmp_cli.core.arrays import SMALLEST_SQUARE, Array, inner
from bmp_cli.core.losses.base import Loss, weighted
from bmp_cli.errors import InputError

# Above the logarithm of any usable y. Beyond it exp goes on as a line, so that squares stay finite.
CEILING = 300.0
FAR_PAST = 10.0  # times; with one count in 100 rows, the deviance is a tenth of Pearson's sum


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

    def dispersion(self, z: Array, y: Array, weights: Array | None, freedom: float) -> float:
        """Pearson's, unless a count where the mean is next to 0 takes it far past the deviance.

        It is no less than that of true counts, since means near 0 make Pearson's too low.
        """
        means = np.maximum(self.mean(z), SMALLEST_SQUARE**0.5)
        pearson = float(weighted((y - means) ** 2 / means, weights).sum())
        counts = weighted(y, weights)
        one_count = float(counts.min(initial=1.0, where=counts > 0))  # less, if y is in other units
        return max(min(pearson, FAR_PAST * self.misfit(z, y, weights)) / freedom, one_count)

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
