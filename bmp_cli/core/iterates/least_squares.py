"""Least squares on the working set's Gram matrix, where a step never touches A."""

import math

import numpy as np

from bmp_cli.core.arrays import Array, inner, norm, row_energy, scale_rows
from bmp_cli.core.iterates.factor import Gram, StoredGram
from bmp_cli.core.iterates.fit import Fit
from bmp_cli.core.problem import Problem

# The objective that Gram updates track is trusted until it falls to this share of its last
# measured value.
TRUSTED_SHARE = 1e-8
REFINEMENTS = 3  # of an ill-conditioned refit; each wins digits, for a pass over the columns
DRIFT = 1e-12  # of the last measured objective: how far the tracked one may be off by rounding
WELL_CONDITIONED = 1e3  # with a smaller amplification, one step is accurate to about 1e-13
# To an atom's squared distance from the active span. Of equal gains, it favours the furthest atom.
ADDED_DISTANCE = 1e-4


class LeastSquaresFit(Fit):
    """Moves pile up in `_pending`, and reach the residual only when it is next needed."""

    _descent: Array
    _pending: Array
    _residual: Array
    _measured: float

    def __init__(self, problem: Problem, gram: type[Gram] = StoredGram) -> None:
        self._is_implicit = problem.design.operator.storage == "implicit"
        super().__init__(problem, Gram if self._is_implicit else gram)
        self._target = problem.objective.weighted_y.astype(problem.dtype, copy=False)
        self._renewed(None)

    @property
    def coef(self) -> Array:
        coef: Array = self._coef + self._pending
        return coef

    @property
    def descent(self) -> Array:
        return self._descent

    @property
    def gradient_norm(self) -> float:
        return math.sqrt(2 * abs(self.objective))

    def refit_gains(self) -> tuple[Array, Array]:
        """After a scan: how far each atom would lower the misfit of a refit, and its score."""
        working, descent = self.working, self._scanned
        next(working.factorise(), None)  # as far as the atoms are independent
        factor = working.factor.matrix
        overlaps = np.zeros((len(descent), 0))
        if len(factor):
            overlaps = self.problem.design.adjoint(working.columns.combine(factor.conj().T))
        distances = 1 + (self.problem.model.ridge or 0.0) - row_energy(overlaps)
        slopes = self._score(descent - overlaps @ (factor @ self._descent), slice(None))
        gains: Array = slopes**2 / (np.maximum(distances, 0) + ADDED_DISTANCE)
        gains[self.support] = 0
        return gains, self._score(descent, slice(None))

    def full_step(self, slot: int) -> None:
        if not self.constraint.is_free:
            super().full_step(slot)
            return
        self.working.activate(slot)
        row = self.working.gram.row(slot)
        slope = self._descent.item(slot)
        length = slope / row.item(slot).real
        self._descent -= row * length
        self._pending[slot] += length
        self.objective = max(0.0, self.objective - 0.5 * abs(slope * length))
        self.top_score = None

    def step_along(self, change: Array) -> None:
        product = self.working.gram.times(change)
        slope, curvature = inner(self._descent, change), inner(product, change)
        limit, blocking = self._step_limit(change)
        length = slope / curvature if slope > 0 and curvature > 0 else 0.0
        self._shift(min(length, limit) * change, min(length, limit) * product)
        if limit <= length:
            self.remove(np.array([blocking]))

    def constrained_step(self) -> None:
        # In measurement space the projected gradient leads straight to the best fit.
        working = self.working
        self._factorise()
        change = working.factor.solve(self._descent)
        while self.constraint.is_bounded and (bound := self._step_limit(change))[0] <= 1:
            self._shift(bound[0] * change)
            self.remove(np.array([bound[1]]))
            change = working.factor.solve(self._descent)
        self.top_score = None
        if working.is_ill_conditioned:
            self._measured_step(change)
            if not self.constraint.is_bounded:  # the factor's rounding hides small, easy gains
                gradient_step = np.zeros_like(change)
                gradient_step[working.active] = self._descent[working.active]
                self._measured_step(gradient_step)
            return
        self._pending += change
        self.objective = max(0.0, self.objective - 0.5 * inner(self._descent, change))
        if self.objective < TRUSTED_SHARE * self._measured:
            self._measure()
        else:
            self._descent -= working.gram.times(change)

    def _measured_step(self, change: Array) -> None:
        """A line search on the columns themselves, since a poor factor can aim far too long."""
        self._settle()
        direction = self.working.columns.combine(change)
        slope, curvature = inner(direction, self._residual), inner(direction, direction)
        if (penalty := self.working.penalty) is not None:
            slope -= inner(scale_rows(penalty, change), self._coef)
            curvature += 2 * self.working.ridge_term(change)
        if slope > 0 and curvature > 0:
            self._pending += min(slope / curvature, 1.0) * change
        self._measure()

    def _minimise(self) -> None:
        self._factorise()
        is_accurate = self.working.factor.amplification() <= WELL_CONDITIONED
        for _ in range(1 if is_accurate else REFINEMENTS):
            self._measure(afresh=True)
            self.constrained_step()

    def project(self) -> None:
        self.constrained_step()

    def residual_within(self, bound: float) -> bool:
        tracked = self.objective
        if self.working.penalty is not None:
            tracked -= self.working.ridge_term(self.coef)
        if 2 * (tracked - DRIFT * self._measured) > bound * bound:
            return False
        self._measure(afresh=True)
        return norm(self._residual) <= bound

    def _negative_gradient(self) -> Array:
        if self._is_implicit:
            self._factorise()  # while the Gram rows of the latest atoms are still at hand
        self._settle()
        level = self.problem.rounding_level(self.working.columns.index, self._coef)
        if math.sqrt(2 * self.objective) <= level:
            self._measure(afresh=True)
            if math.sqrt(2 * self.objective) <= level:
                return np.zeros_like(self._residual)
        return self._residual

    def _shift(self, change: Array, product: Array | None = None) -> None:
        product = self.working.gram.times(change) if product is None else product
        self.objective = max(0.0, self.objective + inner(change, 0.5 * product - self._descent))
        self._descent -= product
        self._pending += change
        self.top_score = None
        if self.working.is_ill_conditioned:
            self._measure()

    def _renewed(self, descent: Array | None) -> None:
        self._pending = np.zeros(self._coef.shape, self._coef.dtype)
        if descent is None:
            self.offset = 0.0  # y and the atoms are centred, so it has nothing left to fit
            self._measure(afresh=True)
        else:
            self._descent = descent

    def _settle(self, afresh: bool = False) -> None:
        """Bring the residual and the objective up to date.

        Updating the residual keeps it orthogonal to the active atoms far below the rounding of
        y, which near-duplicate atoms need. Computing it afresh shows what the user will get.
        """
        self._coef += self._pending
        if afresh:
            self._residual = self._target - self.working.columns.combine(self._coef)
        else:
            self._residual = self._residual - self.working.columns.combine(self._pending)
        self._pending.fill(0)
        ridge_term = self.working.ridge_term(self._coef)
        self.objective = self._measured = 0.5 * inner(self._residual, self._residual) + ridge_term

    def _measure(self, afresh: bool = False) -> None:
        self._settle(afresh)
        self._descent = self.working.columns.correlate(self._residual)
        if self.working.penalty is not None:
            self._descent -= scale_rows(self.working.penalty, self._coef)
