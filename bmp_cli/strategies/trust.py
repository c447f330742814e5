"""How far an answer can be trusted: the error that is to be expected, and warnings about it."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from bmp_cli.core.arrays import SMALLEST_SQUARE, Array, Index, inner, norm, row_energy
from bmp_cli.core.features import Features, features_named
from bmp_cli.core.iterates import Fit, refitted
from bmp_cli.core.iterates.conjugate import ConjugateFit
from bmp_cli.core.iterates.constraint import Constraint
from bmp_cli.core.iterates.snapshot import Refit
from bmp_cli.core.problem import Iterate, Problem
from bmp_cli.notes import Kind, Note
from bmp_cli.run import CUTS
from bmp_cli.strategies.base import Outcome, Plan
from bmp_cli.strategies.held_out import null_loss
from bmp_cli.strategies.separation import with_prior

# The NMSE from which a warning is due: an error of 10%; or of about 30% for a size that the user
# chose, and for classes, whose coefficients are seldom known better.
HIGH_ERROR, VERY_HIGH_ERROR = 0.01, 0.1
LOST = 0.8  # the NMSE from which even a table's plain fit gets a warning
FREE_SHARE = 0.25  # of the samples, which the choice of atoms must leave for measuring the noise
CROWDED = 0.15  # with more atoms than this for each sample, a high error is put down to too few
EXPLAINED = 0.3  # with a smaller share of y explained, the dictionary may not suit it
LARGE_MEAN = 0.25  # the mean's share of y's energy
SIGNIFICANT = 16.0  # a squared score that chance exceeds once in 15,000 runs
WEAK = 0.9  # a held-out error over this share of the empty fit's is hardly better than it
CLEAR_GAIN = 30.0  # in samples' worth of error: no chance explains it, however small its share
# Variances beyond 2 ln(n), the best score of pure noise. With fewer, noise is blamed on the stop.
CLEAR_OF_NOISE = 2.0
MOST_REFITTED = 256  # values; with more, a refit for its error alone takes too long
BY_NATURE = Kind.ERROR_FROM_NOISE, Kind.ERROR_FROM_SAMPLES, Kind.ERROR_FROM_DICTIONARY
SUPPORTS: Features = features_named(
    "any loss", "intercept", "ridge", "nonnegative", "groups", "joint", "complex", "keep"
)


def assess(problem: Problem, plan: Plan, outcome: Outcome) -> Outcome:
    """With its predicted error, unless its method gave one, and any warnings."""
    is_forced = plan.stop.has_goal or bool(plan.prune) or outcome.reason == "max_iter"
    best_left = cache(partial(_best_left, problem, outcome.iterate, may_scan=is_forced))
    error = predicted_error(problem, plan, outcome, best_left)
    if (held_out := outcome.held_out) and held_out.null_loss is None:
        outcome = replace(outcome, held_out=held_out._replace(null_loss=null_loss(problem)))
    notes = _warnings(problem, plan, outcome, error, best_left)
    return replace(outcome, predicted_error=error, notes=outcome.notes + notes)


def predicted_error(
    problem: Problem, plan: Plan, outcome: Outcome, best_left: Callable[[], float] | None = None
) -> float | None:
    error = outcome.predicted_error
    if error is None and _is_assessable(problem, outcome):
        error = refit_error(problem, outcome.iterate, best_left)
        if error is None and problem.loss.has_misfit and not plan.stop.has_goal:
            return 1.0  # the fit has used up the samples, and the choice was ours
    return error


def _is_assessable(problem: Problem, outcome: Outcome) -> bool:
    return outcome.is_refit and problem.model.features <= SUPPORTS


class Refits(NamedTuple):
    """Plain refits, with at least one atom each. The last three arrays go over all their values."""

    sizes: Index
    samples: Any  # less one for any intercept
    rss: Any  # infinite for a loss with no residual
    best_left: Any
    energies: Array  # of the values on unit-norm atoms
    inflations: Array
    units: Array  # from an energy to the user's


def refit_errors(
    refits: Refits,
    atoms: int,
    is_complex: bool,
    ridge: float,
    *,
    width: float = 1.0,
    explained: Array | None = None,
    known_variance: float | None = None,
) -> Array:
    """The NMSE to expect of each; NaN if too few samples are left to tell.

    This is a heuristic. With noise of variance s2, and k of n atoms, the value x_j errs by

        g_j s2 + d_j g_j h + (ridge g_j x_j)^2,

    where g_j is its variance inflation factor. The first term is the usual variance, and the last
    the ridge's bias. The second is for the atoms that were left out: h is the most that one of them
    can explain, which is (1 + 2 ln(n / k)) s2 unless one scores more. An atom that barely explains
    more may be false, and stands for about one that was missed, so d_j = min(1, h / e_j), where
    e_j = x_j^2 / g_j unless `explained` gives it. `width` values enter together.
    """
    sizes, samples, rss, best_left, energies, inflations, units = refits
    total = partial(np.add.reduceat, indices=np.cumsum(sizes) - sizes)
    log_odds = 2 * np.log(atoms / sizes) / (2 if is_complex else 1)
    hidden = 1 + (log_odds + 2 * np.sqrt((width - 1) * log_odds)) / width  # h, in variances
    variance = known_variance or rss / np.maximum(1, samples - sizes)
    most_left = np.maximum(np.maximum(hidden * variance, best_left**2), SMALLEST_SQUARE)
    explained = energies / inflations if explained is None else explained
    level = most_left.repeat(sizes)
    doubts = level / np.maximum(explained, level)
    # A false atom was the best of many, so it took more than one degree of freedom from the noise.
    freedom = samples - sizes - total(doubts**2) * (hidden - 1)
    freedom = np.where(freedom < FREE_SHARE * samples, np.nan, freedom)
    variance = known_variance or rss / freedom
    missed = total(doubts) * np.minimum(1, atoms / sizes - 1)
    each_missed = np.divide(rss, missed, out=np.zeros(len(sizes)), where=missed > 0)
    each_missed = np.minimum(np.maximum(hidden * variance, most_left), each_missed)
    errors = variance * total(units * inflations) + each_missed * total(units * inflations * doubts)
    if ridge:
        errors += total(units * (ridge * inflations) ** 2 * energies)
    return np.where(np.isnan(freedom), np.nan, np.minimum(1.0, errors / total(units * energies)))


def refit_error(
    problem: Problem, iterate: Iterate, best_left: Callable[[], float] | None = None
) -> float | None:
    """`refit_errors` for one fit, of any model."""
    design, model, (support, values, _) = problem.design, problem.model, iterate.coefficients()
    if not len(support):
        return 1.0 if problem.y_norm else 0.0
    if not problem.loss.has_misfit:
        return None
    samples, rss, variance = design.rows.freedom, math.inf, None
    if problem.loss.has_residual:
        rss = residual_energy(problem, iterate)
        if rss <= problem.rounding_level(support, values) ** 2 and len(support) < samples:
            return 0.0
    else:
        variance = problem.objective.dispersion(iterate.fitted(), samples - len(support))
    energies, inflations = row_energy(values), variance_inflations(problem, iterate)
    explained, is_kept = energies / inflations, model.is_kept(support)
    if (groups := model.groups) is not None:
        counts = groups.totals(np.ones(len(support)), support)
        explained = groups.totals(explained, support) / counts
    score = best_left() if best_left else _best_left(problem, iterate, may_scan=False)
    units = design.inverse_scales[support] ** 2
    (error,) = refit_errors(
        Refits(np.array([len(support)]), samples, rss, score, energies, inflations, units),
        design.shape[1],
        values.dtype.kind == "c",
        model.ridge or 0.0,
        width=values[0].size * max(1, np.count_nonzero(~is_kept)) / max(1, iterate.size),
        explained=np.where(is_kept, np.inf, explained),
        known_variance=variance,
    ).tolist()
    return None if math.isnan(error) else error


def shrunk_error(problem: Problem, shrunk: Iterate) -> float | None:
    """Shrinking trades a refit's variance for bias, and leaves an error of about the same size."""
    if shrunk.coefficients().values.size > MOST_REFITTED or not problem.model.features <= SUPPORTS:
        return None
    error = refit_error(problem, refitted(with_prior(problem), shrunk.coefficients()))
    return 1.0 if error is None else error


