"""A user's own loss."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bmp_cli.core.arrays import Array
from bmp_cli.core.losses.base import Loss
from bmp_cli.errors import InputError


class OwnLoss(Protocol):
    def value(self, z: Array, y: Array) -> float: ...

    def gradient(self, z: Array, y: Array) -> Array: ...


@dataclass(frozen=True)
class CustomLoss(Loss):
    """Wraps any object with `value(z, y)` and `gradient(z, y)`, and checks what they return."""

    own: OwnLoss

    name = "custom"
    summary = "A smooth convex function from Python"
    has_residual = True
    has_minimum = True

    def value(self, z: Array, y: Array, weights: Array | None = None) -> float:
        if weights is not None:
            raise InputError("A loss of your own takes only `weights` of 0 and 1.")
        value = np.asarray(self.own.value(z.copy(), y.copy()), float)
        if value.size != 1:
            raise InputError("The `loss` object's value(z, y) must return one number: the sum.")
        return float(value.item())

    def gradient(self, z: Array, y: Array, weights: Array | None = None) -> Array:
        gradient = np.array(self.own.gradient(z.copy(), y.copy()), float)
        if gradient.shape != z.shape:
            raise InputError(
                f"The `loss` object's gradient(z, y) must have z's shape {z.shape}, "
                f"not {gradient.shape}."
            )
        return gradient
