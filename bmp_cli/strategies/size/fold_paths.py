"""The Lasso and its refit in every fold of a cross-validation at once.

On a small table a `LassoPath` for each fold would spend its time in the interpreter. So here each
array has a row for each fold, and a last row for all samples. Its columns are slots: the intercept,
then the atoms that any fold has wanted. All folds share the scales of the whole design.
"""

from abc import ABC, abstractmethod

import numpy as np

from bmp_cli.core.arrays import NO_ATOMS, Array, Index, largest
from bmp_cli.core.iterates.quadratic import Penalty, minimise_on_matrix
from bmp_cli.core.operators.base import blocks
from bmp_cli.core.problem import Coefficients, Problem

MOST_ENTRIES = 1 << 25  # in the columns or Gram matrices at hand
FEW_ATOMS = 128  # so few are all held from the start, which saves every scan
NEAR = 0.85  # an atom that scores this share of the penalty is fetched with those that pass it
# Of the penalty, the slope that a fold's fit may leave. A tighter one only costs Newton steps.
ROUGH, EXACT = 0.05, 1e-6
MOST_STEPS, MOST_HALVINGS = 50, 30  # caps for a fold whose loss has no minimum
MIN_ENTERING = 16  # more atoms at once save steps, but each step costs their square
CACHED_ENTRIES = 1 << 16  # of columns scaled at once; more would leave the cache
JITTER = 1e-10  # an atom may be all zeros in a fold
FLAT = 1e-4  # of the loss's greatest curvature; it keeps a Newton step finite where there is none


class OverCapacity(Exception):
    """The folds want more atoms than may be held."""


