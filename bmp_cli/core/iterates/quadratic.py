"""The minimiser of a quadratic plus the Lasso's penalty, from the kernel.

Coordinate descent soon comes close, but where atoms are much alike it then creeps. An active-set
method, which is exact, takes over if each group is one number. Otherwise Newton's steps help it on.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bmp_cli.core import kernel
from bmp_cli.core.arrays import Array, Index, inner

# The active-set method costs as much as a sweep for every two atoms. For fewer, it goes first.
MANY_ATOMS = 150
MOST_SWEEPS = 2000  # where nothing can take over; the caller then measures what is left
SWEEPS_PER_ROUND, MOST_ROUNDS = 20, 100  # each round ends with one of Newton's steps
MOST_IN_NEWTON, MOST_HALVINGS = 2000, 30  # values, and halvings of its step
JITTER = 1e-13  # keeps its system regular where atoms depend on each other


class Penalty(NamedTuple):
    """The sum over groups of the 2-norm of their values, each times its atom's threshold."""

    thresholds: Array
    tolerances: Array  # by how much each slope may be off
    members: Index  # the atoms, in order of their groups
    starts: Index  # of each group in `members`, and the end
    nonnegative: bool

    @classmethod
    def of(
        cls, thresholds: Array, tolerances: Array, labels: Index | None, nonnegative: bool
    ) -> "Penalty":
        members, starts = np.arange(len(thresholds)), np.arange(len(thresholds) + 1)
        if labels is not None:
            members = np.argsort(labels, kind="stable")
            starts = np.append(np.unique(labels[members], return_index=True)[1], len(labels))
        return cls(thresholds, tolerances, members, starts, bool(nonnegative))

    def labels(self) -> Index:
        labels = np.empty_like(self.members)
        labels[self.members] = np.arange(len(self.starts) - 1).repeat(np.diff(self.starts))
        return labels

    def on(self, atoms: Index) -> "Penalty":
        """For vectors over these atoms. The copies of a repeated one are in its group."""
        labels = self.labels()[atoms]
        return Penalty.of(self.thresholds[atoms], self.tolerances[atoms], labels, self.nonnegative)


class ColumnHessian(NamedTuple):
    """A^T C A + ridge, never formed. kernel/quadratics.hpp says what each part is."""

    entries: Array
    samples: Array | None
    starts: Array | None
    curvature: Array
    chances: Array | None
    constant: Array | None
    ridge: Array


def minimise_on_matrix(
    hessian: Array, descent: Array, start: Array, penalty: Penalty, should_stop: Callable[[], bool]
) -> Array:
    """Of d'Hd / 2 - descent'd plus the penalty at start + d."""
    coef, clock = start.copy(), kernel.polling(should_stop)
    if not len(coef):
        return coef
    size = int(max(np.sum(coef != 0), np.sum(penalty.thresholds < np.abs(descent).T)))

    def slopes() -> Array:
        return np.asarray(descent - hessian.T @ (coef - start))

    def descend(sweeps: int) -> bool:
        arguments = hessian, _as_rows(slopes()), _as_rows(coef), penalty, sweeps, clock
        return bool(kernel.native.descend(*arguments))

    if coef.dtype.kind == "c" or (coef.ndim > 1 and size > MOST_IN_NEWTON):
        descend(MOST_SWEEPS)
    elif coef.ndim > 1 or len(penalty.starts) <= len(coef):
        for _ in range(MOST_ROUNDS):
            if descend(SWEEPS_PER_ROUND + size // 4) or should_stop():
                break
            move = _newton_move(hessian, _as_rows(slopes()), _as_rows(coef), penalty)
            coef += move.reshape(coef.shape)
    elif size < MANY_ATOMS or not descend(size // 2):
        limits = penalty.thresholds, penalty.nonnegative
        kernel.native.minimise_on_faces(hessian, slopes(), coef, *limits, clock)
    return coef


def _newton_move(hessian: Array, descent: Array, coef: Array, penalty: Penalty) -> Array:
    """One step on the groups that are not 0, where the penalty is smooth."""
    labels, squares = penalty.labels(), penalty.thresholds[:, None] ** 2

    def terms(values: Array) -> Array:
        return np.sqrt(np.bincount(labels, (squares * values**2).sum(axis=1)))

    before, move, width = terms(coef), np.zeros_like(coef), coef.shape[1]
    face = np.flatnonzero(coef.any(axis=1))
    own, lengths = labels[face].repeat(width), np.where(before > 0, before, 1)[labels[face]]
    stiffness = (squares[face, 0] / lengths).repeat(width)
    pulls = stiffness * coef[face].ravel()  # the penalty's gradient
    matrix = np.kron(hessian[np.ix_(face, face)], np.eye(width)) + np.diag(stiffness)
    matrix -= (own == own[:, None]) * np.outer(pulls, pulls / lengths.repeat(width))
    matrix += np.diag(JITTER * (matrix.diagonal() + stiffness))
    step = np.linalg.solve(matrix, descent[face].ravel() - pulls).reshape(-1, width)
    for _ in range(MOST_HALVINGS):
        move[face] = step
        alignments = np.bincount(labels, (squares * coef * (coef + move)).sum(axis=1))
        is_past = (alignments < 0)[labels, None] | (penalty.nonnegative & (coef + move < 0))
        move = np.where(is_past, -coef, move)
        if inner(move, descent - hessian @ move / 2) > (terms(coef + move) - before).sum():
            return move
        step /= 2
    return 0 * move


def descend_on_columns(
    hessian: ColumnHessian,
    descent: Array,
    start: Array,
    penalty: Penalty,
    sweeps: int,
    should_stop: Callable[[], bool],
) -> tuple[Array, bool]:
    """Toward the same minimiser. Also says whether it was reached."""
    coef, clock = start.copy(), kernel.polling(should_stop)
    if not len(coef):
        return coef, True
    arguments = hessian, _as_rows(descent), _as_rows(coef), penalty, sweeps, clock
    return coef, kernel.native.descend(*arguments)


def _as_rows(values: Array) -> Array:
    return np.ascontiguousarray(values[:, None] if values.ndim == 1 else values)