def _noise_energy(problem: Problem, iterate: Iterate) -> float:
    if problem.loss.has_residual:
        return residual_energy(problem, iterate)
    samples = problem.design.shape[0]
    return samples * problem.objective.dispersion(iterate.fitted(), samples - iterate.n_atoms)


def residual_energy(problem: Problem, iterate: Iterate) -> float:
    """The RSS; or for a robust loss, its own misfit, which outliers do not sway."""
    objective = problem.objective
    if objective.is_quadratic and not problem.model.ridge:
        return 2 * iterate.objective
    fitted = iterate.fitted()
    is_robust = problem.loss.ignores_outliers
    return objective.misfit(fitted) if is_robust else objective.residual_norm(fitted) ** 2


def variance_inflations(problem: Problem, iterate: Iterate) -> Array:
    """Each coefficient's variance, over the noise's."""
    if isinstance(iterate, Refit):
        return iterate.inflations
    if isinstance(iterate, Fit) and (inflations := iterate.variance_inflations()) is not None:
        return inflations
    samples, atoms = problem.design.shape
    if problem.design.operator.is_orthonormal and samples == atoms:
        return np.ones(iterate.n_atoms)
    return np.full(iterate.n_atoms, samples / max(1, samples - iterate.n_atoms))  # as if random


