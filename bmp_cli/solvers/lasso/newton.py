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
    if isinstance(problem.loss, Multinomial):
        return _for_many_classes(fit, problem.loss, penalty, slots)
    curvature, sweeps = _curvature(fit), MOST_SWEEPS
    if can_form := fit.can_form_hessian(len(slots)):
        sweeps = _affordable_sweeps(fit, len(slots))
    if sweeps >= FEWEST_SWEEPS and not (can_form and problem.objective.coupling(fit.fitted())):
        constant = problem.design.rows.constant
        hessian = ColumnHessian(
            *fit.working.columns.entries(), curvature, None, constant, _ridge(fit)
        )
        arguments = point.descent, point.coef, penalty, sweeps, problem.should_stop
        coef, is_minimum = descend_on_columns(hessian, *arguments)
        if is_minimum or not can_form:
            return coef
        fit.has_crept = True
    labels = None if l1.labels is None else l1.labels[slots]
    penalty = Penalty.of(thresholds[slots], tolerances[slots], labels, l1.nonnegative)
    coef, hessian_matrix = np.zeros_like(point.coef), _hessian(fit, slots, curvature)
    coef[slots] = minimise_on_matrix(
        hessian_matrix, point.descent[slots], point.coef[slots], penalty, problem.should_stop
    )
    return coef


def _affordable_sweeps(fit: LassoFit, values: int) -> int:
    """Those over the columns that cost about as much as a Hessian for so many values."""
    return (
        0 if fit.has_crept else int(SWEEPS_PER_VALUE[fit.problem.design.operator.storage] * values)
    )


def _ridge(fit: LassoFit) -> Array:
    return np.full(len(fit.atoms), fit.problem.model.ridge or 0.0, float)


def _damping(fit: LassoFit) -> float:
    """Added to the curvature where the loss is flat. It fades as the slopes come into balance."""
    l1, descent = fit.norm, fit.point.descent
    slopes = np.maximum(l1.scores(descent) - fit.level, 0) / l1.scales
    return DAMPING * norm(slopes) / (norm(fit.fitted()) + fit.problem.y_norm)


def _curvature(fit: LassoFit) -> Array:
    curvature = fit.problem.objective.curvature(fit.fitted())
    assert curvature is not None
    if fit.problem.objective.is_quadratic:
        return curvature
    damped: Array = curvature + (_damping(fit) + ROUNDING * curvature.max() + TINY)
    return damped


def _hessian(fit: LassoFit, slots: Index, curvature: Array) -> Array:
    """Over these atoms, as the intercept follows them."""
    assert fit.working is not None
    problem, columns, point, ridge = fit.problem, fit.working.columns, fit.point, _ridge(fit)[slots]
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


def _for_many_classes(fit: LassoFit, loss: Multinomial, penalty: Penalty, slots: Index) -> Array:
    """Any intercept is one more atom, which is not penalised."""
    assert fit.working is not None
    problem, count, constant = fit.problem, len(fit.atoms), fit.problem.design.rows.constant
    chances = loss.mean(loss.decode(problem.objective.unweighted(fit.fitted())))
    chances += _damping(fit) + ROUNDING
    chances /= chances.sum(axis=1, keepdims=True)
    descent, start, ridge = fit.point.descent, fit.point.coef, _ridge(fit)
    (thresholds, tolerances, *_), labels, held = penalty, penalty.labels(), slots
    if constant is not None:
        descent, start = (np.pad(each, ((0, 1), (0, 0))) for each in (descent, start))
        ridge, thresholds, slots = (
            np.append(ridge, 0),
            np.append(thresholds, 0),
            np.append(slots, count),
        )
        tolerances, labels = np.append(tolerances, tolerances.max()), np.append(labels, count)
    width, sweeps = start.shape[1], MOST_SWEEPS
    if can_form := len(slots) * width <= MOST_IN_NEWTON and len(slots) * len(chances) <= MOST_DENSE:
        sweeps = _affordable_sweeps(fit, len(slots) * width)
    if sweeps >= FEWEST_SWEEPS:
        entries, ones = fit.working.columns.entries(constant), np.ones(len(chances))
        coef, is_minimum = descend_on_columns(
            ColumnHessian(*entries, ones, chances, None, ridge),
            loss.decode(descent),  # the kernel takes a value for each class
            loss.decode(start),
            Penalty.of(thresholds, tolerances, labels, False),
            sweeps,
            problem.should_stop,
        )
        if is_minimum or not can_form:
            return np.asarray(coef[:count] @ loss.basis)
        fit.has_crept = True
    atoms = [*map(fit.working.columns.atom, held), *([] if constant is None else [constant])]
    hessian, cells = loss.hessian(np.transpose(atoms), chances, ridge[slots]), slots.repeat(width)
    penalty = Penalty.of(thresholds[cells], tolerances[cells], labels[cells], False)
    arguments = descent[slots].ravel(), start[slots].ravel(), penalty, problem.should_stop
    coef = np.zeros_like(start)
    coef[slots] = minimise_on_matrix(hessian, *arguments).reshape(-1, width)
    return coef[:count]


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
