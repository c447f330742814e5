"""The working set and the active set, whatever the loss."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from bmp_cli.core.arrays import NO_ATOMS, Array, Index, inner, norm, row_energy, scale_rows
from bmp_cli.core.iterates.columns import empty_columns
from bmp_cli.core.iterates.factor import Gram, InverseFactor
from bmp_cli.core.problem import Coefficients, Problem

# An atom whose cosine with the gradient is under this differs from orthogonal only by rounding.
NEGLIGIBLE_COSINE = 1e-13
# An atom lies in the active span, but for rounding, if its squared distance to it is under this
# share of the squared size of its expansion.
DEPENDENT = 1e-26
BEYOND_GRAM = 1e14  # a factor that amplifies more makes nonsense of the rounding in Gram rows


class Fit(ABC):
    """A point on a working set of atoms: the active ones, and candidates from the last scan.

    Vectors over the working set are indexed by slot. `descent` is the negative gradient there.
    """

    objective: float
    offset: Any

    def __init__(self, problem: Problem, gram: type[Gram]) -> None:
        self.problem = problem
        self.columns = empty_columns(problem.design, problem.dtype)
        self.gram = gram(self.columns)
        self.factor = InverseFactor(problem.dtype)  # of a leading part of `active`
        self.active: Index = NO_ATOMS  # slots, in order of entry
        self.n_atoms = 0
        self.top_score: float | None = None  # of the whole dictionary, until the point moves
        self.is_ill_conditioned = False
        self._coef = np.zeros((0, *problem.y.shape[1:]), problem.dtype)
        self._order: Index = NO_ATOMS  # the buffer behind `active`
        self._active_slots: set[int] = set()
        self._has_rules = problem.nonnegative or problem.groups is not None or problem.joint
        self._scanned = self._coef  # the descent of every atom at the last scan

    @property
    @abstractmethod
    def coef(self) -> Array: ...

    @property
    @abstractmethod
    def descent(self) -> Array: ...

    @property
    @abstractmethod
    def strength(self) -> float:
        """About the norm of the loss's gradient, which scales every score."""

    @abstractmethod
    def full_step(self, slot: int) -> None:
        """Minimise along one atom, or the gradient within its group, which becomes active."""

    @abstractmethod
    def step_along(self, change: Array) -> bool:
        """Take a step along a descent direction; return whether a bound cut it short."""

    @abstractmethod
    def constrained_step(self) -> None:
        """Minimise along the gradient's projection onto the span of the active atoms."""

    @abstractmethod
    def refit(self) -> None:
        """Minimise over the span of the active atoms, and drop those that depend on others."""

    def project(self) -> None:
        """`refit` in the middle of a run, where the last digits do not matter."""
        self.refit()

    @abstractmethod
    def residual_within(self, bound: float) -> bool: ...

    @abstractmethod
    def inverse_hessian(self) -> Array:
        """Over the active atoms, after a refit."""

    def removal_factors(self, inverse_hessian: Array) -> Array | None:
        """How many times the quadratic forecast each active atom's removal really costs."""
        return None

    def model_range(self) -> float:
        """The rise up to which `inverse_hessian` can be trusted to rank removals."""
        return np.inf

    @abstractmethod
    def _pull(self) -> Array:
        """The loss's negative gradient in the fitted values; zero at an exact fit."""

    @abstractmethod
    def _shift(self, change: Array) -> None:
        """Add `change` to the coefficients of the working set."""

    @abstractmethod
    def _renewed(self, descent: Array | None) -> None:
        """Follow a renewal of the slots; with no `descent`, the coefficients are new as well."""

    @property
    def support(self) -> Index:
        return self.columns.index[self.active]

    @property
    def size(self) -> int:
        groups = self.problem.groups
        return self.n_atoms if groups is None else groups.count(self.support)

    def coefficients(self) -> Coefficients:
        return Coefficients(self.support, self.coef[self.active], self.offset)

    def fitted(self) -> Array:
        return self.problem.design.rows.with_offset(self.columns.combine(self.coef), self.offset)

    def survey(self) -> tuple[float, int, float]:
        """The best score of an active atom, then the working set's best slot and its score."""
        scores = self._score(self.descent, self.columns.index)
        slot = int(scores.argmax())
        if not self.n_atoms:
            return 0.0, slot, scores.item(slot)
        active = scores[self.active]
        if (groups := self.problem.groups) is not None:  # a refit cannot move inactive members
            active = groups.pooled(np.sqrt(row_energy(self.descent[self.active])), self.support)
        return active.item(active.argmax()), slot, scores.item(slot)

    def scan(self) -> Array:
        """Score the whole dictionary. Sets `top_score`, which is 0 once no atom can help."""
        pull = self._pull()
        strength = norm(pull)
        if not strength:
            self.top_score = 0.0
            return np.zeros(self.problem.design.shape[1])
        descent = self._scanned = self.problem.design.adjoint(pull)
        if self.gram.penalty is not None:
            descent[self.columns.index] -= scale_rows(self.gram.penalty, self.coef)
        scores = self._score(descent, slice(None))
        best = scores.argmax()
        # A group's score is not its first member's, which may well be zero.
        slope = scores.item(best) if self._has_rules else abs(descent.item(best))
        is_negligible = slope <= NEGLIGIBLE_COSINE * strength
        self.top_score = 0.0 if is_negligible else scores.item(best)
        return scores

    def admit(self, candidates: Index) -> None:
        """Straight after a scan, replace the candidates with these inactive atoms."""
        design = self.problem.design
        if design.is_estimated is not None:
            self._scanned[candidates] = scale_rows(
                design.make_exact(candidates), self._scanned[candidates]
            )
        self._renew(self.active, candidates)
        self._renewed(self._scanned[self.columns.index])
        if design.is_estimated is not None:
            self.top_score = self.survey()[2]

    def load(self, point: Coefficients) -> None:
        """Go to `point`, fetching only the atoms that are not at hand."""
        slots = {atom: slot for slot, atom in enumerate(self.columns.index.tolist())}
        found = np.array([slots.get(atom, -1) for atom in point.support.tolist()], np.intp)
        held = found >= 0
        self.factor = InverseFactor(self.problem.dtype, len(self.columns))
        self._renew(found[held], point.support[~held])
        self._set_active(np.arange(len(found)))
        self._coef = np.concatenate(
            [point.values[held], point.values[~held]], dtype=self._coef.dtype
        )
        self.offset = point.offset
        self.top_score = None
        self._renewed(None)

    def remove(self, positions: Index) -> None:
        """Zero the atoms at these positions of `active`; they stay as candidates."""
        change = np.zeros_like(self._coef)
        change[self.active[positions]] = -self.coef[self.active[positions]]
        self._shift(change)
        self._deactivate(positions)

    def _score(self, descent: Array, atoms: Index | slice) -> Array:
        if self._has_rules:
            return self._score_by_rules(descent, atoms)
        scores: Array = np.abs(descent)
        if self.problem.plain:
            scores *= self.problem.design.scales[atoms]
        return scores

    def _score_by_rules(self, descent: Array, atoms: Index | slice) -> Array:
        if self.problem.nonnegative:
            descent = self._feasible(
                descent, self.support if isinstance(atoms, slice) else self.active
            )
        scores: Array = np.abs(descent) if descent.ndim == 1 else np.sqrt(row_energy(descent))
        return scores if self.problem.groups is None else self.problem.groups.pooled(scores, atoms)

    def _feasible(self, descent: Array, active: Index) -> Array:
        """Without the moves that would take a coefficient from zero to below it."""
        feasible: Array = np.maximum(descent, 0)
        feasible[active] = descent[active]
        return feasible

    def _full_step_by_rules(self, slot: int) -> None:
        problem, descent = self.problem, self.descent
        members = np.array([slot])
        if problem.groups is not None:
            labels = problem.groups.labels[self.columns.index]
            members = np.flatnonzero(labels == labels[slot])
        if problem.nonnegative:
            descent = self._feasible(descent, self.active)
        change = np.zeros_like(descent)
        change[members] = descent[members]
        for member in members.tolist():
            if change[member].any():
                self._activate(member)
        self.step_along(change)

    def _limit(self, change: Array) -> tuple[float, int]:
        """How far `change` may be followed, and the position of the atom that then reaches 0."""
        if not self.problem.nonnegative or not len(
            falling := np.flatnonzero(change[self.active] < 0)
        ):
            return np.inf, -1
        slots = self.active[falling]
        with np.errstate(over="ignore"):
            lengths = np.maximum(self.coef[slots], 0) / -change[slots]
        return float(lengths.min()), int(falling[lengths.argmin()])

    def _ridge_term(self, coef: Array) -> float:
        penalty = self.gram.penalty
        return 0.0 if penalty is None else 0.5 * float(penalty @ row_energy(coef))

    def _activate(self, slot: int) -> None:
        if slot not in self._active_slots:
            self._active_slots.add(slot)
            self._order[self.n_atoms] = slot
            self.n_atoms += 1
            self.active = self._order[: self.n_atoms]

    def _deactivate(self, positions: Index) -> None:
        stays = np.ones(self.n_atoms, bool)
        stays[positions] = False
        if len(factorised := positions[positions < self.factor.size]):
            self.factor.remove(self.active[factorised])
        self._set_active(self.active[stays])

    def _set_active(self, slots: Index) -> None:
        self.n_atoms = len(slots)
        self._order = np.empty(len(self.columns), np.intp)
        self._order[: self.n_atoms] = slots
        self.active = self._order[: self.n_atoms]
        self._active_slots = set(slots.tolist())

    def _renew(self, kept: Index, fresh: Index) -> None:
        coef = np.zeros((len(kept) + len(fresh), *self._coef.shape[1:]), self._coef.dtype)
        coef[: len(kept)] = self.coef[kept]
        self.columns.renew(kept, fresh)
        self.gram.renew(kept, self.problem.penalty(self.columns.index))
        self.factor.renew(kept, len(coef))
        self._coef = coef
        self._set_active(np.arange(len(kept)))

    def _factorise(self) -> None:
        """Extend the factor to all active atoms. A dependent one hands its share to the rest."""
        if self.factor.size == self.n_atoms or self._try_extend(self.n_atoms):
            return
        while (size := self.factor.size) < self.n_atoms:
            if self._try_extend(size + 1):
                continue
            null, remainder = self._orthogonalise(self.active.item(size))
            if remainder < DEPENDENT * inner(null, null):
                self._drop_dependent(size, null)
            else:
                self.factor.extend(null, remainder)
                self.is_ill_conditioned = True

    def _try_extend(self, end: int) -> bool:
        if self.is_ill_conditioned and self.factor.amplification() > BEYOND_GRAM:
            return False
        slots = self.active[self.factor.size : end]
        return self.factor.try_extend(slots, self.gram.rows(slots))

    def _orthogonalise(self, slot: int) -> tuple[Array, float]:
        """The atom less its projection, as coefficients, and that vector's squared norm.

        This is a step of Gram-Schmidt QR on the columns themselves, with reorthogonalisation.
        """
        penalty = self.gram.penalty
        null = np.zeros(len(self.columns), self.problem.dtype)
        null[slot] = 1
        leftover = self.columns.combine(null)
        for _ in range(4):
            overlaps = self.columns.correlate(leftover)
            if penalty is not None:
                overlaps += penalty * null
            correction = self.factor.solve(overlaps)
            null -= correction
            leftover = leftover - self.columns.combine(correction)
        return null, inner(leftover, leftover) + 2 * self._ridge_term(null)

    def _drop_dependent(self, position: int, null: Array) -> None:
        change = np.multiply.outer(null, -self.coef[self.active[position]])
        limit, blocking = self._limit(change)
        self._shift(min(limit, 1.0) * change)
        self._deactivate(np.array([blocking if limit < 1 else position]))