def _best_left(problem: Problem, iterate: Iterate, may_scan: bool) -> float:
    """The best score of an inactive atom, in the noise's units; 0 if it would take a scan."""
    if isinstance(iterate, ConjugateFit):
        return float(iterate.scores().max())
    if isinstance(iterate, Refit):
        return iterate.best_left
    is_least_squares = problem.objective.is_quadratic
    if isinstance(iterate, Fit) and is_least_squares and len(iterate.coef) > iterate.n_atoms:
        return iterate.survey()[2]  # its candidates are the best of the last scan
    support = iterate.coefficients().support
    if not may_scan or len(support) == problem.design.shape[1] or problem.should_stop():
        return 0.0
    gradient = problem.objective.gradient(iterate.fitted())
    if not (length := norm(gradient)):
        return 0.0
    cosines = problem.design.adjoint(gradient / -length)
    cosines[support] = 0
    best = Constraint(problem.model).scores(cosines, slice(None), support).max()
    return float(best) * math.sqrt(_noise_energy(problem, iterate))


def _warnings(
    problem: Problem,
    plan: Plan,
    outcome: Outcome,
    error: float | None,
    best_left: Callable[[], float],
) -> tuple[Note, ...]:
    if outcome.reason in CUTS or not problem.y_norm:
        return ()
    is_lenient = plan.stop.has_goal or not problem.loss.has_residual
    is_high = error is not None and error > (VERY_HIGH_ERROR if is_lenient else HIGH_ERROR)
    notes = []
    kinds = {note.kind for note in outcome.notes}
    target = plan.stop.target(problem)
    is_missed = target is not None and outcome.reason != target.option  # it has its own note
    is_explained = is_missed or bool(kinds & {Kind.NOT_SPARSE, Kind.SEPARATION})
    if not outcome.iterate.n_atoms:
        if plan.stop.sparsity != 0 and Kind.NO_ATOM not in kinds:
            notes.append((Kind.NO_ATOM if plan.leaves_size_open else Kind.EMPTY).note())
    elif weak := _weak_fit_notes(problem, outcome):
        notes += weak
    elif error is not None and is_high and not is_explained:
        cause = _cause(problem, plan, outcome.iterate, best_left())
        is_usual = _is_table(problem) and outcome.held_out and (outcome.is_shrunk or error < LOST)
        if not (is_usual and cause in BY_NATURE):
            notes.append(cause.note(size=math.sqrt(error), nmse=error))
    elif error is None and not is_explained and _is_assessable(problem, outcome):
        may_want_close_fit = problem.has_no_sensing
        if problem.loss.has_misfit and not may_want_close_fit:
            atoms, samples = outcome.iterate.n_atoms, problem.design.shape[0]
            notes.append(Kind.OVERFITTED.note(atoms=atoms, samples=samples))
    if _lacks_intercept(problem, outcome.iterate, is_high and not is_missed):
        notes.insert(0, Kind.LARGE_MEAN.note())  # first, as it may be the cause of the others
    return tuple(notes)


