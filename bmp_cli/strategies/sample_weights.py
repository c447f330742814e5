"""Choosing the atoms under other weights, where rows are copies or outliers, or weights mislead.

The automatic answer takes the errors to be independent, normal, and of one size once weighted.
"""

from dataclasses import replace

import numpy as np

from bmp_cli.core.arrays import Array, full_vector, inner, squared
from bmp_cli.core.iterates import Snapshot, fitted_on, new_fit
from bmp_cli.core.operators import Operator
from bmp_cli.core.problem import Iterate, Problem
from bmp_cli.core.problem.rows import Rows
from bmp_cli.notes import Kind
from bmp_cli.run import CUTS, Run
from bmp_cli.strategies.base import Outcome, Plan, Solve
from bmp_cli.strategies.criteria import MIN_SAMPLES
from bmp_cli.strategies.outliers import Tails, may_have_outliers
from bmp_cli.strategies.separation import with_prior
from bmp_cli.strategies.trust import predicted_error

# Equal rows count as copies only if y alone, or half of the columns, tells nearly all other rows
# apart. In discrete data rows repeat by chance, and each is a sample of its own.
EXPLAINED_REPEATS = 0.9
DIGITS = 11  # of the rows' marks; with more, rounding parts copies, and with fewer, other rows tie
SIGNIFICANT = 4.0  # standard errors; chance gets this far once in 15,000 runs
UNEVEN = 2.0  # weights mislead the criteria once they cut the effective samples by this factor
# Of the weighted errors' log variance on the log weight: 0 for inverse variances, and 1 for weights
# that say nothing of the noise. Under this, the weights are nearer right than wrong.
LEAST_SLOPE = 0.5
LOG_CHI_SQUARED = 2.22  # the standard deviation of the log of a squared normal number
ROBUST_PASSES = 3  # each cuts an outlier's pull on the fit to about its square


def under_revised_weights(choose: Solve, problem: Problem, plan: Plan, run: Run) -> Outcome:
    revised = _without_copies(problem) or problem
    outcome = choose(revised, plan, run)
    if outcome.reason in CUTS or run.should_stop():
        return _carried(problem, revised, plan, outcome)
    if evened := _with_inverse_variances(revised, outcome.iterate):
        revised, outcome = evened, choose(evened, plan, run).noting(Kind.UNEVEN_WEIGHTS.note())
    if tails := _heavy_tails(choose, revised, plan, run, outcome):
        tamed = revised.on_samples(tails.weights)
        robust = choose(tamed, plan, run)
        if robust.reason not in CUTS and not run.cut:
            clean = problem.on_samples(tails.others_of(problem))
            robust = _carried(clean, tamed, plan, robust, keeps_intercept=False)
            notes = tails.notes() + outcome.notes[-1:] * bool(evened) + robust.notes
            return replace(robust, problem=clean, notes=notes)
    outcome = _carried(problem, revised, plan, outcome)
    if evened and outcome.is_refit and (error := outcome.predicted_error) is not None:
        return replace(outcome, predicted_error=min(1.0, error * unevenness(problem.design.rows)))
    return outcome


def _heavy_tails(
    choose: Solve, problem: Problem, plan: Plan, run: Run, outcome: Outcome
) -> Tails | None:
    """Of the pursuit's own errors: an answer with many atoms may have fitted the outliers."""
    if not may_have_outliers(problem, plan, outcome):
        return None
    quickly = replace(plan, is_one_of_many=True)
    tails = Tails(problem, (outcome if outcome.is_refit else choose(problem, quickly, run)).iterate)
    if not tails.are_heavy:
        return None
    # A rare atom can hide an outlier wholly, so those of y itself are tamed at first too.
    weights = np.minimum(tails.weights, Tails(problem, new_fit(problem)).taming)
    for _ in range(ROBUST_PASSES):
        tamed = problem.on_samples(weights)
        tails = Tails(problem, choose(tamed, quickly, run).iterate, tamed)
        weights = tails.weights
    return tails


