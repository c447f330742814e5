"""The held-out error at each size, with folds as row weights so that A is never copied."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from bmp_cli.core.arrays import Array, Index, full_vector
from bmp_cli.core.operators.base import blocks
from bmp_cli.core.problem import Coefficients, Problem, Split
from bmp_cli.core.problem.objective import Objective
from bmp_cli.core.problem.rows import Rows
from bmp_cli.errors import InputError
from bmp_cli.run import Run
from bmp_cli.solvers import BMP

FOLDS = 5  # more would each train on more of the samples, and cost time
SIZE_RATIO = 1.04  # between the sizes that are tried; the error is flat near its least
# The path ends this far past the best size: the error of a hard problem stays level for long
# before it falls.
PATIENCE_RATIO, PATIENCE_ATOMS = 2.0, 24
SIZES_AT_ONCE = 8  # evaluated together, so that their new columns are fetched in one pass


@dataclass(frozen=True)
class HeldOutCurve:
    sizes: Index
    errors: Array  # per unit of weight
    supports: list[tuple[Index, ...]]  # at each size, the atoms of each fold

    @property
    def best_size(self) -> int:
        return int(self.sizes[self.errors.argmin()])

    @property
    def best_error(self) -> float:
        return float(self.errors.min())

    @property
    def best_supports(self) -> tuple[Index, ...]:
        return self.supports[self.errors.argmin()]


class Fold:
    def __init__(self, problem: Problem, split: Split, total_weight: float) -> None:
        """`total_weight` is that of the rows that all folds hold out."""
        rows = problem.design.rows
        weights = np.ones(rows.total) if rows.weights is None else rows.weights
        self.problem = problem.reweighted(weights * split.training)
        self._held_out = Rows(rows.total, weights * split.held_out)
        self._objective = Objective(problem.loss.simplest_equivalent(), problem.y, self._held_out)
        self._total_weight = total_weight
        self._columns: dict[int, Array] = {}  # their held-out rows

    def errors(self, points: list[Coefficients]) -> Array:
        """This fold's share of each point's held-out error."""
        value, held_out = self._objective.value, self._held_out
        errors = [value(held_out.weigh_kept(each)) for each in self._predictions(points)]
        return np.array([error / self._total_weight for error in errors])

    def _predictions(self, points: list[Coefficients]) -> Iterator[Array]:
        operator = self.problem.design.operator
        if operator.storage != "dense":  # dense columns would cost far more than the operator
            yield from (self._held_out.select(self.problem.predict(operator, p)) for p in points)
            return
        wanted = np.unique(np.concatenate([point.support for point in points]))
        missing = np.array([atom for atom in wanted.tolist() if atom not in self._columns], np.intp)
        for part in blocks(len(missing), operator.shape[0]):
            fetched = self._held_out.select(operator.dense_columns(missing[part]).T).T
            self._columns.update(zip(missing[part].tolist(), fetched, strict=True))
        columns = np.array([self._columns[atom] for atom in wanted.tolist()])
        columns = columns.reshape(len(wanted), self._held_out.count)
        for point in points:
            values, intercept = self.problem.in_user_units(point)
            coef = full_vector(np.searchsorted(wanted, point.support), values, len(wanted))
            yield columns.T @ coef + (0 if intercept is None else intercept)


class CrossValidation:
    def __init__(self, problem: Problem, largest_size: int, run: Run) -> None:
        self._folds, self._run = make_folds(problem), run
        steps = np.arange(np.log(largest_size) / np.log(SIZE_RATIO))
        self._sizes = np.unique([0, *np.rint(SIZE_RATIO**steps), largest_size]).astype(np.intp)

    @property
    def scans(self) -> int:
        return sum(fold.problem.design.scans for fold in self._folds)

    def curve(self) -> HeldOutCurve:
        paths = [_pursuit_path(fold.problem, self._sizes, self._run) for fold in self._folds]
        errors = np.empty(0)
        supports: list[tuple[Index, ...]] = []
        while True:
            count = min(SIZES_AT_ONCE, len(self._sizes) - len(errors))
            batches = [list(islice(points, count)) for points in paths]
            shares = [fold.errors(batch) for fold, batch in zip(self._folds, batches, strict=True)]
            supports += zip(*([point.support for point in batch] for batch in batches), strict=True)
            errors = np.concatenate([errors, np.sum(shares, axis=0)])
            curve = HeldOutCurve(self._sizes[: len(errors)], errors, supports)
            is_past_best = curve.sizes[-1] >= PATIENCE_RATIO * curve.best_size + PATIENCE_ATOMS
            if is_past_best or len(errors) == len(self._sizes) or self._run.should_stop():
                return curve


def _pursuit_path(problem: Problem, sizes: Index, run: Run) -> Iterator[Coefficients]:
    solver = BMP()  # the fastest pursuit stands for all
    fit = solver.start(problem)
    steps = solver.steps(fit)
    for size in sizes.tolist():
        run.follow(fit, steps, size=size)
        if fit.n_atoms:
            fit.constrained_step()
        yield fit.coefficients()


def fold_labels(problem: Problem, count: int) -> Index:
    return problem.design.rows.folds(count, None if problem.loss.has_residual else problem.y)


def make_folds(problem: Problem) -> list[Fold]:
    """Each costs a pass for its norms, so if time runs out, only the first are made."""
    rows, splits = problem.design.rows, problem.cv
    weights = np.ones(rows.total) if rows.weights is None else rows.weights
    if splits is None:
        labels = fold_labels(problem, FOLDS)
        splits = tuple(Split(labels != fold, labels == fold) for fold in range(FOLDS))
    else:
        splits = tuple(split for split in splits if all(weights @ part for part in split))
    if not splits:
        raise InputError("No fold of `cv` has both rows to train on and rows to test on.")
    total_weight = sum(float(weights @ split.held_out) for split in splits)
    folds = []
    for split in splits:
        folds.append(Fold(problem, split, total_weight))
        if problem.should_stop():
            break
    return folds