def _is_table(problem: Problem) -> bool:
    """Its noise is no fault, and its user wants predictions: the held-out error judges those."""
    is_plain = problem.dictionary is None and not problem.design.is_transform
    return is_plain and problem.model.intercept


def _weak_fit_notes(problem: Problem, outcome: Outcome) -> tuple[Note, ...]:
    """Where atoms outnumber the samples of a signal, `_cause` has a more useful warning."""
    samples, atoms = problem.design.shape
    if (held_out := outcome.held_out) is None or not (_is_table(problem) or samples >= atoms):
        return ()
    return weak_fit_notes(problem, held_out.loss, held_out.null_loss or 0.0)


def weak_fit_notes(problem: Problem, error: float, null_error: float) -> tuple[Note, ...]:
    # A user's loss may include any constant, so a ratio of its values says nothing.
    is_weak = problem.loss.has_misfit and null_error > 0 and error > WEAK * null_error
    samples = problem.design.shape[0] if problem.validation is None else len(problem.validation.y)
    is_weak = is_weak and (1 - error / null_error) * samples < CLEAR_GAIN
    return (Kind.WEAK_FIT.note(share=error / null_error),) if is_weak else ()


def _cause(problem: Problem, plan: Plan, iterate: Iterate, best_left: float) -> Kind:
    samples, atoms = problem.design.shape
    variance = _noise_energy(problem, iterate) / max(1, samples - iterate.n_atoms)
    if best_left**2 > (2 * math.log(atoms) + CLEAR_OF_NOISE) * variance:
        if plan.prune and best_left < plan.prune * problem.y_norm:
            return Kind.ERROR_FROM_PRUNE
        if plan.stop.has_goal:
            return Kind.ERROR_FROM_STOP
    if samples >= atoms:
        return Kind.ERROR_FROM_NOISE
    if iterate.n_atoms > CROWDED * samples:
        return Kind.ERROR_FROM_SAMPLES
    is_explained = iterate.objective < (1 - EXPLAINED) * problem.first_objective
    is_noise = is_explained or not problem.loss.has_residual
    return Kind.ERROR_FROM_NOISE if is_noise else Kind.ERROR_FROM_DICTIONARY


def _lacks_intercept(problem: Problem, iterate: Iterate, is_poor: bool) -> bool:
    """Whether y has a large mean, which the atoms do not explain, or only at a price."""
    rows, y = problem.design.rows, problem.objective.weighted_y
    if rows.constant is not None or problem.dictionary or problem.design.operator.is_fast:
        return False  # those have constant atoms, or no use for one
    ones = np.ones(rows.count) if rows.root_weights is None else rows.root_weights
    total, length = np.atleast_1d(ones @ y), inner(ones, ones)
    least_share = max(LARGE_MEAN, SIGNIFICANT / rows.samples)
    if inner(total, total) < least_share * length * problem.y_norm**2:
        return False
    if is_poor and problem.loss.has_residual:
        return True
    if isinstance(iterate, Fit):  # only the part outside the atoms' span is left to test
        overlaps = iterate.working.columns.correlate(ones)
        length -= inner(overlaps, iterate.working.factor.solve(overlaps))
    elif isinstance(iterate, Refit):
        length = iterate.constant_outside
    gradient = problem.objective.gradient(iterate.fitted())
    score, variance = np.atleast_1d(ones @ gradient), inner(gradient, gradient) / rows.samples
    # Either the atoms span the constant or they fit y, but for rounding.
    is_fitted = length < 1e-9 * rows.samples or variance < 1e-20 * problem.y_norm**2
    return not is_fitted and inner(score, score) > SIGNIFICANT * length * variance
