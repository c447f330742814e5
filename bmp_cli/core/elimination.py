"""Backward elimination: remove the atoms whose loss costs least, refitting as they go."""

import math
from collections.abc import Iterator

import numpy as np

from bmp_cli.core.arrays import Array, row_energy, squared
from bmp_cli.core.fits import Fit

# A diagonal entry that downdates have cut to this share of itself has lost half its digits.
CANCELLED = 1e-8


def removal_path(inverse_hessian: Array, values: Array) -> Iterator[tuple[int, float]]:
    """Each next position to remove from a quadratic's minimiser, and the rise that it causes.

    This is a pivoted Cholesky factorisation of the inverse Hessian. It ends early if rounding
    takes over, which happens once a near-duplicate of another atom has gone.
    """
    values = values.copy()
    diagonal = inverse_hessian.diagonal().real.copy()
    floor = CANCELLED * diagonal
    downdates = np.empty_like(inverse_hessian)
    removed = np.zeros(len(values))
    for count in range(len(values)):
        costs = row_energy(values) / diagonal + removed
        position = int(costs.argmin())
        yield position, 0.5 * costs.item(position)
        root = math.sqrt(diagonal.item(position))
        column = (
            inverse_hessian[position].conj()
            - downdates[:count, position].conj() @ downdates[:count]
        )
        column = downdates[count] = column / root
        values -= np.multiply.outer(column, values[position] / root)
        diagonal -= squared(column)
        diagonal[position] = removed[position] = np.inf
        margins = diagonal - floor
        if margins.item(margins.argmin()) <= 0:
            return


def shrink(fit: Fit, size: int, ceiling: float = -math.inf) -> None:
    """Remove atoms until at most `size` are left, then while the objective stays under `ceiling`.

    The fit must be at its minimum, and is left there.
    """
    while fit.n_atoms:
        leaving: list[int] = []
        objective = fit.objective
        for position, rise in removal_path(fit.inverse_hessian(), fit.coef[fit.active]):
            objective += rise
            if fit.n_atoms - len(leaving) <= size and objective > ceiling:
                is_done = True
                break
            leaving.append(position)
        else:
            is_done = False
        if leaving:
            fit.remove(np.array(leaving))
            fit.refit()
        if is_done:
            return
