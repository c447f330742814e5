"""Any smooth convex loss, evaluated on the working set's columns."""

import math
from typing import Any

import numpy as np

from bmp_cli.core.arrays import (
    NO_ATOMS,
    Array,
    Index,
    full_vector,
    inner,
    largest,
    norm,
    scale_rows,
)
from bmp_cli.core.iterates.columns import empty_columns
from bmp_cli.core.iterates.fit import Fit
from bmp_cli.core.iterates.least_squares import REFINEMENTS
from bmp_cli.core.iterates.line_search import EXACT, Line, LineSearch
from bmp_cli.core.iterates.removals import Removals
from bmp_cli.core.operators.base import blocks
from bmp_cli.core.problem import ROUNDING, Problem

LOOSE = 0.05  # a line search that cuts the slope this much has over 99% of the gain
# A refit ends after a step whose gain is this share of the objective. Newton's method
# squares that share with each step; conjugate gradients have to go all the way.
NEWTON_GAIN, GRADIENT_GAIN = 1e-7, 1e-15
MAX_NEWTON_STEPS, MAX_GRADIENT_STEPS = 100, 2000  # they end a refit that has no minimum to reach
# Where curvature is uneven, gradient steps creep. Newton's method takes over after this many in a
# row, and one more for so many atoms, which is about what it costs.
GRADIENT_PATIENCE, ATOMS_PER_STEP = 3, 16
TRUSTED_RISE = 0.25  # the quadratic model is trusted for a rise of this share of the loss
DAMPING = 0.01  # keeps Newton's system regular where the loss is flat, and fades with the gradient
REWEIGHED = 256  # the steepest atoms of a scan, whose curvature is worth computing
REWEIGHED_ENTRIES = 1 << 23  # fetched at once; all of a tall table's would be a copy of A
FLATTEST = 1e-2  # of the mean curvature: bounds the weight of an atom along which the loss is flat
# If samples differ this much in curvature and no atom gains this much, the atoms are spread evenly
# over the samples. Weighing them would then take up to a third more time, for about the same fit.
UNEVEN, SLIGHT = 0.3, 1.2


