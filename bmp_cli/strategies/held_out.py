"""The loss on new samples: by folds, which are row weights so that A is not copied, or by GCV."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bmp_cli.core.arrays import NO_ATOMS, Array, full_vector
from bmp_cli.core.iterates import fitted_on
from bmp_cli.core.iterates.l1_norm import total_weight
from bmp_cli.core.operators.base import blocks
from bmp_cli.core.problem import Coefficients, Iterate, Problem, Split
from bmp_cli.core.problem.objective import Objective
from bmp_cli.core.problem.rows import Rows
from bmp_cli.errors import InputError

FOLDS = 5  # more would each train on more of the samples, and cost time


def is_far_past(size: int, best_size: int) -> bool:
    """Whether a path may end. The error of a hard problem stays level for long before it falls."""
    return size >= 2 * best_size + 24


def generalised_loss(problem: Problem, rss: float, freedom: float) -> float:
    """GCV (Golub, Heath and Wahba, 1979), per unit of weight. `freedom` omits the intercept."""
    left = (problem.design.rows.freedom - freedom) / problem.design.shape[0]
    return rss / (2 * total_weight(problem) * left**2) if left > 0 else math.inf


def expected_loss(problem: Problem, fit: Iterate, freedom: float) -> float:
    """Of a fit with these degrees of freedom: by GCV for squares, or else by Akaike's rule."""
    loss = problem.equivalent_objective.value(fit.fitted())
    if problem.loss.has_residual and not problem.loss.ignores_outliers:
        return generalised_loss(problem, 2 * loss, freedom)
    dispersion = problem.objective.dispersion(fit.fitted(), problem.design.rows.freedom - freedom)
    values = (freedom + problem.model.intercept) * problem.y[0].size
    return float(loss + dispersion * values) / total_weight(problem)


def null_loss(problem: Problem) -> float:
    """Of predicting the mean; or 0, where there is no intercept."""
    bare = replace(problem, model=replace(problem.model, keep=None))
    return expected_loss(bare, fitted_on(bare, NO_ATOMS), 0)


class Fold:
    def __init__(self, problem: Problem, split: Split, total_weight: float) -> None:
        """`total_weight` is that of the rows that all folds hold out."""
        rows = problem.design.rows
        weights = np.ones(rows.total) if rows.weights is None else rows.weights
        self._whole, self.problem = problem, problem.reweighted(weights * split.training)
        self._held_out = Rows(rows.total, weights * split.held_out)
        self._objective = Objective(problem.loss.simplest_equivalent(), problem.y, self._held_out)
        self._total_weight = total_weight
        self._columns: dict[int, Array] = {}  # their held-out rows

    def errors(self, points: list[Coefficients]) -> Array:
        """This fold's share of each point's held-out error. Its scans now count as the whole's."""
        self._whole.design.scans += self.problem.design.scans
        self.problem.design.scans = 0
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


def make_folds(problem: Problem) -> list[Fold]:
    """Each costs a pass for its norms, so if time runs out, only the first are made."""
    rows, splits = problem.design.rows, problem.cv
    weights = np.ones(rows.total) if rows.weights is None else rows.weights
    if splits is None:
        labels = rows.folds(FOLDS, None if problem.loss.has_residual else problem.y)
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
