"""What every loss provides."""

from abc import ABC, abstractmethod
from typing import ClassVar

from bmp_cli.core.arrays import Array, inner


class Loss(ABC):
    """A smooth convex function of the predictions z, given the data y and sample weights.

    A loss is a frozen dataclass of its parameters. `weights` is None when all are 1.
    """

    name: ClassVar[str]
    summary: ClassVar[str]
    has_residual: ClassVar[bool] = True  # y - z means something, so a target can bound it

    @abstractmethod
    def value(self, z: Array, y: Array, weights: Array | None = None) -> float: ...

    @abstractmethod
    def gradient(self, z: Array, y: Array, weights: Array | None = None) -> Array: ...

    def curvature(self, z: Array, y: Array, weights: Array | None = None) -> Array | None:
        """The Hessian's diagonal part, or None if it is not known."""
        return None

    def derivatives(
        self, z: Array, y: Array, weights: Array | None, direction: Array
    ) -> tuple[float, float]:
        """The first and second derivative along `direction`; the second is 0 if unknown."""
        slope = inner(self.gradient(z, y, weights), direction)
        curvature = self.curvature(z, y, weights)
        return slope, 0.0 if curvature is None else inner(curvature * direction, direction)

    def simplest_equivalent(self) -> "Loss":
        """A loss of which this one is a rising function, and whose minimisers it shares."""
        return self

    def encode(self, y: Array, name: str) -> Array:
        """The user's y in the form that the other methods take."""
        return y


def weighted(values: Array, weights: Array | None) -> Array:
    return values if weights is None else values * weights
