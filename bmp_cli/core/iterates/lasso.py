"""The Lasso's iterate: a point on a lazy working set, a penalty, and the duality gap."""

import math
from typing import Any, NamedTuple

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
    support_of,
)
from bmp_cli.core.iterates import new_fit
from bmp_cli.core.iterates.factor import Gram, StoredGram
from bmp_cli.core.iterates.l1_norm import L1Norm, total_weight
from bmp_cli.core.iterates.line_search import EXACT, Line, LineSearch
from bmp_cli.core.iterates.smooth import LOOSE
from bmp_cli.core.iterates.working_set import WorkingSet
from bmp_cli.core.losses.multinomial import Multinomial
from bmp_cli.core.problem import ROUNDING, Coefficients, Problem

# Candidates cost their columns and Gram rows, and save scans.
MIN_CANDIDATES, CANDIDATE_SHARE = 128, 0.5  # the share is of the active atoms
NEAR = 0.8  # a candidate scores at least this share of the penalty
SPARSE_CANDIDATES, SPARSE_NEAR = 512, 0.4  # for sparse columns with no Gram rows, which are cheap
SMALL = 1 << 21  # entries; such a design with few atoms is held whole, and never scanned again
SMALL_SPARSE = 1 << 17  # non-zeros; with more, SciPy's products take longer than many sweeps
GRAM_WORK = 4e9  # multiplications in one renewal, which the clock cannot interrupt
# With more atoms, a Gram matrix costs more than the gradient steps that it saves.
MOST_IN_GRAM = {"dense": 3000, "sparse": 1000, "implicit": 0}
# Each column of a fast operator costs a transform, and a few long ones cost more than it does.
MOST_FAST_COLUMNS, MOST_FAST_ENTRIES = 512, 1 << 20
MOST_OFFSET_STEPS = 20  # Newton's method needs about three
TRUSTED_DRIFT = 1e6  # times the loss: Gram updates have then lost about six of its digits


class LassoPoint(NamedTuple):
    """Coefficients on the atoms at hand, with the intercept that suits them best."""

    coef: Array
    offset: Any
    loss: float  # with the ridge term
    descent: Array  # the negative gradient of that
    fitted: Array | None = None  # unless it was reached on the Gram matrix
    drift: float = 0.0  # the size of the Gram updates since it was last measured


