"""Proximal Newton steps on the atoms at hand (Lee, Sun and Saunders, 2014).

Each minimises the loss's quadratic model plus the l1 norm, so least squares needs just one.
"""

from collections.abc import Iterator

import numpy as np

from bmp_cli.core.arrays import Array, Index, inner, norm
from bmp_cli.core.iterates.factor import StoredGram
from bmp_cli.core.iterates.lasso import LassoFit
from bmp_cli.core.iterates.quadratic import (
    MOST_IN_NEWTON,
    MOST_SWEEPS,
    ColumnHessian,
    Penalty,
    descend_on_columns,
    minimise_on_matrix,
)
from bmp_cli.core.iterates.smooth import DAMPING
from bmp_cli.core.losses import Loss
from bmp_cli.core.losses.multinomial import Multinomial
from bmp_cli.core.problem import ROUNDING
from bmp_cli.solvers.base import Step

SUFFICIENT = 1e-4  # Armijo's share of the forecast gain
MAX_HALVINGS = 40  # to 1e-12 of the step, where a gain would be rounding
# A model is minimised until its slopes are off by this share of the goal for the gap. Unless it is
# exact, this share of the present gap will do too.
GOAL_SHARE, GAP_SHARE = 0.3, 0.03
SWEEPS_PER_VALUE = {"dense": 0.04, "sparse": 1.0}
FEWEST_SWEEPS = 4
MOST_DENSE = 1 << 24  # entries of the atoms from which the Hessian for many classes is formed
TINY = np.finfo(float).tiny ** 0.5


def suits_newton(fit: LassoFit) -> bool:
    problem = fit.problem
    if fit.working is None or problem.dtype.kind == "c":
        return fit.has_gram
    loss = problem.loss
    return isinstance(loss, Multinomial) or type(loss).curvature is not Loss.curvature


def newton_steps(fit: LassoFit, goal: float, gap: float) -> Iterator[Step]:
    """From this gap, until that of the atoms at hand is at most `goal`."""
    while True:
        tolerance = GOAL_SHARE * goal
        if not fit.problem.objective.is_quadratic:
            tolerance = max(tolerance, GAP_SHARE * min(gap, 1))
        if not _descend(fit, _model_minimiser(fit, tolerance)):
            return
        yield "full", gap
        if (gap := fit.gap()) <= goal:
            return


def _model_minimiser(fit: LassoFit, tolerance: float) -> Array:
    assert fit.working is not None
    problem, point, l1 = fit.problem, fit.point, fit.norm
    thresholds, tolerances = fit.level * l1.penalised_weights, tolerance * fit.level * l1.weights
    penalty = Penalty.of(thresholds, tolerances, l1.labels, l1.nonnegative)
    if isinstance(gram := fit.working.gram, StoredGram):
        return minimise_on_matrix(
            gram.matrix, point.descent, point.coef, penalty, problem.should_stop
        )
    # A Hessian leaves out the atoms that are optimal at 0.
    slots = np.flatnonzero(fit.are_active | l1.for_atoms(l1.scores(point.descent) > fit.level))
    width, can_form = 1, fit.can_form_hessian(len(slots))
    if isinstance(problem.loss, Multinomial):
        width, entries = point.coef.shape[1], len(slots) * problem.design.rows.count
        can_form = len(slots) * width <= MOST_IN_NEWTON and entries <= MOST_DENSE
    curvature, sweeps = _curvature(fit), MOST_SWEEPS
    if can_form:  # sweeps over the columns may then cost only about as much as the Hessian
        sweeps = int(SWEEPS_PER_VALUE[problem.design.operator.storage] * len(slots) * width)
        if fit.has_crept or problem.objective.coupling(fit.fitted()):
            sweeps = 0
    if sweeps >= FEWEST_SWEEPS:
        coef, is_minimum = _by_sweeps(fit, curvature, penalty, sweeps)
        if is_minimum or not can_form:
            return coef
        fit.has_crept = True
    descent, start, coef = point.descent[slots], point.coef[slots], np.zeros_like(point.coef)
    if width > 1:  # the Hessian has a row for each value
        descent, start = descent.ravel(), start.ravel()
    hessian, penalty = _hessian(fit, slots, curvature), penalty.on(slots.repeat(width))
    values = minimise_on_matrix(hessian, descent, start, penalty, problem.should_stop)
    coef[slots] = values.reshape(-1, *coef.shape[1:])
    return coef


