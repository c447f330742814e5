"""What removing atoms from a quadratic's minimiser costs, the cheapest first."""

import math
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from bmp_cli.core.arrays import TIED, Array, Index, inner, row_energy, squared

Removals: TypeAlias = Iterator[tuple[list[int], float]]  # positions, and the rise as they go

# A diagonal entry that downdates have cut to this share of itself has lost half its digits.
CANCELLED = 1e-8


def removal_path(
    inverse_hessian: Array, values: Array, factors: Array | None = None
) -> Iterator[tuple[int, float]]:
    """Each next position to remove from a quadratic's minimiser, and the rise that it causes.

    Removing x_j, as the others adjust, costs x_j^2 / (2 (H^-1)_jj) (optimal brain surgeon: Hassibi
    and Stork, 1993). Doing so in turn is a pivoted Cholesky factorisation of H^-1. It ends early if
    rounding takes over, which happens once a near-duplicate of another atom has gone.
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
        position = _cheapest(costs)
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
    inverse_hessian: Array, values: Array, labels: Index, prices: Array | None = None
) -> Removals:
    """The same for whole groups: each next group's positions, and the rise that it causes.

    The arrays are stacks of independent problems, each with a column of values for each signal.
    """
    inverse, values = inverse_hessian.copy(), values.copy()
    floor = CANCELLED * np.einsum("ijj->ij", inverse).real
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    while groups:
        left = np.concatenate(groups)
        if (inverse[:, left, left].real <= floor[:, left]).any():
            return
        corners = [inverse[:, group[:, None], group] for group in groups]
        pairs = list(zip(corners, (values[:, group] for group in groups), strict=True))
        steps = [_solve(*pair) for pair in pairs]
        costs = [inner(step, pair[1]) for step, pair in zip(steps, pairs, strict=True)]
        units = 1.0 if prices is None else prices[[labels[group[0]] for group in groups]]
        best = _cheapest(np.divide(costs, units))
        group = groups.pop(best)
        yield group.tolist(), 0.5 * max(0.0, costs[best])
        values -= inverse[:, :, group] @ steps[best]
        inverse -= inverse[:, :, group] @ _solve(corners[best], inverse[:, group])


def _cheapest(costs: Array) -> int:
    """The first of them, so that rounding never decides between atoms that tie."""
    least = costs.item(position := int(costs.argmin()))
    return int((TIED * costs <= least).argmax()) if least > 0 else position


def _solve(matrix: Array, rhs: Array) -> Array:
    try:
        return np.linalg.solve(matrix, rhs)
    except np.linalg.LinAlgError:  # the group's atoms depend on each other
        solution: Array = np.linalg.pinv(matrix) @ rhs
        return solution