class LassoFit:
    """Its objective is loss + ridge term + `alpha` times m times the l1 norm.

    It holds the active atoms and the best of the last scan. Where a fast operator would need too
    many columns it holds none, and its vectors go over all atoms.
    """

    is_ill_conditioned = False
    has_crept = False  # coordinate descent on its columns has been too slow
    point: LassoPoint
    working: WorkingSet | None

    def __init__(self, problem: Problem) -> None:
        design = problem.design
        design.keep_estimates()  # as the penalty is on c itself, scales only precondition
        self.problem, self.samples = problem, total_weight(problem)
        self.alpha = math.inf  # until the first scan finds the least that keeps c = 0
        self.whole_norm = L1Norm.of(problem)
        self._is_quadratic = problem.objective.is_quadratic
        self._offset_search = LineSearch(problem)
        is_costly = design.operator.storage == "sparse" and design.operator.cost > SMALL_SPARSE
        has_gram = self._is_quadratic and (problem.dtype.kind == "c" or not is_costly)
        self.working = WorkingSet(problem, StoredGram if has_gram else Gram)
        self._hold(NO_ATOMS, NO_ATOMS)
        self.move_to(self._measured(np.zeros((0, *problem.y.shape[1:]), problem.dtype), 0.0))
        self._first_gradient_norm = norm(problem.objective.gradient(self.fitted()))
        if problem.model.keep is not None:
            self.load(new_fit(problem).coefficients())

    @property
    def level(self) -> float:
        """The l1 norm's factor beside the summed loss: lambda = m alpha."""
        return self.alpha * self.samples

    @property
    def objective(self) -> float:
        return self.point.loss + (self.level * self._l1 if self._l1 else 0.0)

    @property
    def n_atoms(self) -> int:
        return len(support_of(self.point.coef))

    @property
    def size(self) -> int:
        return int(np.count_nonzero(self._terms))

    @property
    def are_active(self) -> Array:
        """For each atom at hand: whether it is kept, or in a group that is not 0."""
        return self.norm.for_atoms(self._terms > 0) | self.norm.is_kept

    @property
    def has_gram(self) -> bool:
        return self.working is not None and isinstance(self.working.gram, StoredGram)

    def can_form_hessian(self, atoms: int) -> bool:
        storage = self.problem.design.operator.storage
        return self.working is not None and atoms <= MOST_IN_GRAM[storage]

    @property
    def holds_all(self) -> bool:
        return len(self.atoms) == self.problem.design.shape[1]

    def coefficients(self) -> Coefficients:
        slots = support_of(self.point.coef)
        return Coefficients(self.atoms[slots], self.point.coef[slots], self.point.offset)

    def fitted(self) -> Array:
        if self.point.fitted is None:
            self.point = self.point._replace(fitted=self._image(self.point.coef))
        assert self.point.fitted is not None
        return self.point.fitted

    def residual_within(self, bound: float) -> bool:
        return self.problem.objective.residual_norm(self.fitted()) <= bound

    def at(self, coef: Array) -> LassoPoint:
        point = self.point
        if self.working is not None and isinstance(self.working.gram, StoredGram):
            change = coef - point.coef
            descent = point.descent - self.working.gram.times(change)
            loss = point.loss - 0.5 * inner(change, point.descent + descent)
            if (drift := point.drift + inner(change, change)) <= TRUSTED_DRIFT * loss:
                return LassoPoint(coef, 0.0, loss, descent, None, drift)
        return self._measured(coef, point.offset)

    def move_to(self, point: LassoPoint) -> None:
        self.point, self._terms = point, self.norm.terms(point.coef)
        self._l1 = float(self._terms.sum())
        self._scanned: Array | None = point.descent if self.holds_all else None

    def load(self, point: Coefficients) -> None:
        groups, atoms = self.problem.model.groups, point.support
        if not self.holds_all:
            wanted = np.union1d(atoms, np.flatnonzero(self.whole_norm.is_kept))
            self._renew(wanted if groups is None else groups.completed(wanted))
        coef = full_vector(atoms, point.values, self.problem.design.shape[1])[self.atoms]
        self.move_to(self._measured(coef, point.offset))

    def scan(self) -> Array:
        """The descent along every atom: one pass over the design for each point."""
        if self._scanned is None:
            descent = self.problem.design.adjoint(-self.problem.objective.gradient(self.fitted()))
            if self._ridge is not None:
                descent[self.atoms] -= scale_rows(self._ridge, self.point.coef)
            self.point = self.point._replace(descent=descent[self.atoms])
            self._scanned = descent
        return self._scanned

    def top_alpha(self) -> float:
        """The least penalty that no score exceeds. At c = 0, that is where the path begins."""
        return float(self.whole_norm.scores(self.scan()).max()) / self.samples

    def steepest(self) -> float:
        """The best score on unit-norm atoms, which is 0 at the end of the path."""
        return float((self.whole_norm.scores(self.scan()) / self.whole_norm.scales).max())

    def unshrunk_scores(self) -> Array:
        """Each group's score before shrinking, over the penalty: above 1 for the active ones."""
        l1, coef = self.whole_norm, self.point.coef
        sizes = l1.scores(full_vector(self.atoms, coef, len(l1.weights))) / self.level
        return np.where(sizes > 0, 1 + sizes, np.minimum(l1.scores(self.scan()) / self.level, 1))

    def gap(self) -> float:
        """A bound on the relative duality gap: after a scan of all atoms, else of those at hand.

        The dual point is the gradient times the share s that makes it feasible. As the conjugate
        of a loss of 0 or more is convex, its Fenchel-Young gap there is at most (1 - s) loss.
        The result is never under 1 - s, so that it also bounds how far any score passes the
        penalty: the true gap can be as small as the square of that.
        """
        point, level = self.point, self.level
        l1, descent = self.norm, point.descent
        if self._scanned is not None:
            l1, descent = self.whole_norm, self._scanned
        size = norm(point.coef)
        rounding = ROUNDING * (self._first_gradient_norm + size * self._is_quadratic)
        top = (l1.scores(descent) - rounding * l1.scales).max(initial=0.0)
        share = level / top if top > level else 1.0
        if not size:
            return float(1 - share)
        gap = abs(point.loss) * (1 - share)
        gap += level * self._l1 - share * inner(point.descent, point.coef)
        gap -= rounding * size * math.sqrt(len(point.coef))
        gap /= abs(point.loss) + level * self._l1
        if self.problem.model.keep is not None:
            kept = self.norm.kept_score(point.descent, point.coef) - rounding * l1.scales.max()
            gap = max(gap, kept / level)
        return float(max(1 - share, gap))

    def admit(self) -> bool:
        """Renew the candidates if an atom that is not at hand should enter, and say so."""
        if self.holds_all:
            return False
        l1, (samples, atoms) = self.whole_norm, self.problem.design.shape
        storage = self.problem.design.operator.storage
        descent, scores = self.scan(), l1.scores(self.scan())
        is_violated = l1.for_atoms(scores > self.level)
        is_violated[self.atoms] = False
        if not is_violated.any():
            return False
        active = self.atoms[self.are_active]
        count = max(MIN_CANDIDATES, int(CANDIDATE_SHARE * len(active)))
        if storage == "dense" and self.can_form_hessian(len(self.atoms)):
            count = min(count, max(MIN_CANDIDATES, int(GRAM_WORK / samples / (len(active) + 1))))
        near = NEAR
        if storage == "sparse" and not self.has_gram:
            count, near = SPARSE_CANDIDATES + 2 * count, SPARSE_NEAR
        margins = (scores - self.level) / l1.scales  # distances to the dual constraints
        margins[active if l1.labels is None else l1.labels[active]] = -np.inf
        best = largest(margins, max(1, count * len(scores) // atoms))
        is_wanted = np.zeros(len(scores), bool)
        is_wanted[best] = scores[best] >= near * self.level
        wanted = np.union1d(active, np.flatnonzero(l1.for_atoms(is_wanted)))
        if samples * atoms <= SMALL and atoms <= len(active) + 2 * count:
            wanted = np.arange(atoms)
        coef = full_vector(self.atoms, self.point.coef, atoms)
        self._renew(wanted)
        self.move_to(self.point._replace(coef=coef[self.atoms], descent=descent[self.atoms]))
        return True

    def _renew(self, wanted: Index) -> None:
        design = self.problem.design
        capacity = min(MOST_FAST_COLUMNS, MOST_FAST_ENTRIES // design.shape[0])
        is_many = design.operator.is_fast and len(wanted) > capacity
        if is_many or design.operator.storage == "implicit":
            self.working = None
        if len(wanted) == design.shape[1]:  # then slots must be in the design's order
            self._hold(NO_ATOMS, np.arange(len(wanted)))
            return
        is_fresh = np.zeros(design.shape[1], bool)
        is_fresh[wanted] = True
        kept = np.flatnonzero(is_fresh[self.atoms])
        is_fresh[self.atoms] = False
        self._hold(kept, np.flatnonzero(is_fresh))

    def _hold(self, kept: Index, fresh: Index) -> None:
        working, design = self.working, self.problem.design
        if working is None:
            self.atoms: Index = np.arange(design.shape[1])
        else:
            if len(kept) + len(fresh) > MOST_IN_GRAM[design.operator.storage]:
                working.gram = Gram(working.columns)
            working.renew(kept, fresh)
            self.atoms = working.columns.index
        self.norm, self._ridge = self.whole_norm.on(self.atoms), self.problem.penalty(self.atoms)

    def _image(self, coef: Array) -> Array:
        if self.working is None:
            return self.problem.design.forward(coef)
        return self.working.columns.combine(coef)

    def _measured(self, coef: Array, offset: Any) -> LassoPoint:
        objective, design = self.problem.objective, self.problem.design
        fitted, constant = design.rows.with_offset(self._image(coef), offset), design.rows.constant
        gradient = objective.gradient(fitted)
        if constant is not None and not self._is_quadratic:  # least squares has a centred y
            move = self._offset_move(fitted, gradient, constant)
            if np.any(move):
                offset, fitted = offset + move, design.rows.with_offset(fitted, move)
                gradient = objective.gradient(fitted)
        correlate = design.adjoint if self.working is None else self.working.columns.correlate
        loss, descent = objective.value(fitted), correlate(-gradient)
        if self._ridge is not None:
            ridge_gradient = scale_rows(self._ridge, coef)
            loss, descent = loss + 0.5 * inner(coef, ridge_gradient), descent - ridge_gradient
        return LassoPoint(coef, offset, loss, descent, fitted)

    def _offset_move(self, fitted: Array, gradient: Array, constant: Array) -> Any:
        """The best one. With many classes, each of Newton's directions gets a line search."""
        problem, loss = self.problem, self.problem.loss
        if not isinstance(loss, Multinomial):
            return self._offset_search.offset_move(fitted, gradient, constant)
        move, search = np.zeros(fitted.shape[1]), LineSearch(problem, LOOSE)
        for _ in range(MOST_OFFSET_STEPS):
            if not norm(slope := constant @ gradient) > EXACT * norm(gradient):
                break
            chances = loss.mean(loss.decode(problem.objective.unweighted(fitted)))
            step = np.linalg.solve(loss.hessian(constant[:, None], chances, np.zeros(1)), -slope)
            line = Line(fitted, np.outer(constant, step), inner(slope, step), guess=1.0)
            step *= search.length(line)
            move, fitted = move + step, fitted + np.outer(constant, step)
            gradient = problem.objective.gradient(fitted)
        return move
