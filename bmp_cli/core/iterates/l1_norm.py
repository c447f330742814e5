"""The norm that the Lasso penalises, in the design's coordinates."""

import numpy as np

from bmp_cli.core.arrays import Array, Index, row_energy, scale_rows
from bmp_cli.core.problem import Problem

MAX_SECULAR_STEPS, SECULAR_TOLERANCE = 50, 1e-13  # Newton's method needs about five


class L1Norm:
    """The sum over groups of the 2-norm of their coefficients, each times its weight.

    With no labels, a group is one atom: a real or complex number, or a row of joint signals.
    """

    def __init__(
        self, weights: Array, labels: Index | None, nonnegative: bool, is_kept: Array
    ) -> None:
        """A kept atom is not penalised. Its weight is only the measure of its slope."""
        self.weights, self.labels, self.nonnegative = weights, labels, nonnegative
        self.is_kept, self.penalised_weights = is_kept, np.where(is_kept, 0, weights)
        self._inverses = np.where(is_kept, 0, 1 / weights)
        self.scales: Array = self._sizes(1 / weights)  # the score of a slope of 1 on each atom

    @classmethod
    def of(cls, problem: Problem) -> "L1Norm":
        """Of c as written. A group counts the root of its size."""
        design, model, labels = problem.design, problem.model, None
        weights = np.where(design.scales > 0, design.inverse_scales, 1.0)
        if problem.spreads is not None:
            weights *= problem.spreads
        if (groups := model.groups) is not None:
            labels = groups.labels
            weights *= np.sqrt(groups.sizes / design.operator.signals)[labels]
        return cls(weights, labels, model.nonnegative, model.is_kept(np.arange(len(weights))))

    def on(self, atoms: Index) -> "L1Norm":
        """For vectors over these atoms, which are whole groups."""
        labels = self.labels
        if labels is not None:
            labels = np.unique(labels[atoms], return_inverse=True)[1]
        return L1Norm(self.weights[atoms], labels, self.nonnegative, self.is_kept[atoms])

    def for_atoms(self, of_groups: Array) -> Array:
        return of_groups if self.labels is None else of_groups[self.labels]

    def terms(self, coef: Array) -> Array:
        """Each group's part of the norm."""
        return self._sizes(scale_rows(self.penalised_weights, coef))

    def scores(self, descent: Array) -> Array:
        """Each group's dual norm: the penalty under which it would leave 0."""
        if self.nonnegative:
            descent = np.maximum(descent, 0)
        return self._sizes(scale_rows(self._inverses, descent))

    def kept_score(self, descent: Array, coef: Array) -> float:
        """The largest score that a kept atom would have, which is 0 at the minimum."""
        slopes, values = descent[self.is_kept], coef[self.is_kept]
        if self.nonnegative:
            slopes = np.where(values > 0, slopes, np.maximum(slopes, 0))
        return float((np.sqrt(row_energy(slopes)) / self.weights[self.is_kept]).max(initial=0.0))

    def soft_threshold(self, values: Array, threshold: float) -> Array:
        """The minimiser of |x - values|^2 / 2 + threshold times the norm of x."""
        if self.nonnegative:
            values = np.maximum(values, 0)
        if self.labels is not None:
            factors = self._group_factors(values, threshold)
        else:
            limits = threshold * self.weights
            factors = 1 - limits / np.maximum(self._sizes(values), limits)
        factors[self.is_kept] = 1
        return scale_rows(factors, values)

    def _group_factors(self, values: Array, threshold: float) -> Array:
        # With t = threshold w^2, the factors are r / (r + t), where a group's term r solves
        # sum |w v / (r + t)|^2 = 1. Newton's method on that sum's inverse root rises to r from 0.
        assert self.labels is not None
        labels, limits = self.labels, threshold * self.weights**2
        sizes = self.weights * np.sqrt(row_energy(values))
        terms = np.zeros(len(self.scales))
        for _ in range(MAX_SECULAR_STEPS):
            spans = terms[labels] + limits
            shares = (sizes / spans) ** 2
            sums = np.maximum(np.bincount(labels, shares), 1.0)
            if sums.max() <= 1 + SECULAR_TOLERANCE:
                break
            slopes = np.bincount(labels, shares / spans)
            terms += sums * (np.sqrt(sums) - 1) / np.where(sums > 1, slopes, 1.0)
        factors: Array = terms[labels] / (terms[labels] + limits)
        return factors

    def _sizes(self, values: Array) -> Array:
        if self.labels is not None:
            return np.sqrt(np.bincount(self.labels, row_energy(values)))
        sizes: Array = np.abs(values) if values.ndim == 1 else np.sqrt(row_energy(values))
        return sizes


def total_weight(problem: Problem) -> float:
    """The m of loss / m: the number of one signal's samples, or the sum of their weights."""
    rows = problem.design.rows
    total = rows.count if rows.weights is None else float(rows.weights.sum())
    return total / problem.design.operator.signals
