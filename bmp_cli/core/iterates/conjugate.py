"""Least squares by conjugate gradients on the support: no column is held, and no factor."""

import math

import numpy as np

from bmp_cli.core.arrays import NO_ATOMS, Array, Index, full_vector, inner, norm
from bmp_cli.core.features import features_named
from bmp_cli.core.problem import DATA_FEATURES, Coefficients, Problem

# A refit ends once the gradient is this share of the residual, far inside any noise in the values.
REFIT_TOLERANCE = 1e-6
MOST_REFIT_STEPS = 300  # only nearly dependent atoms need more, and then gain little
# Beyond this many atoms of a fast operator, a factor costs more than conjugate gradients.
MOST_FACTORED = 128
# With fewer, a factor is quick whatever its size. From here on, a solve with no stop shrinks.
FEWEST_SAMPLES, FEWEST_ATOMS = 1024, 4096
SUPPORTS = DATA_FEATURES | features_named("intercept", "ridge", "nonnegative", "plain")


def is_long(problem: Problem) -> bool:
    """Whether the operator is fast, and may have thousands of active atoms."""
    samples, atoms = problem.design.shape
    return problem.design.operator.is_fast and samples >= FEWEST_SAMPLES and atoms >= FEWEST_ATOMS


def suits_conjugate(problem: Problem, atoms: int) -> bool:
    """Whether a refit on this many atoms is better made by a `ConjugateFit` than with a factor."""
    return atoms > MOST_FACTORED and is_long(problem) and problem.features <= SUPPORTS


class ConjugateFit:
    """Each step costs two products, and gives the score of every atom as well."""

    is_ill_conditioned = False
    objective: float

    def __init__(self, problem: Problem, start: Coefficients | None = None) -> None:
        self.problem = problem
        self._ridge = problem.model.ridge or 0.0
        if not self._ridge:  # which is on atoms of norm 1, and so needs a product for each
            problem.design.keep_estimates()
        self.load(start or Coefficients(NO_ATOMS, np.empty(0)))

    @property
    def n_atoms(self) -> int:
        return len(self.support)

    size = n_atoms

    def coefficients(self) -> Coefficients:
        return Coefficients(self.support, self.values.copy())

    def fitted(self) -> Array:
        return self._image(self.values)

    def residual_within(self, bound: float) -> bool:
        return norm(self._residual) <= bound

    def is_exact(self) -> bool:
        return self.residual_within(self.problem.rounding_level(self.support, self.values))

    def load(self, point: Coefficients) -> None:
        self.support, self.values = point.support, point.values.astype(self.problem.dtype)
        self._residual = self.problem.objective.weighted_y - self._image(self.values)
        self._moved()

    def scores(self) -> Array:
        """Of the inactive atoms; 0 for the rest."""
        is_bounded = self.problem.model.nonnegative
        scores: Array = np.maximum(self._products, 0) if is_bounded else np.abs(self._products)
        scores[self.support] = 0
        return scores

    def active_score(self) -> float:
        return float(np.abs(self._descent()).max(initial=0.0))

    def enter(self, atoms: Index) -> None:
        """Make these atoms active, and take a step."""
        if self._ridge and self.problem.design.is_estimated is not None:
            self._products[atoms] *= self.problem.design.make_exact(atoms)
        self.support = np.concatenate([self.support, atoms])
        self.values = np.concatenate([self.values, np.zeros(len(atoms))])
        self.descend(1)

    def keep(self, positions: Index) -> None:
        if len(positions) < self.n_atoms:
            self.load(Coefficients(self.support[positions], self.values[positions]))

    def descend(self, steps: int, score: float = 0.0) -> None:
        """Take up to this many steps, or until no active atom scores over `score`."""
        direction, earlier = np.zeros_like(self.values), math.inf
        for step in range(steps):
            descent = self._descent()
            if not (size := inner(descent, descent)) or (step and self._has_settled(size, score)):
                break
            direction, earlier = descent + size / earlier * direction, size
            image = self._image(direction)
            length = size / (inner(image, image) + self._ridge * inner(direction, direction))
            self.values += length * direction
            self._residual = self._residual - length * image
            self._moved()
        if self.problem.model.nonnegative:
            self.keep(np.flatnonzero(self.values > 0))

    def refit(self) -> None:
        count = -1
        while count != self.n_atoms:  # a bound may have removed some
            count = self.n_atoms
            self.descend(MOST_REFIT_STEPS)

    def _has_settled(self, squared_descent: float, score: float) -> bool:
        is_small = squared_descent <= 2 * self.objective * REFIT_TOLERANCE**2
        return (
            is_small or self.active_score() < score or self.is_exact() or self.problem.should_stop()
        )

    def _descent(self) -> Array:
        descent: Array = self._products[self.support] - self._ridge * self.values
        return descent

    def _image(self, values: Array) -> Array:
        design = self.problem.design
        if not len(values):
            return np.zeros(design.shape[0], self.problem.dtype)
        return design.forward(full_vector(self.support, values, design.shape[1]))

    def _moved(self) -> None:
        self._products = self.problem.design.adjoint(self._residual)
        squares = inner(self._residual, self._residual)
        self.objective = 0.5 * (squares + self._ridge * inner(self.values, self.values))
