"""What the solvers that keep the k largest coefficients share."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bmp_cli.core.arrays import Array, Index, full_vector, inner, largest
from bmp_cli.core.features import features_named
from bmp_cli.core.iterates.vector import VectorIterate
from bmp_cli.core.problem import Coefficients, Problem
from bmp_cli.core.validation import require_count
from bmp_cli.solvers.base import Step, VectorSolver

MAX_HALVINGS = 40  # to 1e-12 of the step, where a gain would be rounding
SUFFICIENT_DECREASE = 1e-4  # times the squared move over the step
SETTLED = 1e-10  # the values have stopped moving once a step gains this share of the objective
# A loss with no minimiser, such as logistic on separable classes, falls like 1 / steps for ever.
# That shows as a gain under both these shares: of the objective, and of all the gain so far.
CREEP_OF_OBJECTIVE, CREEP_OF_GAIN = 1e-3, 1e-7


@dataclass(frozen=True)
class Thresholding(VectorSolver):
    """Minimises over the coefficients with at most `sparsity` non-zeros."""

    sparsity: int | None = None

    needs = "sparsity"
    supports = features_named("any loss", "ridge", "intercept", "complex")

    def __post_init__(self) -> None:
        require_count("sparsity", self.sparsity, at_least=0)

    def start(self, problem: Problem) -> VectorIterate:
        return VectorIterate(problem, unscaled=problem.plain)

    def allowed(self, coef: Array, problem: Problem) -> Array:
        return keeping(coef, top(coef, self.size(problem)))

    def resume(self, iterate: VectorIterate, point: Coefficients, /) -> None:
        # These solvers end once the atoms stop changing, whatever their values.
        super().resume(iterate, point)
        iterate.move_to(iterate.best_on(iterate.support, iterate.coef))

    def size(self, problem: Problem) -> int:
        """The k to work with."""
        assert self.sparsity is not None
        return min(self.sparsity, most_atoms(problem))


def most_atoms(problem: Problem) -> int:
    """How many atoms a fit can determine."""
    atoms = problem.design.shape[1]
    return atoms if problem.model.ridge else min(atoms, problem.design.rows.freedom)


def top(values: Array, count: int) -> Index:
    """The positions, in order, of the `count` largest non-zeros."""
    sizes = np.abs(values)
    positions = largest(sizes, count)
    return positions[sizes[positions] > 0]


def keeping(values: Array, atoms: Index) -> Array:
    return full_vector(atoms, values[atoms], len(values))


def best_score(iterate: VectorIterate) -> float:
    return float(np.abs(iterate.gradient()).max())


def widened_support(iterate: VectorIterate, size: int, count: int) -> Index:
    """The support and the `count` steepest atoms, or fewer if samples are short."""
    support, limit = iterate.support, most_atoms(iterate.problem)
    if limit < min(size + count, len(iterate.coef)):
        # A fit on as many atoms as samples interpolates the noise, so take half of those left.
        count = max(1, min(count, (limit + size) // 2 - len(support)))
    return np.union1d(support, top(iterate.gradient(), count))


def trial_steps(iterate: VectorIterate, size: int, scale: float) -> Iterator[tuple[float, Array]]:
    """Ever shorter gradient steps, each with the `size` largest coefficients that it leaves."""
    coef, gradient, step = iterate.coef, iterate.gradient(), scale * iterate.natural_step()
    for _ in range(MAX_HALVINGS if step else 0):
        moved = coef - step * gradient
        yield step, keeping(moved, top(moved, size))
        step /= 2


def hard_thresholding(iterate: VectorIterate, size: int, scale: float) -> Iterator[Step]:
    """Iterative hard thresholding that backtracks from `scale` times the natural step."""
    while not iterate.is_optimal():
        before, score = iterate.objective, best_score(iterate)
        for step, coef in trial_steps(iterate, size, scale):
            trial, change = iterate.at(coef), coef - iterate.coef
            if trial.objective <= before - SUFFICIENT_DECREASE * inner(change, change) / step:
                break
        else:
            return
        iterate.move_to(trial)
        yield "full", score
        left, gain = abs(iterate.objective), before - iterate.objective
        gained = iterate.first_objective - iterate.objective
        is_creeping = gain <= CREEP_OF_OBJECTIVE * left and gain <= CREEP_OF_GAIN * gained
        if is_creeping and not iterate.problem.loss.is_least_at_y:
            if not iterate.problem.plain:  # uneven curvature creeps too, far from a finite minimum
                score = best_score(iterate)
                iterate.move_to(iterate.best_on(iterate.support, iterate.coef))
                yield "full", score
            return
        if gain <= SETTLED * min(left, gained):  # a user's loss may include any constant
            return