class SmoothFit(Fit):
    """Keeps the fitted values up to date, and computes gradients only when they are asked for.

    An intercept is one more coordinate, orthogonal to the atoms and always active.
    """

    _fitted: Array
    _loss_gradient: Array | None
    _descent: Array | None
    _newton_gain, _most_newton_steps = NEWTON_GAIN, MAX_NEWTON_STEPS
    _weighs_by_curvature = False
    _score_factors: Array | None = None

    def __init__(self, problem: Problem, step_rule: LineSearch | None = None) -> None:
        super().__init__(problem)
        # The gradient of a high power shrinks so fast that the gap would need many more scans to
        # follow it, so gradients come from the simplest objective with the same minimisers.
        is_literal = problem.plain or step_rule is not None
        self._surrogate = problem.objective if is_literal else problem.equivalent_objective
        self._search = LineSearch(problem, EXACT if problem.plain else LOOSE, self._surrogate)
        # Its steps are often mere rounding, which must not set the first guess of the others.
        self._offset_search = LineSearch(problem, EXACT, self._surrogate)
        self._step_rule = step_rule or self._search
        self._patience = math.inf if is_literal else GRADIENT_PATIENCE
        self._gradient_steps = 0  # since the last full step
        self._constant = problem.design.rows.constant
        self._renewed(None)
        self._first_gradient_norm = self.gradient_norm
        self._fit_offset()

    @property
    def descent(self) -> Array:
        if self._descent is None:
            self._descent = -self.working.columns.correlate(self._gradient())
            if self.working.penalty is not None:
                self._descent -= scale_rows(self.working.penalty, self._coef)
        return self._descent

    @property
    def gradient_norm(self) -> float:
        return norm(self._gradient())

    def weigh_by_curvature(self) -> None:
        self._weighs_by_curvature = (
            self.problem.loss.has_uneven_curvature and not self.problem.plain
        )

    def constrained_step(self) -> None:
        self._gradient_steps += 1
        if self._gradient_steps > self._patience + self.n_atoms // ATOMS_PER_STEP:
            self.refit()
            return
        self._factorise()
        self._descend(*self._projected_descent(), self._step_rule)

    def full_step(self, slot: int) -> None:
        self._gradient_steps = 0
        super().full_step(slot)

    def step_along(self, change: Array) -> None:
        self._descend(change, 0.0, self._step_rule)

    def _minimise(self) -> None:
        self._factorise()
        if self.problem.equivalent_objective.is_quadratic:
            for _ in range(REFINEMENTS if self.is_ill_conditioned else 1):
                while self._descend(*self._projected_descent()):
                    continue
        elif self.problem.objective.curvature(self._fitted) is None:
            self._conjugate_gradients()
        else:
            self._newton()

    def residual_within(self, bound: float) -> bool:
        residual_norm = self.problem.objective.residual_norm
        return residual_norm(self._fitted) <= bound and residual_norm(self.fitted()) <= bound

    def trusted_rise(self) -> float:
        if self.problem.equivalent_objective.is_quadratic:
            return np.inf
        return TRUSTED_RISE * abs(self._surrogate.value(self._fitted))

    def removals(self) -> Removals:
        inverse_hessian = self._inverse_hessian()
        return self._removals(inverse_hessian, self._removal_factors(inverse_hessian))

    def variance_inflations(self) -> Array | None:
        if self.problem.loss.has_residual:
            return super().variance_inflations()
        return self._variances()

    def _variances(self) -> Array:
        """Of the active coefficients, if the loss is a negative log-likelihood."""
        return self._inverse_hessian().diagonal()

    def _inverse_hessian(self) -> Array:
        hessian = None if self.problem.equivalent_objective.is_quadratic else self._hessian()
        if hessian is None or self._is_optimal():
            inverse_gram = self.working.factor.inverse(self.working.active)
            return inverse_gram / (self._search.curvature or 1.0)
        return np.linalg.inv(hessian)[: self.n_atoms, : self.n_atoms]

    def _removal_factors(self, inverse_hessian: Array) -> Array | None:
        """How many times the quadratic forecast each active atom's removal really costs."""
        # Where an atom has pushed its samples far out, the loss is flat and the atom looks
        # dispensable to the quadratic model. The loss itself knows better.
        if not self.problem.loss.has_uneven_curvature:
            return None
        values, diagonal = self.values, inverse_hessian.diagonal()
        changes = np.zeros((len(self._coef), self.n_atoms))
        changes[self.working.active] = -inverse_hessian * (values / diagonal)
        moves = self.working.columns.combine(changes).T
        curvature = self._surrogate.curvature(self._fitted)
        if self._constant is not None and curvature is not None and curvature.any():
            weighted = curvature * self._constant
            moves = moves - np.outer(moves @ weighted / (weighted @ self._constant), self._constant)
        rises = [
            self._surrogate.value(self._fitted + move)
            + self.working.ridge_term(self._coef + change)
            for move, change in zip(moves, changes.T, strict=True)
        ]
        forecasts = 0.5 * values**2 / diagonal + ROUNDING * self.objective
        factors: Array = np.maximum((np.array(rises) - self.objective) / forecasts, ROUNDING)
        return factors

    def _score(self, descent: Array, atoms: Index | slice) -> Array:
        scores = super()._score(descent, atoms)
        if self._weighs_by_curvature and self.n_atoms and isinstance(atoms, slice):
            self._reweigh(scores)
        return scores if self._score_factors is None else scores * self._score_factors[atoms]

    def _reweigh(self, scores: Array) -> None:
        curvature = self._surrogate.curvature(self._fitted)
        if curvature is None or not curvature.mean():
            return
        if self._score_factors is not None:
            scores = scores * np.sqrt(self._score_factors)
        self._score_factors = curvature_factors(self.problem, scores, curvature)
        self._weighs_by_curvature = self._score_factors is not None

    def _newton(self) -> None:
        for _ in range(self._most_newton_steps + self.n_atoms):
            before, count = self.objective, self.n_atoms
            if self._is_optimal() or norm(self._active_descent()) <= ROUNDING * self.gradient_norm:
                return
            self._newton_step()
            has_settled = before - self.objective <= self._newton_gain * abs(before)
            if (has_settled and self.n_atoms == count) or self.problem.should_stop():
                return

    def _newton_step(self) -> None:
        descent, count = self._active_descent(), self.n_atoms
        if (hessian := self._hessian()) is not None:
            step = np.linalg.solve(hessian, descent.ravel()).reshape(descent.shape)
            change = full_vector(self.working.active, step[:count], len(self._coef))
            self._descend(change, step[count] if len(step) > count else 0.0, is_newton=True)

    def _conjugate_gradients(self) -> None:
        """Polak-Ribiere steps, preconditioned by the Gram matrix."""
        direction = previous = np.zeros(len(self._coef) + 1)
        previous_size = np.inf
        for _ in range(MAX_GRADIENT_STEPS):
            descent = np.append(self.descent, self._offset_descent())
            projected = np.append(self.working.factor.solve(descent[:-1]), descent[-1])
            if self._is_optimal() or not (size := inner(projected, descent)) > 0:
                return
            if previous_size < np.inf and self.problem.should_stop():
                return
            momentum = max(0.0, (size - inner(projected, previous)) / previous_size)
            direction = projected + momentum * direction
            if inner(direction, descent) <= 0:
                direction = projected
            previous, previous_size, before = descent, size, self.objective
            if self._descend(direction[:-1], direction[-1]):
                previous_size = np.inf  # an atom has left, so start afresh
            elif before - self.objective <= GRADIENT_GAIN * abs(before):
                return

    def _hessian(self) -> Array | None:
        """Over the active atoms, then any intercept; None if the loss gives no curvature."""
        if (curvature := self._damped_curvature()) is None:
            return None
        hessian = self.working.columns.weighted_gram(self.working.active, curvature)
        if self._constant is not None:
            weighted = curvature * self._constant
            border = self.working.columns.correlate(weighted)[self.working.active, None]
            hessian = np.block([[hessian, border], [border.T, weighted @ self._constant]])
        descent = self._active_descent()
        diagonal = hessian.reshape(-1)[:: len(hessian) + 1]
        if self.working.penalty is not None:
            diagonal[: self.n_atoms] += self.working.penalty[self.working.active]
            descent[: self.n_atoms] += (self.working.penalty * self._coef)[self.working.active]
        diagonal += ROUNDING * diagonal.sum() + np.finfo(float).tiny
        if coupling := self._surrogate.coupling(self._fitted):
            hessian += np.outer(coupling * descent, descent)
        return hessian

    def _damped_curvature(self) -> Array | None:
        if (curvature := self._surrogate.curvature(self._fitted)) is None:
            return None
        scale = norm(self._fitted) + self.problem.y_norm
        return curvature + DAMPING * norm(self._active_descent()) / (scale or 1.0)

    def _projected_descent(self) -> tuple[Array, float]:
        return self.working.factor.solve(self.descent), self._offset_descent()

    def _active_descent(self) -> Array:
        descent: Array = self.descent[self.working.active]
        return (
            descent if self._constant is None else np.append(descent, [self._offset_descent()], 0)
        )

    def _offset_descent(self) -> Any:
        return 0.0 if self._constant is None else -(self._constant @ self._gradient())

    def _fit_offset(self) -> None:
        if abs(descent := self._offset_descent()) > ROUNDING * self.gradient_norm:
            self._descend(np.zeros_like(self._coef), descent, self._offset_search)

    def _descend(
        self, change: Array, lift: Any, rule: LineSearch | None = None, is_newton: bool = False
    ) -> bool:
        """`lift` is the intercept's change. Returns whether a bound cut the step short."""
        if not (size := norm(change) + math.hypot(*np.abs(lift).flat)):
            return False
        # At norm 1, the slope cannot overflow where the gradient does not.
        change, lift, rule = change / size, lift / size, rule or self._search
        direction = self.problem.design.rows.with_offset(self.working.columns.combine(change), lift)
        slope, (limit, blocking) = inner(self._gradient(), direction), self._step_limit(change)
        line = Line(self._fitted, direction, slope, limit=limit, guess=size * is_newton)
        line = line.with_ridge(self.working.penalty, self._coef, change)
        coef, offset, before = self._coef, self.offset, self.objective
        for is_exact in (False, True):  # past a kink, a loose search can land higher than it began
            length = rule.length(line, is_exact)
            self._coef, self.offset = coef + length * change, offset + length * lift
            self._move_to(line.fitted + length * direction)
            if self.objective <= before:
                break
        rule.explain_rise(before, self.objective, self.problem.first_objective)
        if length >= limit:
            self.remove(np.array([blocking]))
        return length >= limit

    def _gradient(self) -> Array:
        if self._loss_gradient is None:
            self._loss_gradient = self._surrogate.gradient(self._fitted)
        return self._loss_gradient

    def _shift(self, change: Array) -> None:
        self._coef += change
        self._move_to(self._fitted + self.working.columns.combine(change))

    def _renewed(self, descent: Array | None) -> None:
        if descent is None:
            self._move_to(self.fitted())
        self._descent = descent

    def _move_to(self, fitted: Array) -> None:
        self._fitted = fitted
        self._loss_gradient = self._descent = self.top_score = None
        self.objective = self.problem.objective.value(fitted) + self.working.ridge_term(self._coef)

    def _is_optimal(self) -> bool:
        """Whether the loss is at its least, but for rounding."""
        problem, atoms = self.problem, self.working.columns.index
        if not problem.loss.is_least_at_y:
            is_flat = self.gradient_norm <= ROUNDING * self._first_gradient_norm
            return is_flat and self.working.penalty is None
        return not self.objective or problem.is_exact(atoms, self._coef, self._fitted)

    def _negative_gradient(self) -> Array:
        if not self.problem.objective.is_quadratic:
            self._fit_offset()
        return np.zeros_like(self._fitted) if self._is_optimal() else -self._gradient()


def curvature_factors(problem: Problem, scores: Array, curvature: Array) -> Array | None:
    """sqrt(mean curvature / H_jj) for each atom, or None where that would change little.

    A Newton step along atom j gains descent_j^2 / (2 H_jj), so these rank the atoms by that gain.
    """
    design, typical, factors = problem.design, float(curvature.mean()), np.ones(len(scores))
    best, shortlist = largest(scores, REWEIGHED), empty_columns(design, problem.dtype)
    for part in blocks(len(best), design.rows.count, REWEIGHED_ENTRIES):
        if part.start and problem.should_stop():
            break
        shortlist.renew(NO_ATOMS, best[part])
        diagonal = shortlist.weighted_norms(curvature)
        if (constant := design.rows.constant) is not None:  # it moves with each atom
            weighted = curvature * constant
            diagonal -= shortlist.correlate(weighted) ** 2 / (weighted @ constant)
        if (penalty := problem.penalty(shortlist.index)) is not None:
            diagonal += penalty
        factors[shortlist.index] = np.sqrt(typical / np.maximum(diagonal, FLATTEST * typical))
    return None if curvature.std() > UNEVEN * typical and factors.max() < SLIGHT else factors
