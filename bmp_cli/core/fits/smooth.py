"""Any smooth convex loss, evaluated on the working set's columns."""

import numpy as np

from bmp_cli.core.arrays import Array, inner, norm
from bmp_cli.core.fits.base import Fit
from bmp_cli.core.gram import Gram
from bmp_cli.core.line_search import Line, LineSearch
from bmp_cli.core.problem import Problem


class SmoothFit(Fit):
    """Keeps the fitted values up to date, and computes gradients only when they are asked for."""

    _fitted: Array
    _loss_gradient: Array | None
    _descent: Array | None

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, Gram)
        self.search = LineSearch(problem.objective)
        self.offset = 0.0
        self._renewed(None)

    @property
    def coef(self) -> Array:
        return self._coef

    @property
    def descent(self) -> Array:
        if self._descent is None:
            self._descent = -self.columns.correlate(self._gradient())
        return self._descent

    @property
    def strength(self) -> float:
        return norm(self._gradient())

    def full_step(self, slot: int) -> None:
        change = np.zeros_like(self._coef)
        change[slot] = self.descent[slot]
        self._search(change, self.columns.atom(slot) * change[slot])
        self._activate(slot)

    def constrained_step(self) -> None:
        self._factorise()
        self.step_along(self.factor.solve(self.descent)[self.active])

    def step_along(self, direction: Array) -> None:
        """Minimise along a direction that is given over the active atoms."""
        change = np.zeros_like(self._coef)
        change[self.active] = direction
        self._search(change, self.columns.combine(change))

    def refit(self) -> None:
        self.constrained_step()

    def residual_within(self, bound: float) -> bool:
        residual_norm = self.problem.objective.residual_norm
        return residual_norm(self._fitted) <= bound and residual_norm(self.fitted()) <= bound

    def inverse_hessian(self) -> Array:
        return self.factor.inverse(self.active)

    def _search(self, change: Array, direction: Array) -> None:
        length = self.search.length(Line(self._fitted, direction, -inner(self.descent, change)))
        self._coef += length * change
        self._move_to(self._fitted + length * direction)

    def _gradient(self) -> Array:
        if self._loss_gradient is None:
            self._loss_gradient = self.problem.objective.gradient(self._fitted)
        return self._loss_gradient

    def _pull(self) -> Array:
        residual = self.problem.objective.weighted_y - self._fitted
        if norm(residual) <= self.problem.rounding_level(self.columns.index, self._coef):
            return np.zeros_like(residual)
        return -self._gradient()

    def _shift(self, change: Array) -> None:
        self._coef += change
        self._move_to(self._fitted + self.columns.combine(change))

    def _renewed(self, descent: Array | None) -> None:
        if descent is None:
            self._move_to(self.fitted())
        self._descent = descent

    def _move_to(self, fitted: Array) -> None:
        self._fitted = fitted
        self._loss_gradient = None
        self._descent = None
        self.top_score = None
        self.objective = self.problem.objective.value(fitted)
