"""Many classes on one set of atoms: each atom has a row of coefficients."""

import numpy as np

from bmp_cli.core.arrays import Array, full_vector, inner, scale_rows
from bmp_cli.core.iterates.fitted_values import FittedValuesFit
from bmp_cli.core.iterates.line_search import Line, LineSearch
from bmp_cli.core.iterates.removals import Removals
from bmp_cli.core.losses.multinomial import Multinomial
from bmp_cli.core.problem import Problem

LOOSE = 0.01  # a line search that cuts the slope this much has nearly all of the gain
NEWTON_GAIN, MAX_NEWTON_STEPS = 1e-8, 100  # a refit ends on a gain of this share of the objective


class MultinomialFit(FittedValuesFit):
    """Moves the active atoms and any intercept together, by Newton's method."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, problem.objective)
        self._search = LineSearch(problem, LOOSE)
        self._minimise()

    def step_along(self, change: Array, offset_change: Array | float = 0.0) -> bool:
        rows, penalty = self.problem.design.rows, self.working.penalty
        direction = rows.with_offset(self.working.columns.combine(change), offset_change)
        penalised = 0 * change if penalty is None else scale_rows(penalty, change)
        ridge = inner(penalised, self._coef), inner(penalised, change)
        slope = inner(self._gradient(), direction) + ridge[0]
        length = self._search.length(Line(self._fitted, direction, slope, *ridge, guess=1.0))
        self._coef, self.offset = self._coef + length * change, self.offset + length * offset_change
        self._move_to(self._fitted + length * direction)
        return False

    def constrained_step(self) -> None:
        self._factorise()
        basis, count = self._basis(), self.n_atoms
        descent = -basis.T @ self._gradient()
        descent[:count] = self.descent[self.working.active]
        if not descent.any():
            return
        step = np.linalg.solve(self._hessian(basis), descent.ravel()).reshape(descent.shape)
        change = full_vector(self.working.active, step[:count], len(self._coef))
        self.step_along(change, step[count] if len(step) > count else 0.0)

    def _minimise(self) -> None:
        for _ in range(MAX_NEWTON_STEPS):
            before = self.objective
            self.constrained_step()
            is_done = before - self.objective <= NEWTON_GAIN * before
            if is_done or self._is_flat() or self.problem.should_stop():
                return

    def removals(self) -> Removals:
        """The cheapest alone, as the forecast for the next would be poor; all, if time is up."""
        model, width = self.problem.model, self._coef.shape[1]
        labels = self.support if model.groups is None else model.groups.labels[self.support]
        free = np.unique(labels[~model.is_kept(self.support)])
        units = [np.flatnonzero(labels == label) for label in free]
        basis, values = self._basis(), self.values
        inverse = np.linalg.inv(self._hessian(basis))
        rises = []
        for unit in units:
            # The quadratic model says how the others make up for it, and the loss what that costs:
            # an atom that has pushed its samples far out looks dispensable to the model.
            cells = (unit[:, None] * width + np.arange(width)).ravel()
            multipliers = np.linalg.solve(inverse[np.ix_(cells, cells)], values[unit].ravel())
            change = -(inverse[:, cells] @ multipliers).reshape(-1, width)
            coef = full_vector(self.working.active, values + change[: len(values)], len(self._coef))
            loss = self.problem.objective.value(self._fitted + basis @ change)
            rises.append(max(0.0, loss + self.working.ridge_term(coef) - self.objective))
        prices = None if model.groups is None else model.groups.prices
        order = np.argsort(np.divide(rises, 1.0 if prices is None else prices[free]))
        for at in order if self.problem.should_stop() else order[:1]:
            yield units[at].tolist(), rises[at]

    def residual_within(self, bound: float) -> bool:
        return False  # classes have no residual

    def _basis(self) -> Array:
        """The active atoms in columns, then any intercept's."""
        selector = full_vector(self.working.active, np.eye(self.n_atoms), len(self._coef))
        atoms, constant = self.working.columns.combine(selector), self.problem.design.rows.constant
        return atoms if constant is None else np.column_stack([atoms, constant])

    def _hessian(self, basis: Array) -> Array:
        loss, penalty = self.problem.loss, self.working.penalty
        assert isinstance(loss, Multinomial)
        ridge = np.zeros(basis.shape[1])
        if penalty is not None:
            ridge[: self.n_atoms] = penalty[self.working.active]
        z = self.problem.objective.unweighted(self._fitted)
        return loss.hessian(basis, loss.mean(loss.decode(z)), ridge)

    def _step_along_atom(self, slot: int) -> None:
        self.step_along(full_vector(np.array([slot]), self.descent[[slot]], len(self._coef)))

    def _negative_gradient(self) -> Array:
        return np.zeros_like(self._gradient()) if self._is_flat() else -self._gradient()
