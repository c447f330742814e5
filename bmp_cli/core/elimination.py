"""Backward elimination: remove the atoms whose loss costs least, refitting as they go."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from bmp_cli.core.arrays import Array, row_energy, squared
from bmp_cli.core.fits import Fit

# A diagonal entry that downdates have cut to this share of itself has lost half its digits.
CANCELLED = 1e-8


def removal_path(
    inverse_hessian: Array, values: Array, factors: Array | None = None
) -> Iterator[tuple[int, float]]:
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
        if factors is not None:
            costs *= factors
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


def shrink(fit: Fit, size: int) -> None:
    """Remove atoms until at most `size` are left. The fit must be at its minimum, and stays so."""
    while (excess := fit.n_atoms - size) > 0:
        leaving: list[int] = []
        budget = fit.model_range()
        inverse = fit.inverse_hessian()
        path = removal_path(inverse, fit.coef[fit.active], fit.removal_factors(inverse))
        for position, rise in islice(path, excess):
            budget -= rise
            if budget < 0 and 3 * len(leaving) >= excess:  # a third at least, to bound the refits
                break
            leaving.append(position)
        fit.remove(np.array(leaving))
        fit.refit()


def trim(fit: Fit, bound: float) -> None:
    """Remove atoms for as long as the residual norm stays within `bound`."""
    most = fit.n_atoms
    while most and fit.n_atoms and fit.residual_within(bound):
        slack = 0.5 * (bound**2 - fit.problem.objective.residual_norm(fit.fitted()) ** 2)
        leaving: list[int] = []
        is_last = False
        for position, rise in removal_path(fit.factor.inverse(fit.active), fit.coef[fit.active]):
            slack -= rise
            if is_last := slack < 0 or len(leaving) == most:
                break
            leaving.append(position)
        if not leaving:
            return
        before = fit.coefficients()
        fit.remove(np.array(leaving))
        fit.refit()
        if not fit.residual_within(bound):  # the forecast is exact only for plain least squares
            fit.load(before)
            fit.refit()
            most = len(leaving) // 2
        elif is_last:
            return
