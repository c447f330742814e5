"""Backward elimination: remove the atoms whose loss costs least, refitting as they go."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from bmp_cli.core.arrays import Array, Index, inner, row_energy, squared
from bmp_cli.core.iterates import Fit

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


def group_removal_path(
    inverse_hessian: Array, values: Array, labels: Index
) -> Iterator[tuple[list[int], float]]:
    """The same for whole groups: each next group's positions, and the rise that it causes."""
    inverse, values = inverse_hessian.copy(), values.copy()
    floor = CANCELLED * inverse.diagonal().real
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    while groups:
        corners = [inverse[np.ix_(group, group)] for group in groups]
        if any(
            (corner.diagonal().real <= floor[group]).any()
            for group, corner in zip(groups, corners, strict=True)
        ):
            return
        steps = [
            _solve(corner, values[group]) for group, corner in zip(groups, corners, strict=True)
        ]
        costs = [inner(step, values[group]) for group, step in zip(groups, steps, strict=True)]
        best = int(np.argmin(costs))
        group = groups.pop(best)
        yield group.tolist(), 0.5 * max(0.0, costs[best])
        values -= inverse[:, group] @ steps[best]
        inverse -= inverse[:, group] @ _solve(corners[best], inverse[group])


def _solve(matrix: Array, rhs: Array) -> Array:
    try:
        return np.linalg.solve(matrix, rhs)
    except np.linalg.LinAlgError:  # the group's atoms depend on each other
        return np.linalg.lstsq(matrix, rhs)[0]


def removals(
    fit: Fit, inverse: Array, factors: Array | None = None
) -> Iterator[tuple[list[int], float]]:
    """The positions of each next atom or group to remove from a fit, and the forecast rise."""
    values, groups = fit.coef[fit.active], fit.problem.groups
    if groups is not None:
        return group_removal_path(inverse, values, groups.labels[fit.support])
    return (([position], rise) for position, rise in removal_path(inverse, values, factors))


def shrink(fit: Fit, size: int) -> None:
    """Remove atoms or groups until at most `size` are left. The fit stays at its minimum."""
    while (excess := fit.size - size) > 0:
        leaving: list[int] = []
        budget, inverse = fit.model_range(), fit.inverse_hessian()
        path = removals(fit, inverse, fit.removal_factors(inverse))
        for count, (positions, rise) in enumerate(islice(path, excess)):
            budget -= rise
            if budget < 0 and 3 * count >= excess:  # a third at least, to bound the refits
                break
            leaving += positions
        fit.remove(np.array(leaving))
        fit.refit()


def trim(fit: Fit, bound: float) -> None:
    """Remove atoms or groups for as long as the residual norm stays within `bound`."""
    most = fit.size
    while most and fit.n_atoms and fit.residual_within(bound):
        slack = 0.5 * (bound**2 - fit.problem.objective.residual_norm(fit.fitted()) ** 2)
        leaving: list[list[int]] = []
        is_last = False
        for positions, rise in removals(fit, fit.factor.inverse(fit.active)):
            slack -= rise
            if is_last := slack < 0 or len(leaving) == most:
                break
            leaving.append(positions)
        if not leaving:
            return
        before = fit.coefficients()
        fit.remove(np.concatenate(leaving))
        fit.refit()
        if not fit.residual_within(bound):  # the forecast is exact only for free least squares
            fit.load(before)
            fit.refit()
            most = len(leaving) // 2
        elif is_last:
            return