def _carried(
    problem: Problem, revised: Problem, plan: Plan, outcome: Outcome, keeps_intercept: bool = True
) -> Outcome:
    """An answer to the `revised` problem, as one to `problem`. A refit is made again."""
    if revised is problem:
        return outcome
    problem.design.scans += revised.design.scans
    point = outcome.iterate.coefficients()
    outcome = replace(outcome, weights=revised.design.rows.weights)
    if outcome.is_refit:
        error = predicted_error(revised, plan, outcome)
        fit = fitted_on(with_prior(problem), point.support)
        return replace(outcome, iterate=fit, predicted_error=error)
    values, intercept = revised.in_user_units(point)
    point = problem.on_design(full_vector(point.support, values, problem.design.shape[1]), 0.0)
    if intercept is not None and keeps_intercept:
        missing = intercept - problem.in_user_units(point)[1]
        point = point._replace(offset=missing * problem.design.rows.constant_norm)
    return replace(outcome, iterate=Snapshot(problem, point))


def distinct_weights(
    operator: Operator, rows: Rows, y: Array, units: Array
) -> tuple[Array | None, int]:
    """Weights that leave out copied rows, if there are any; and the passes that it took to tell.

    The first of each row's copies stays, with their mean weight. Where y has a few values, it has
    their share of the weight, as copies are how users balance classes.
    `units` brings the columns to about one size.
    """
    y = rows.select(y).reshape(rows.count, -1)[:, 0]
    values, levels = np.unique(y, return_inverse=True)
    if len(values) == rows.count:
        return None, 0
    probes = np.random.default_rng(0).standard_normal((len(units), 2)) * units[:, None]
    probes[::2, 0] = probes[1::2, 1] = 0
    halves = rows.select(operator.forward(probes)).real.T  # a mark of each half of each row
    halves = halves / (np.abs(halves).max() or 1)
    marks = np.unique(halves.sum(axis=0).round(DIGITS), return_inverse=True)[1]
    if marks.max() + 1 == rows.count:
        return None, 1
    pairs = marks * len(values) + levels
    _, firsts, originals = np.unique(pairs, return_index=True, return_inverse=True)
    nearly_all = max(2 * MIN_SAMPLES, EXPLAINED_REPEATS * len(firsts))
    is_told_by_y = len(values) >= nearly_all
    if not is_told_by_y:
        if max(len(np.unique(half)) for half in halves.round(DIGITS)) < nearly_all:
            return None, 1
        is_sample = (np.bincount(marks[firsts]) > 1)[marks]  # as y differs among its like
        owners = np.where(is_sample, np.arange(rows.count), firsts[originals])
        firsts, originals = np.unique(owners, return_inverse=True)
    if len(firsts) == rows.count:
        return None, 1
    weights = np.ones(rows.count) if rows.weights is None else rows.select(rows.weights)
    copies = np.bincount(originals) if is_told_by_y else rows.count / len(firsts)
    kept = rows.select(np.arange(rows.total))[firsts]
    return full_vector(kept, np.bincount(originals, weights) / copies, rows.total), 1


def _without_copies(problem: Problem) -> Problem | None:
    """A copied row brings the same noise again, which would pass for signal."""
    design, rows = problem.design, problem.design.rows
    if rows.stands_for is not None:
        return None
    weights, passes = distinct_weights(design.operator, rows, problem.y, design.inverse_scales)
    design.scans += passes
    return None if weights is None else problem.reweighted(weights)


def unevenness(rows: Rows) -> float:
    """The samples over the effective number of them (Kish, 1965)."""
    roots = rows.root_weights
    if roots is None:
        return 1.0
    weights = (roots / roots.max()) ** 2
    return len(weights) * inner(weights, weights) / float(weights.sum()) ** 2


def _with_inverse_variances(problem: Problem, fit: Iterate) -> Problem | None:
    """The problem under that power of its weights which evens the errors, if it is well under 1."""
    rows = problem.design.rows
    if rows.weights is None or rows.root_weights is None or unevenness(rows) < UNEVEN:
        return None
    if not problem.loss.has_residual or problem.model.joint:
        return None
    # The fit follows its heaviest rows, so their residuals say little of their errors.
    light = np.argsort(rows.root_weights)[: max(rows.count // 2, rows.count - 2 * fit.n_atoms)]
    squares = squared(problem.objective.weighted_y - fit.fitted())[light]
    logs = 2 * np.log(rows.root_weights[light])
    logs -= logs.mean()
    if not (squares.all() and logs.any()):
        return None
    slope = inner(logs, np.log(squares)) / inner(logs, logs)
    if slope < max(LEAST_SLOPE, SIGNIFICANT * LOG_CHI_SQUARED / inner(logs, logs) ** 0.5):
        return None
    power = max(0.0, 1 - slope)
    return problem.reweighted(np.where(rows.weights > 0, rows.weights**power, 0.0))
