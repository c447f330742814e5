"""The logistic loss, for two classes."""

from dataclasses import dataclass

import numpy as np

from bmp_cli.core.arrays import Array, inner
from bmp_cli.core.losses.base import Loss, weighted
from bmp_cli.errors import InputError

LARGEST_EXPONENT = 700.0  # exp overflows from 709
MOST_CLASSES = 100  # a Newton step's time grows with the square of their number, or faster
MORE_CLASSES = (
    f"\nA single y may have up to {MOST_CLASSES} classes, if they are whole numbers or text, with "
    "two samples each on average. If y is a quantity and not a class, use least squares."
)


@dataclass(frozen=True)
class Logistic(Loss):
    """The sum of ln(1 + exp(-y z)), with the larger label as +1 and the smaller as -1."""

    name = "logistic"
    summary = "Logistic regression on two or more labels; of two, the larger is positive"
    has_misfit = True
    has_uneven_curvature = True
    smoothness = 0.25

    @staticmethod
    def mean(z: Array) -> Array:
        return _miss_chance(z, np.array(-1.0))

    def value(self, z: Array, y: Array, weights: Array | None = None) -> float:
        margins = y * z
        terms = np.log1p(np.exp(-np.abs(margins))) - np.minimum(margins, 0)
        return float(terms.sum() if weights is None else terms @ weights)

    def total(self, z: Array, y: Array, weights: Array) -> float:
        signs = np.where(y == np.where(weights > 0, y, -np.inf).max(axis=0), 1.0, -1.0)
        return self.value(z.ravel(), signs.ravel(), weights.ravel())

    def gradient(self, z: Array, y: Array, weights: Array | None = None) -> Array:
        return weighted(-y * _miss_chance(z, y), weights)

    def curvature(self, z: Array, y: Array, weights: Array | None = None) -> Array:
        chance = _miss_chance(z, y)
        return weighted(chance - chance * chance, weights)

    def derivatives(
        self, z: Array, y: Array, weights: Array | None, direction: Array
    ) -> tuple[float, float]:
        chance = _miss_chance(z, y)
        along = weighted(chance * direction, weights)
        return -inner(along, y), inner(along, direction - chance * direction)

    def is_separated(self, z: Array, y: Array) -> bool:
        return bool((y * z).min() > 0)

    def encode(self, y: Array, name: str, training: Array) -> Array:
        labels = np.unique(training)
        if len(labels) != 2:
            listed = ", ".join(f"{label:g}" for label in labels[:5]) + ", ..." * (len(labels) > 5)
            raise InputError(
                f"The logistic loss needs exactly two labels, but `y` has {len(labels)}: {listed}"
                + (MORE_CLASSES if len(labels) > 2 else "")
            )
        if name != "y" and len(unknown := np.setdiff1d(y, labels)):
            raise InputError(
                f"`{name}` has the label {unknown[0]:g}, but those of `y` are "
                f"{labels[0]:g} and {labels[1]:g}."
            )
        return np.where(y == labels[1], 1.0, -1.0)

    def classes(self, training: Array) -> tuple[float, ...]:
        return tuple(np.unique(training).tolist())

    def test_errors(self, z: Array, y: Array) -> dict[str, float]:
        return {
            "test_error": float(np.mean((z > 0) != (y > 0))),
            "test_log_loss": self.value(z, y) / len(y),
        }


def _miss_chance(z: Array, y: Array) -> Array:
    """The probability that the model gives to the other label."""
    chance: Array = 1 / (1 + np.exp(np.minimum(y * z, LARGEST_EXPONENT)))
    return chance
