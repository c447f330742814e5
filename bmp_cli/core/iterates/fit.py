"""The iterate of a pursuit: coefficients on a working set, under a constraint, for any loss."""

import math
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from bmp_cli.core.arrays import Array, Index, norm, row_energy, scale_rows, support_of
from bmp_cli.core.iterates.constraint import Constraint
from bmp_cli.core.iterates.factor import Gram
from bmp_cli.core.iterates.removals import Removals, group_removal_path, removal_path
from bmp_cli.core.iterates.working_set import WorkingSet
from bmp_cli.core.problem import ROUNDING, Coefficients, Problem

# An atom whose cosine with the gradient is under this differs from orthogonal only by rounding.
NEGLIGIBLE_COSINE = 1e-13


class Fit(ABC):
    """Its vectors are indexed by the working set's slots. `descent` is the negative gradient."""

    objective: float
    offset: Any = 0.0

    def __init__(self, problem: Problem, gram: type[Gram] = Gram) -> None:
        self.problem = problem
        self.working = WorkingSet(problem, gram)
        self.constraint = Constraint(problem.model)
        self.top_score: float | None = None  # of the whole dictionary, until the point moves
        self._coef = np.zeros((0, *problem.y.shape[1:]), problem.dtype)
        self._scanned = self._coef  # the descent of every atom at the last scan

    @property
    def coef(self) -> Array:
        return self._coef

    @property
    @abstractmethod
    def descent(self) -> Array: ...

    @property
    @abstractmethod
    def gradient_norm(self) -> float:
        """About the norm of the loss's gradient in the fitted values, which scales every score."""

    @abstractmethod
    def step_along(self, change: Array) -> None:
        """Take a step along a descent direction. An atom that reaches a bound leaves."""

    @abstractmethod
    def constrained_step(self) -> None:
        """Minimise along the gradient's projection onto the span of the active atoms."""

    @abstractmethod
    def _minimise(self) -> None:
        """Over the active atoms. One that depends on others, or reaches a bound, leaves."""

    @abstractmethod
    def residual_within(self, bound: float) -> bool: ...

    @abstractmethod
    def _negative_gradient(self) -> Array:
        """Of the loss, in the fitted values; zero at an exact fit."""

    @abstractmethod
    def _shift(self, change: Array) -> None:
        """Add `change` to the coefficients of the working set."""

    @abstractmethod
    def _renewed(self, descent: Array | None) -> None:
        """Follow a renewal of the slots; with no `descent`, the coefficients are new as well."""

    @property
    def support(self) -> Index:
        return self.working.support

    @property
    def values(self) -> Array:
        return self.coef[self.working.active]

    @property
    def n_atoms(self) -> int:
        return len(self.working.active)

    @property
    def size(self) -> int:
        model = self.problem.model
        counts_atoms = model.groups is None and model.keep is None
        return len(self.working.active) if counts_atoms else model.size_of(self.support)

    @property
    def is_ill_conditioned(self) -> bool:
        return self.working.is_ill_conditioned

    def coefficients(self) -> Coefficients:
        return Coefficients(self.support, self.values, self.offset)

    def fitted(self) -> Array:
        image = self.working.columns.combine(self.coef)
        return self.problem.design.rows.with_offset(image, self.offset)

    def is_exact(self) -> bool:
        """Whether only rounding error is left."""
        if not self.problem.loss.is_least_at_y:
            return False
        level = self.problem.rounding_level(self.support, self.values)
        return self.objective == 0 or self.residual_within(level)

    def weigh_by_curvature(self) -> None:  # noqa: B027 (most fits have nothing to do)
        """From now on, score each atom by its gain in a Newton step, where that differs."""

    def trusted_rise(self) -> float:
        """The rise of the objective up to which `removals` can be trusted."""
        return np.inf

    def variance_inflations(self) -> Array | None:
        """After a refit: each value's variance over the noise's; None if it is not known."""
        factor = self.working.factor
        if factor.size < self.n_atoms:
            return None
        return row_energy(factor.matrix.T[self.working.active])

    def removals(self) -> Removals:
        """After a refit: the cheapest atoms or groups to remove, with the objective's rises."""
        return self.residual_removals()

    def residual_removals(self) -> Removals:
        """The same, for half the squared residual norm."""
        return self._removals(self.working.factor.inverse(self.working.active))

    def refit(self) -> None:
        """Find the best values that the active atoms, or the active groups, can take."""
        if not self.constraint.is_bounded:
            self._minimise()
            return
        working, atoms = self.working, self.support
        atoms = np.concatenate([atoms, self.constraint.held_at_bound(atoms)])
        is_allowed = np.isin(working.columns.index, atoms)
        self._minimise()
        while True:  # as in Lawson and Hanson's NNLS, an atom that has left may return
            is_rising = is_allowed & (self.descent > NEGLIGIBLE_COSINE * self.gradient_norm)
            is_rising[working.active] = False
            if not is_rising.any():
                return
            before = self.objective
            for slot in np.flatnonzero(is_rising).tolist():
                working.activate(slot)
            self.step_along(np.where(is_rising, self.descent, 0))
            self._minimise()
            if self.objective >= before - ROUNDING * abs(before) or self.problem.should_stop():
                return

    def project(self) -> None:
        """`refit` in the middle of a run, where the last digits do not matter."""
        self.refit()

    def full_step(self, slot: int) -> None:
        """Minimise along one atom, or the gradient within its group, which becomes active."""
        working = self.working
        change = self.constraint.entering(slot, self.descent, working.columns.index, working.active)
        for member in support_of(change).tolist():
            working.activate(member)
        self.step_along(change)

    def survey(self) -> tuple[float, int, float]:
        """The best score of an active atom, then the working set's best slot and its score."""
        working = self.working
        active, scores = working.active, self._score(self.descent, working.columns.index)
        slot = int(scores.argmax())
        if not len(active):
            return 0.0, slot, scores.item(slot)
        if self.constraint.groups is None:
            on_active = scores[active]
        else:  # a refit cannot move a group's inactive members
            on_active = self.constraint.pooled(self.descent[active], self.support)
        return on_active.item(on_active.argmax()), slot, scores.item(slot)

    def scan(self) -> Array:
        """Score the whole dictionary. Sets `top_score`, which is 0 once no atom can help."""
        downhill = self._negative_gradient()
        if not (gradient_norm := norm(downhill)):
            self.top_score = 0.0
            return np.zeros(self.problem.design.shape[1])
        descent = self._scanned = self.problem.design.adjoint(downhill)
        if (penalty := self.working.penalty) is not None:
            descent[self.working.columns.index] -= scale_rows(penalty, self.coef)
        scores = self._score(descent, slice(None))
        best = scores.argmax()
        # A group's score is not its first member's, which may well be zero.
        slope = abs(descent.item(best)) if self.constraint.is_free else scores.item(best)
        is_negligible = slope <= NEGLIGIBLE_COSINE * gradient_norm
        self.top_score = 0.0 if is_negligible else scores.item(best)
        return scores

    def admit(self, candidates: Index) -> None:
        """Straight after a scan, replace the candidates with these inactive atoms."""
        design, working, values = self.problem.design, self.working, self.values
        if len(held := self.constraint.held_at_bound(self.support)):
            candidates = np.union1d(candidates, held)
        if design.is_estimated is not None:
            self._scanned[candidates] = scale_rows(
                design.make_exact(candidates), self._scanned[candidates]
            )
        working.renew(working.active, candidates)
        self._coef = self._padded(values)
        self._renewed(self._scanned[working.columns.index])
        if design.is_estimated is not None:
            self.top_score = self.survey()[2]

    def load(self, point: Coefficients) -> None:
        """Go to `point`, fetching only the atoms that are not at hand."""
        if self.problem.model.keep is not None:
            point = _with_kept_atoms(self.problem, point)
        held = self.constraint.held_at_bound(point.support)
        if self.problem.design.is_estimated is not None:
            self.problem.design.make_exact(held)
        self._coef = self._padded(point.values[self.working.hold(point.support, held)])
        self.offset = point.offset
        self.top_score = None
        self._renewed(None)

    def on_kept_atoms(self) -> Self:
        """Take a new fit to where a run starts: the best fit of size 0."""
        if self.problem.model.keep is not None:
            self.load(self.coefficients())
            self.refit()
        return self

    def reload(self, problem: Problem) -> None:
        """Keep the point and the atoms at hand, for the same problem under another penalty."""
        self.problem = self.working.problem = problem
        self.load(self.coefficients())

    def remove(self, positions: Index) -> None:
        """Zero the active atoms at these positions; they stay as candidates."""
        slots, change = self.working.active[positions], np.zeros_like(self._coef)
        change[slots] = -self.coef[slots]
        self._shift(change)
        self.working.deactivate(positions)

    def _score(self, descent: Array, atoms: Index | slice) -> Array:
        """Of the working set's atoms, or for a slice, of the whole dictionary's."""
        if not self.constraint.is_free:
            active = self.support if isinstance(atoms, slice) else self.working.active
            return self.constraint.scores(descent, atoms, active)
        scores: Array = np.abs(descent)
        if self.problem.plain:
            scores *= self.problem.design.scales[atoms]
        return scores

    def _step_limit(self, change: Array) -> tuple[float, int]:
        """How far `change` may be followed, and the position of the atom that then reaches 0."""
        if not (self.constraint.is_bounded and self.n_atoms):
            return np.inf, -1
        limits = self.constraint.step_limits(self.values, change[self.working.active])
        return float(limits.min()), int(limits.argmin())

    def _padded(self, values: Array) -> Array:
        """The active atoms' values, then zeros for the candidates."""
        coef = np.zeros((len(self.working.columns), *values.shape[1:]), self.problem.dtype)
        coef[: len(values)] = values
        return coef

    def _removals(self, inverse_hessian: Array, factors: Array | None = None) -> Removals:
        # This corner of the inverse still lets the kept atoms adjust to each removal.
        free = np.flatnonzero(~self.problem.model.is_kept(self.support))
        inverse, values = inverse_hessian[free].take(free, axis=1), self.values[free]
        if (groups := self.constraint.groups) is None:
            path = removal_path(inverse, values, None if factors is None else factors[free])
            return (([free.item(position)], rise) for position, rise in path)
        values = values.reshape(1, len(values), math.prod(self._coef.shape[1:]))
        labels = groups.labels[self.support[free]]
        by_group = group_removal_path(inverse[None], values, labels, groups.prices)
        return ((free[positions].tolist(), rise) for positions, rise in by_group)

    def _factorise(self) -> None:
        """An atom that depends on the others hands its share to them, and leaves."""
        for position, null in self.working.factorise():
            change = np.multiply.outer(null, -self.values[position])
            limit, blocking = self._step_limit(change)
            self._shift(min(limit, 1.0) * change)
            self.working.deactivate(np.array([blocking if limit < 1 else position]))


def _with_kept_atoms(problem: Problem, point: Coefficients) -> Coefficients:
    """They come first, so that of two atoms that depend on each other, the other one leaves."""
    design, model = problem.design, problem.model
    assert model.keep is not None
    missing = np.setdiff1d(model.keep, point.support)
    if design.is_estimated is not None:
        design.make_exact(missing)
    missing = missing[design.scales[missing] > 0]
    support = np.concatenate([point.support, missing])
    zeros = np.zeros((len(missing), *point.values.shape[1:]), point.values.dtype)
    order = np.argsort(~model.is_kept(support), kind="stable")
    return Coefficients(support[order], np.concatenate([point.values, zeros])[order], point.offset)
