"""Residuals with heavy tails: weights that tame them, and the rows that lie far beyond the rest."""

import math

import numpy as np

from bmp_cli.core.arrays import Array, inner
from bmp_cli.core.problem import Iterate, Problem
from bmp_cli.notes import Note, outliers_note
from bmp_cli.strategies.base import Outcome, Plan

CLIP = 3.0  # deviations; no residual weighs more than one of this size
HEAVY = 0.5  # tails are heavy if clipping leaves under this share of the residual's energy
LIGHT = 0.75  # the mean error over the root mean square: 0.8 if normal, and far less if heavy
HARMLESS = 1e-4  # with a smaller expected NMSE, no outlier has done harm
DEVIATIONS_PER_MAD = 1.4826
FEW = 10  # with so few degrees of freedom, the deviation may be twice what their median says
SHOULDER = 1.0364  # deviations from a normal median to the quantiles at 15% and 85%


def may_have_outliers(problem: Problem, plan: Plan, outcome: Outcome) -> bool:
    """A signal's spikes are no outliers, and nor are the ones of a y that is mostly 0."""
    is_default = plan.is_robust and plan.corrects and plan.select == "auto"
    is_plain = problem.dtype.kind != "c" and problem.y.ndim == 1 and not problem.model.joint
    if not (is_default and is_plain) or plan.is_one_of_many or problem.design.is_transform:
        return False
    if problem.has_no_sensing or 2 * outcome.iterate.objective < HARMLESS * problem.y_norm**2:
        return False
    if outcome.is_refit:
        errors = problem.residual(outcome.iterate.coefficients(), outcome.iterate.fitted())
        if np.abs(errors).sum() > LIGHT * math.sqrt(len(errors) * inner(errors, errors)):
            return False
    y = problem.samples.rows.select(problem.samples.y)
    return bool(np.mean(y == np.median(y)) < 0.5)


class Tails:
    def __init__(self, problem: Problem, fit: Iterate, fitted_to: Problem | None = None) -> None:
        """Of the errors on `problem` of a fit to the same data, perhaps under other weights."""
        samples, point = problem.samples, fit.coefficients()
        self._rows = rows = samples.rows
        if fitted_to is None:
            errors = problem.residual(point, fit.fitted())
        else:
            errors = rows.weigh(samples.y - fitted_to.predict(samples.operator, point))
        energy, errors = inner(errors, errors), errors - np.median(errors)
        margin = 1 + FEW / max(1, rows.freedom - 2 * fit.n_atoms)
        rounding = problem.rounding_level(point.support, point.values)
        deviation = max(DEVIATIONS_PER_MAD * np.median(abs(errors)), rounding)
        sizes = np.abs(errors) / (CLIP * margin * deviation)
        taming = 1 / np.maximum(sizes, 1) ** 2
        self.are_heavy = inner(taming * errors, errors) < HEAVY * energy and sizes.max() > 1
        self._are_outliers = _are_beyond_fence(errors / margin, deviation) & (sizes > 1)
        self.taming = self._scaled(problem, taming)
        self.weights = self._scaled(problem, taming * ~self._are_outliers)

    def others_of(self, problem: Problem) -> Array:
        """Its weights, less the outliers'."""
        return self._scaled(problem, 1.0 * ~self._are_outliers)

    def notes(self) -> tuple[Note, ...]:
        rows = self._rows.select(np.arange(self._rows.total))[self._are_outliers]
        return (outliers_note(rows),) if len(rows) else ()

    def _scaled(self, problem: Problem, factors: Array) -> Array:
        weights = problem.samples.rows.weights
        scaled = np.ones(self._rows.total) if weights is None else weights.copy()
        scaled[self._rows.select(np.arange(self._rows.total))] *= factors
        return scaled


def _are_beyond_fence(errors: Array, deviation: float) -> Array:
    """Beyond all that a tail as skewed as the bulk would give, by Tukey's g-distribution."""
    low, high = np.maximum(np.abs(np.quantile(errors, [0.15, 0.85])), 1e-3 * deviation)
    skew, far = math.log(high / low) / SHOULDER, math.sqrt(2 * math.log(len(errors))) + 1
    lower, upper = (math.expm1(g * far) / g if g > 0 else far for g in (-skew, skew))
    is_beyond: Array = (errors < -lower * deviation) | (errors > upper * deviation)
    return is_beyond