def _by_sweeps(
    fit: LassoFit, curvature: Array, penalty: Penalty, sweeps: int
) -> tuple[Array, bool]:
    """Toward the model's minimiser, with no Hessian. Also says whether it was reached."""
    assert fit.working is not None
    problem, loss, columns = fit.problem, fit.problem.loss, fit.working.columns
    descent, start, ridge = fit.point.descent, fit.point.coef, _ridge(fit)
    constant, count = problem.design.rows.constant, len(start)
    if not isinstance(loss, Multinomial):
        hessian = ColumnHessian(*columns.entries(), curvature, None, constant, ridge)
        return descend_on_columns(hessian, descent, start, penalty, sweeps, problem.should_stop)
    if constant is not None:  # it is one more atom, which is not penalised
        descent, start = (np.pad(each, ((0, 1), (0, 0))) for each in (descent, start))
        ridge, thresholds = np.append(ridge, 0), np.append(penalty.thresholds, 0)
        tolerances = np.append(penalty.tolerances, penalty.tolerances.max())
        penalty = Penalty.of(thresholds, tolerances, np.append(penalty.labels(), count), False)
    ones = np.ones(len(curvature))
    hessian = ColumnHessian(*columns.entries(constant), ones, curvature, None, ridge)
    descent, start = loss.decode(descent), loss.decode(start)  # with a value for each class
    coef, is_min = descend_on_columns(hessian, descent, start, penalty, sweeps, problem.should_stop)
    return coef[:count] @ loss.basis, is_min


def _ridge(fit: LassoFit) -> Array:
    return np.full(len(fit.atoms), fit.problem.model.ridge or 0.0, float)


def _damping(fit: LassoFit) -> float:
    """Added to the curvature where the loss is flat. It fades as the slopes come into balance."""
    l1, descent = fit.norm, fit.point.descent
    slopes = np.maximum(l1.scores(descent) - fit.level, 0) / l1.scales
    return DAMPING * norm(slopes) / (norm(fit.fitted()) + fit.problem.y_norm)


def _curvature(fit: LassoFit) -> Array:
    """At each sample. For many classes, their chances take its place."""
    objective, loss = fit.problem.objective, fit.problem.loss
    if isinstance(loss, Multinomial):
        chances = loss.mean(loss.decode(objective.unweighted(fit.fitted())))
        chances += _damping(fit) + ROUNDING
        return np.asarray(chances / chances.sum(axis=1, keepdims=True))
    curvature = objective.curvature(fit.fitted())
    assert curvature is not None
    if objective.is_quadratic:
        return curvature
    damped: Array = curvature + (_damping(fit) + ROUNDING * curvature.max() + TINY)
    return damped


def _hessian(fit: LassoFit, slots: Index, curvature: Array) -> Array:
    """Over these atoms, as the intercept follows them."""
    assert fit.working is not None
    problem, columns, point, ridge = fit.problem, fit.working.columns, fit.point, _ridge(fit)[slots]
    if isinstance(problem.loss, Multinomial):
        basis, size = columns.with_constant(slots), point.coef[slots].size
        whole = problem.loss.hessian(basis, curvature, np.append(ridge, 0)[: basis.shape[1]])
        border, corner = whole[size:, :size], whole[size:, size:]
        return np.asarray(whole[:size, :size] - border.T @ np.linalg.solve(corner, border))
    hessian = columns.weighted_gram(slots, curvature)
    if (constant := problem.design.rows.constant) is not None:
        weighted = curvature * constant
        border = columns.correlate(weighted)[slots]
        hessian -= np.outer(border, border / (weighted @ constant))
    hessian[np.diag_indices(len(slots))] += ridge
    if coupling := problem.objective.coupling(fit.fitted()):
        descent = point.descent[slots] + ridge * point.coef[slots]
        hessian += np.outer(coupling * descent, descent)
    return hessian


def _descend(fit: LassoFit, coef: Array) -> bool:
    """Move toward `coef`, as far as the model holds. Says whether there was a gain."""
    start, terms = fit.point, fit.norm.terms(fit.point.coef)
    for _ in range(MAX_HALVINGS):
        rise = fit.level * float((fit.norm.terms(coef) - terms).sum())
        forecast = inner(start.descent, coef - start.coef) - rise
        rounding = ROUNDING * (abs(start.loss) + fit.level * float(terms.sum()))
        if not forecast > -rounding or np.array_equal(coef, start.coef):
            break
        with np.errstate(all="ignore"):  # a trial too far out is just rejected
            trial = fit.at(coef)
        if start.loss - trial.loss - rise >= SUFFICIENT * forecast - rounding:
            fit.move_to(trial)
            return True
        coef = (start.coef + coef) / 2
    return False
