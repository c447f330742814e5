"""The exact minimiser of a real quadratic plus an l1 norm, by an active-set method.

With the signs fixed the norm is linear, so the minimum on such a face is one linear solve. Atoms
enter and leave in blocks. Where that fails to descend they leave one at a time, as in Lawson and
Hanson's NNLS.
"""

from collections.abc import Generator
from typing import TypeAlias

import numpy as np

from bmp_cli.core.arrays import Array, largest

FIRST_BLOCK = 32  # more atoms at once take fewer solves, but more of them have to leave again
MAX_ROUNDS = 200  # only rounding could need more, and the caller measures what is left
JITTER = 1e-13  # keeps a face regular where its atoms depend on each other
VIOLATION = 1e-11  # a slope that passes its threshold by a smaller share is a tie
LONG_SOLVE = 400  # atoms; from here on a solve takes long enough to look at the clock after it

# Returns coefficients, and yields whenever it has worked for a while.
Pausing: TypeAlias = Generator[None, None, Array]


def minimise_on_faces(
    hessian: Array, descent: Array, start: Array, thresholds: Array, nonnegative: bool, rank: int
) -> Pausing:
    """Of d'Hd / 2 - descent'd + thresholds'|start + d|, where H has at most this rank."""
    coef, block = start.copy(), FIRST_BLOCK
    limits = thresholds * (1 + VIOLATION)
    for count in range(MAX_ROUNDS):
        is_active = coef != 0
        excess = (descent if nonnegative else np.abs(descent)) - limits
        excess[is_active] = 0
        entering = (excess > 0).nonzero()[0]
        if count and not len(entering):
            break
        if len(entering) > 1:
            room = max(1, min(block, (rank - int(np.count_nonzero(is_active))) // 2))
            entering = entering[largest(excess[entering], room)]
        signs = np.sign(coef)
        signs[entering] = np.sign(descent[entering])
        face = signs.nonzero()[0]
        if not len(face):
            break
        rows, signs, values = hessian.take(face, axis=0), signs[face], coef[face]
        matrix, slopes = rows.take(face, axis=1), descent[face] - thresholds[face] * signs
        matrix.reshape(-1)[:: len(face) + 1] *= 1 + JITTER
        for is_bold in (True, False):
            change = yield from _face_step(matrix, slopes, values, signs, is_bold)
            product = change @ rows
            if change @ (slopes - 0.5 * product[face]) > 0:
                break
        else:
            break
        block = 2 * block if is_bold else max(1, len(entering) // 4)
        coef[face] = values + change
        descent = descent - product
    return coef


def _face_step(matrix: Array, slopes: Array, values: Array, signs: Array, is_bold: bool) -> Pausing:
    """The change that leads to the minimum on this face, or on a part of it where signs hold."""
    aim = np.linalg.solve(matrix, slopes)
    change, is_free = np.zeros(len(values)), np.ones(len(values), bool)
    while True:
        if len(values) >= LONG_SOLVE:
            yield
        crossing = ((values + aim) * signs < 0).nonzero()[0]
        if not len(crossing):
            return aim
        if not is_bold:  # go only as far as the first atom that reaches 0
            shares = (values + change)[crossing] / (change - aim)[crossing]
            change += shares.min() * (aim - change)
            crossing = crossing[shares <= shares.min()]
        is_free[crossing] = False
        free, aim = is_free.nonzero()[0], np.where(is_free, 0.0, -values)
        rows = matrix.take(free, axis=0)
        aim[free] = np.linalg.solve(rows.take(free, axis=1), slopes[free] - rows @ aim)
