"""Conjugate gradients on a map that is known only by its products."""

from collections.abc import Callable

import numpy as np

from bmp_cli.core.arrays import Array, inner


def conjugate_gradients(
    product: Callable[[Array], Array], target: Array, steps: int, share: float
) -> Array:
    """Solves product(x) = target for a positive semi-definite map, until `share` of it is left."""
    x, residual, direction = np.zeros_like(target), target.copy(), target
    size = first = inner(target, target)
    for _ in range(steps):
        if size <= share**2 * first:
            break
        image = product(direction)
        if (curvature := inner(direction, image)) <= 0:
            break
        x += size / curvature * direction
        residual -= size / curvature * image
        before, size = size, inner(residual, residual)
        direction = residual + size / before * direction
    return x
