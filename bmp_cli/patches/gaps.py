"""Smooth fills of a picture's gaps, which do well where patches have too little to go on."""

import numpy as np

from bmp_cli.core.arrays import Array, inner
from bmp_cli.core.operators.least_squares import conjugate_gradients

STEPS, ACCURACY = 150, 2e-3  # of conjugate gradients
DEEP = 3  # pixels from any known one; held-out samples say nothing of those, so both count alike


def nearest_fill(picture: Array, is_known: Array) -> Array:
    """Both have the colours along their last axis."""
    colours = range(picture.shape[-1])
    return np.stack([picture[*_nearest(is_known[..., at])[1], at] for at in colours], axis=-1)


def blended_with_smooth(
    answer: Array, trial: Array, y: Array, is_known: Array, is_held: Array
) -> Array:
    """In the gaps, by the share that best mends `trial`, which never saw the held-out samples."""
    if is_known.all():
        return answer
    smooth = smooth_fill(y, is_known & ~is_held)
    change, error = (smooth - trial)[is_held], (y - trial)[is_held]
    share = np.clip(inner(change, error) / (inner(change, change) or 1.0), 0, 1)
    depths = np.stack([_nearest(known)[0] for known in np.moveaxis(is_known, -1, 0)], axis=-1)
    shares = np.maximum(share, np.clip((depths - 1) / (DEEP - 1), 0, 1) / 2) * ~is_known
    return np.asarray(answer + shares * (smooth_fill(y, is_known, smooth) - answer))


def smooth_fill(y: Array, is_known: Array, start: Array | None = None) -> Array:
    """The biharmonic fill, whose Laplacian is least."""
    from scipy import ndimage

    def bending(x: Array) -> Array:
        axes = range(x.ndim - 1)
        return np.asarray(~is_known * ndimage.laplace(ndimage.laplace(x, axes=axes), axes=axes))

    x = nearest_fill(y, is_known) if start is None else np.where(is_known, y, start)
    return x + conjugate_gradients(bending, -bending(x), STEPS, ACCURACY)


def _nearest(is_known: Array) -> tuple[Array, Array]:
    """Each pixel's distance from a known one, and that one's index along each axis."""
    from scipy import ndimage

    distances, places = ndimage.distance_transform_edt(~is_known, return_indices=True)
    return distances, places
