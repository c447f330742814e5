"""Samples that the solver does not see: for early stopping, and for the test error."""

import math
from dataclasses import dataclass

from bmp_cli.core.arrays import Array, full_vector
from bmp_cli.core.operators import Operator
from bmp_cli.core.problem import Coefficients, Iterate, Problem

# The run ends once this many moves, or half as many as led to the best iterate, have not beaten it.
PATIENCE = 40
FIRST_PATIENCE = 400  # some solvers do worse than c = 0 for long before they do well
WEAK = 0.9  # a held-out error over this share of the empty fit's is hardly better than it
GATHER_COST = 16  # fetching a column takes about as long as multiplying by this many


@dataclass(frozen=True, eq=False)
class Holdout:
    operator: Operator  # its own A, times D
    y: Array  # in the loss's encoding

    def predict(self, problem: Problem, point: Coefficients) -> Array:
        values, intercept = problem.in_user_units(point)
        atoms = self.operator.shape[1]
        predictions: Array
        if len(values) * GATHER_COST < atoms and self.operator.storage != "implicit":
            predictions = self.operator.columns(point.support).T @ values
        else:
            predictions = self.operator.forward(full_vector(point.support, values, atoms))
        return predictions if intercept is None else predictions + intercept

    def error(self, problem: Problem, point: Coefficients) -> float:
        return problem.loss.simplest_equivalent().value(self.predict(problem, point), self.y)


def weak_fit_notes(problem: Problem, error: float, null_error: float) -> tuple[str, ...]:
    # A user's loss may include any constant, so a ratio of its values says nothing.
    if not (problem.loss.has_misfit and null_error > 0 and error > WEAK * null_error):
        return ()
    return (
        f"The held-out error is {error / null_error:.0%} of that with no atoms: hardly better than "
        "predicting nothing. Do not trust the chosen atoms.",
    )


class EarlyStopping:
    """Remembers the iterate with the least validation error."""

    def __init__(self, problem: Problem, validation: Holdout, start: Iterate) -> None:
        self._problem = problem
        self._validation = validation
        self.errors: list[float] = []  # at the start, and after each move
        self.best = start.coefficients()
        self.best_error = math.inf
        self._best_move = 0
        self.is_exhausted(start)

    @property
    def last_is_best(self) -> bool:
        return self._best_move == len(self.errors) - 1

    def offer(self, point: Coefficients) -> float:
        error = self._validation.error(self._problem, point)
        if error < self.best_error:
            self.best, self.best_error = point, error
        return error

    def is_exhausted(self, iterate: Iterate) -> bool:
        """Record a move, and say whether the error has stopped improving."""
        move, to_beat = len(self.errors), self.best_error
        self.errors.append(self.offer(iterate.coefficients()))
        if self.best_error < to_beat:
            self._best_move = move
        patience = FIRST_PATIENCE if self.best_error > WEAK * self.errors[0] else PATIENCE
        return move - self._best_move >= max(patience, self._best_move // 2)
