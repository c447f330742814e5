"""Random compressed-sensing problems."""

import math

import numpy as np
from numpy.typing import NDArray

from bmp_cli.errors import InputError


def gaussian_problem(
    m: int, n: int, sparsity: int, noise: float, seed: int
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
    """Return (A, y, x) with y = A x + e.

    The entries of A (m, n) and the `sparsity` non-zeros of x (n,) are standard normal, so the
    columns of A are not normalised. The entries of e (m,) have standard deviation `noise`.
    A seed gives the same A and x at every noise level.
    """
    for name, count, least in (("m", m, 1), ("n", n, 1), ("seed", seed, 0)):
        if count < least:
            raise InputError(f"`{name}` must be at least {least}, not {count}.")
    if not 0 <= sparsity <= n:
        raise InputError(f"`sparsity` must be between 0 and `n` ({n}), not {sparsity}.")
    if not (math.isfinite(noise) and noise >= 0):
        raise InputError(f"`noise` must be a finite number, 0 or more, not {noise}.")

    rng = np.random.default_rng(seed)
    try:
        A = rng.standard_normal((m, n))
    except (MemoryError, ValueError) as error:  # ValueError: too large even to address
        raise InputError(f"A {m} x {n} matrix does not fit in memory; lower `m` or `n`.") from error
    support = rng.choice(n, size=sparsity, replace=False)
    x = np.zeros(n)
    x[support] = rng.standard_normal(sparsity)
    y = A @ x + noise * rng.standard_normal(m)
    return A, y, x