class FoldPaths(ABC):
    """`lasso` and `refit` are the solutions at the latest level: the l1 norm's factor."""

    def __init__(self, problem: Problem, labels: Index) -> None:
        """`labels` gives the fold that holds out each of the design's rows."""
        self.problem, self.labels, design = problem, labels, problem.design
        folds, constant = int(labels.max()) + 1, design.rows.constant
        self.is_training = labels != np.arange(folds + 1)[:, None]
        roots = design.rows.root_weights
        self.roots = np.ones(len(labels)) if roots is None else roots
        self._shares = (self.is_training @ self.roots**2)[:, None] / (self.roots @ self.roots)
        self._capacity = min(MOST_ENTRIES, design.operator.working_entries)
        self.atoms = NO_ATOMS
        self.columns = np.empty((0, len(labels)))
        self.lasso = self.refit = np.empty((folds + 1, 0))
        self._append(np.zeros((1, len(labels))) if constant is None else constant[None])
        if design.shape[1] <= FEW_ATOMS and self._entries(design.shape[1] + 1) <= self._capacity:
            self._admit(np.arange(design.shape[1]))
        self.lasso = self.refit = self._refitted(self.lasso, EXACT * problem.y_norm)

    def top_level(self) -> float:
        """Before any move: the least level at which all samples choose no atom."""
        return float(self._scores(self._scan(self.lasso)[-1]).max())

    def move_to(self, level: float, is_exact: bool = False) -> None:
        levels, share = level * self._shares, EXACT if is_exact else ROUGH
        while not self.problem.should_stop():
            self.lasso = self._minimised(self.lasso, levels, 0.0, share * level)
            if not self._admit_violators(levels):
                break
        start = np.where(self.lasso != 0, np.where(self.refit != 0, self.refit, self.lasso), 0)
        self.refit = self._refitted(start, share * level)

    def return_to(self, lasso: Array, refit: Array) -> None:
        padding = (0, 0), (0, self.lasso.shape[1] - lasso.shape[1])
        self.lasso, self.refit = np.pad(lasso, padding), np.pad(refit, padding)

    def coefficients(self, row: Array) -> Coefficients:
        slots = np.flatnonzero(row[1:])
        return Coefficients(self.atoms[slots], row[1:][slots], row[0])

    @abstractmethod
    def held_out(self, blends: Array) -> Array:
        """The loss on the held-out samples, with each of these shares of `lasso` in `refit`."""

    @abstractmethod
    def _descent(self, coef: Array) -> Array:
        """The negative gradient of each fold's loss."""

    @abstractmethod
    def _hessians(self, coef: Array, slots: Index) -> Array:
        """Each fold's, over its own slots."""

    def _entries(self, slots: int) -> int:
        return slots * len(self.labels)

    def _gradient(self, coef: Array) -> Array:
        """In the fitted values."""
        y = self.problem.objective.weighted_y / self.roots
        gradient = self.problem.loss.gradient(coef @ self.columns / self.roots, y)
        masked: Array = gradient * self.roots * self.is_training
        return masked

    def _scan(self, coef: Array) -> Array:
        if len(self.atoms) == self.problem.design.shape[1]:
            return self._descent(coef)[:, 1:]
        return self.problem.design.adjoint(-self._gradient(coef).T).T

    def _scores(self, descent: Array) -> Array:
        return np.maximum(descent, 0) if self.problem.model.nonnegative else np.abs(descent)

    def _admit_violators(self, levels: Array) -> bool:
        """Fetch the atoms that are about to enter a fold, and say whether any is overdue."""
        if len(self.atoms) == self.problem.design.shape[1]:
            return False
        scores = (self._scores(self._scan(self.lasso)) / levels).max(axis=0)
        scores[self.atoms] = 0
        best = largest(scores, min(len(scores), max(FEW_ATOMS, len(self.atoms))))
        self._admit(np.sort(best[scores[best] > NEAR]))
        return bool(scores.max() > 1 + ROUGH)

    def _admit(self, atoms: Index) -> None:
        if self._entries(len(self.columns) + len(atoms)) > self._capacity:
            raise OverCapacity
        if len(atoms):
            if self.problem.design.is_estimated is not None:
                self.problem.design.make_exact(atoms)
            self.atoms = np.concatenate([self.atoms, atoms])
            self._append(self.problem.design.atoms(atoms))

    def _append(self, columns: Array) -> None:
        self.columns = np.concatenate([self.columns, columns])
        zeros = np.zeros((len(self.lasso), len(columns)))
        self.lasso, self.refit = np.hstack([self.lasso, zeros]), np.hstack([self.refit, zeros])

    def _refitted(self, start: Array, tolerance: float) -> Array:
        levels = np.where(self.lasso != 0, 0.0, np.inf)
        return self._minimised(start, levels, self.problem.prior, tolerance)

    def _minimised(self, coef: Array, levels: Array, prior: float, tolerance: float) -> Array:
        """By proximal Newton steps, until no slope is over `tolerance`."""
        levels, ridge = levels + np.zeros(coef.shape), np.zeros(coef.shape[1])
        levels[:, 0], ridge[1:] = 0, (self.problem.model.ridge or 0.0) + prior
        descent = self._descent(coef) - ridge * coef
        for _ in range(MOST_STEPS):
            is_active = coef != 0
            is_active[:, 0] = True
            subgradient = np.copysign(levels, coef)
            excess = np.where(
                is_active, np.abs(descent - subgradient), self._scores(descent) - levels
            )
            if excess.max() <= tolerance or self.problem.should_stop():
                break
            change = self._newton_step(coef, descent, levels, ridge, is_active, excess, tolerance)
            if self.problem.objective.is_quadratic:
                coef = coef + change
                descent = self._descent(coef) - ridge * coef
                continue
            rise = (np.where(change != 0, levels, 0) * (abs(coef + change) - abs(coef))).sum(axis=1)
            gain = (descent * change).sum(axis=1) - rise
            length = np.ones((len(coef), 1))
            for _ in range(MOST_HALVINGS):
                trial = coef + length * change
                descent = self._descent(trial) - ridge * trial
                # Some slope uphill is allowed, or a step just past the minimum would be halved.
                is_past = rise - (descent * change).sum(axis=1) > 0.5 * abs(gain) + tolerance**2
                if not is_past.any():
                    break
                length[is_past] /= 2
            coef = trial
        return coef

    def _newton_step(
        self,
        coef: Array,
        descent: Array,
        levels: Array,
        ridge: Array,
        active: Array,
        excess: Array,
        tolerance: float,
    ) -> Array:
        """Over each fold's active atoms and the best others, as the intercept follows them."""
        priority = np.where(active, np.inf, excess)
        count = min((priority > 0).sum(axis=1).max(), 3 * active.sum(1).max() // 2 + MIN_ENTERING)
        slots = np.argsort(-priority, axis=1, kind="stable")[:, :count]
        folds = np.arange(len(coef))[:, None]
        hessians, own = self._hessians(coef, slots), (folds, slots[:, 1:])
        pivots = np.where(hessians[:, 0, :1] > 0, hessians[:, 0, :1], 1.0)
        border, hessians = hessians[:, 0, 1:] / pivots, hessians[:, 1:]
        hessians = hessians[:, :, 1:] - hessians[:, :, :1] * border[:, None]
        np.einsum("fii->fi", hessians)[...] += ridge[-1] + JITTER
        slopes, start = descent[own] - border * descent[:, :1], coef[own]
        steps, model = np.empty_like(start), self.problem.model
        penalty = Penalty.of(start[0], np.full(count - 1, tolerance), None, model.nonnegative)
        for fold, thresholds in enumerate(levels[own]):
            arguments = slopes[fold], start[fold], penalty._replace(thresholds=thresholds)
            steps[fold] = minimise_on_matrix(hessians[fold], *arguments, self.problem.should_stop)
        steps -= start
        change = np.zeros(coef.shape)
        change[own] = steps
        change[:, 0] = descent[:, 0] / pivots[:, 0] - (border * steps).sum(axis=1)
        return change


class GramFolds(FoldPaths):
    """Least squares. One pass gives every fold its Gram matrix, and no step touches the samples."""

    def __init__(self, problem: Problem, labels: Index) -> None:
        self._grams = np.empty((labels.max() + 2, 0, 0))
        self._products = np.empty((labels.max() + 2, 0))  # with y
        super().__init__(problem, labels)

    def held_out(self, blends: Array) -> Array:
        coef = (self.refit + blends[:, None, None] * (self.lasso - self.refit))[:, :-1]
        images = coef @ self._grams[-1] - (self._grams[:-1] @ coef.transpose(1, 2, 0)).transpose(
            2, 0, 1
        )
        gains = coef * (self._products[-1] - self._products[:-1] - images / 2)
        losses: Array = np.maximum(self.problem.first_objective - gains.sum(axis=(1, 2)), 0)
        return losses

    def _descent(self, coef: Array) -> Array:
        descent: Array = self._products - (self._grams @ coef[:, :, None])[:, :, 0]
        return descent

    def _hessians(self, coef: Array, slots: Index) -> Array:
        return self._grams[np.arange(len(slots))[:, None, None], slots[:, :, None], slots[:, None]]

    def _entries(self, slots: int) -> int:
        return max(super()._entries(slots), len(self._grams) * slots**2)

    def _append(self, columns: Array) -> None:
        super()._append(columns)
        old, size = self._grams.shape[1], len(self.columns)
        grams = np.zeros((len(self._grams), size, size))
        for fold, is_training in enumerate(self.is_training[:-1]):
            held_out = self.columns[:, ~is_training]
            grams[fold, old:] = held_out[old:] @ held_out.T
        grams[:, old:] = grams[:, old:].sum(axis=0) - grams[:, old:]
        grams[:, :old, :old] = self._grams
        grams[:, :old, old:] = grams[:, old:, :old].transpose(0, 2, 1)
        products = (self.is_training * self.problem.objective.weighted_y) @ columns.T
        self._grams, self._products = grams, np.hstack([self._products, products])


class SmoothFolds(FoldPaths):
    """A loss that is a sum over samples, with a bounded curvature."""

    def held_out(self, blends: Array) -> Array:
        own = self.labels, np.arange(len(self.labels))
        lasso, refit = (self.lasso @ self.columns)[own], (self.refit @ self.columns)[own]
        value = self.problem.objective.value
        return np.array([value(refit + blend * (lasso - refit)) for blend in blends])

    def _descent(self, coef: Array) -> Array:
        return -self._gradient(coef) @ self.columns.T

    def _hessians(self, coef: Array, slots: Index) -> Array:
        loss, y = self.problem.loss, self.problem.objective.weighted_y / self.roots
        curvature = loss.curvature(coef @ self.columns / self.roots, y)
        assert curvature is not None
        assert loss.smoothness is not None
        factors = np.sqrt(np.maximum(curvature, FLAT * loss.smoothness)) * self.is_training
        hessians = np.empty((*slots.shape, slots.shape[1]))
        for part in blocks(
            len(slots), slots.shape[1] * len(y), min(self._capacity, CACHED_ENTRIES)
        ):
            scaled = self.columns[slots[part]]
            scaled *= factors[part, None]
            hessians[part] = scaled @ scaled.transpose(0, 2, 1)
        return hessians
