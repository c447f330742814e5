"""The logistic loss for more than two classes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bmp_cli.core.arrays import EPS, Array, inner, scale_rows
from bmp_cli.core.features import Feature
from bmp_cli.core.losses.base import Loss, weighted
from bmp_cli.core.losses.logistic import MOST_CLASSES, Logistic
from bmp_cli.core.operators.base import blocks
from bmp_cli.errors import InputError

MANY_CLASSES: Feature = "many classes"  # the feature, as a solver's refusal words it


@dataclass(frozen=True)
class Multinomial(Loss):
    """The sum of -ln(the softmax of a sample's K scores, at its own class).

    Adding one number to all K scores changes nothing. So z and the coefficients have K - 1
    columns, on an orthonormal basis of the scores that sum to 0, and y holds its class's row.
    """

    labels: tuple[float, ...]  # ascending

    name = Logistic.name
    summary = Logistic.summary
    features = frozenset({MANY_CLASSES})
    has_misfit = True

    @cached_property
    def basis(self) -> Array:
        """K x (K - 1): Helmert's contrasts."""
        rows, columns = np.ogrid[: len(self.labels), 1 : len(self.labels)]
        basis: Array = (rows < columns) - columns * (rows == columns)
        return np.asarray(basis / np.sqrt(columns * (columns + 1)))

    @staticmethod
    def mean(z: Array) -> Array:
        odds = np.exp(z - z.max(axis=-1, keepdims=True))
        chances: Array = odds / odds.sum(axis=-1, keepdims=True)
        return chances

    def decode(self, values: Array) -> Array:
        return values @ self.basis.T

    def value(self, z: Array, y: Array, weights: Array | None = None) -> float:
        leads, rows = self._leads(z, y), np.arange(len(z))
        best = leads.argmax(axis=1)
        top = leads[rows, best]
        others = np.exp(leads - top[:, None])
        others[rows, best] = 0  # so that a sure sample's tiny loss keeps its digits
        return float(weighted(top + np.log1p(others.sum(axis=1)), weights).sum())

    def gradient(self, z: Array, y: Array, weights: Array | None = None) -> Array:
        return weighted(self.mean(self.decode(z)) @ self.basis - y, weights)

    def derivatives(
        self, z: Array, y: Array, weights: Array | None, direction: Array
    ) -> tuple[float, float]:
        chances, along = self.mean(self.decode(z)), self._leads(direction, y)
        slopes = np.vecdot(chances, along)
        second = inner(weighted(chances, weights), (along - slopes[:, None]) ** 2)
        return float(weighted(slopes, weights).sum()), second

    def hessian(self, atoms: Array, chances: Array, ridge: Array) -> Array:
        """Over the values of these columns, each of which has its own `ridge`.

        A sample's share is its row's outer product, times the covariance of its encoded y.
        """
        width = self.basis.shape[1]
        size = atoms.shape[1] * width
        grams = np.array([scale_rows(chance, atoms).T @ atoms for chance in chances.T])
        squares = self.basis[:, :, None] * self.basis[:, None]
        hessian: Array = np.tensordot(grams, squares, (0, 0)).swapaxes(1, 2).reshape(size, size)
        rounding = 16 * EPS * (hessian.trace() + 1)
        for part in blocks(len(atoms), size):
            means = atoms[part, :, None] * (chances[part] @ self.basis)[:, None]
            flat = means.reshape(-1, size)
            hessian -= flat.T @ flat
        hessian += np.diag(rounding + ridge.repeat(width))
        return hessian

    def is_separated(self, z: Array, y: Array) -> bool:
        return bool(np.count_nonzero(self._leads(z, y) >= 0) == len(z))

    def encode(self, y: Array, name: str, training: Array) -> Array:
        if name != "y" and len(unknown := np.setdiff1d(y, self.labels)):
            raise InputError(f"`{name}` has the label {unknown[0]:g}, which `y` does not have.")
        rows: Array = self.basis.take(np.searchsorted(self.labels, y), axis=0, mode="clip")
        return rows

    def classes(self, training: Array) -> tuple[float, ...]:
        return self.labels

    def test_errors(self, z: Array, y: Array) -> dict[str, float]:
        is_wrong = self.decode(z).argmax(axis=1) != self.decode(y).argmax(axis=1)
        return {"test_error": float(is_wrong.mean()), "test_log_loss": self.value(z, y) / len(y)}

    def _leads(self, z: Array, y: Array) -> Array:
        """Each class's score less that of the sample's own."""
        scores, own = self.decode(z), self.decode(y).argmax(axis=1)
        leads: Array = scores - scores[np.arange(len(z)), own, None]
        return leads


def logistic_for(training: Array) -> Loss:
    """The logistic loss that suits these labels. The binary one refuses what neither can take."""
    labels = np.unique(training)
    are_classes = 2 < len(labels) <= min(MOST_CLASSES, len(training) / 2) and not (labels % 1).any()
    return Multinomial(tuple(labels.tolist())) if are_classes else Logistic()
