"""How far an answer can be trusted: the error that is to be expected, and warnings about it."""

import math
from dataclasses import replace

import numpy as np

from bmp_cli.core.arrays import Array, inner, row_energy
from bmp_cli.core.iterates import Fit, SmoothFit
from bmp_cli.core.iterates.conjugate import ConjugateFit
from bmp_cli.core.iterates.fit import FactoredFit
from bmp_cli.core.problem import Iterate, Problem
from bmp_cli.core.problem.model import Features
from bmp_cli.notes import Kind, Note
from bmp_cli.run import CUTS
from bmp_cli.strategies.base import Outcome, Plan

# The NMSE from which a warning is due: an error of 10%; or of about 30% for a size that the user
# chose, and for classes, whose coefficients are seldom known better.
HIGH_ERROR, VERY_HIGH_ERROR = 0.01, 0.1
FREE_SHARE = 0.25  # of the samples, which the choice of atoms must leave for measuring the noise
CROWDED = 0.15  # with more atoms than this for each sample, a high error is put down to too few
EXPLAINED = 0.3  # with a smaller share of y explained, the dictionary may not suit it
LARGE_MEAN = 0.25  # the mean's share of y's energy
SIGNIFICANT = 16.0  # a squared score that chance exceeds once in 15,000 runs
SUPPORTS: Features = frozenset(
    {"any loss", "intercept", "ridge", "nonnegative", "groups", "joint", "complex"}
)


def assess(problem: Problem, plan: Plan, outcome: Outcome) -> Outcome:
    """With its predicted error, unless its method gave one, and any warnings."""
    error = outcome.predicted_error
    if error is None and outcome.is_refit and problem.model.features <= SUPPORTS:
        error = refit_error(problem, outcome.iterate)
        if error is None and problem.loss.has_misfit and not plan.stop.has_goal:
            error = 1.0  # the fit has used up the samples, and the choice was ours
    notes = _warnings(problem, plan, outcome, error)
    return replace(outcome, predicted_error=error, notes=outcome.notes + notes)


def refit_error(problem: Problem, iterate: Iterate) -> float | None:
    """The NMSE to expect of a plain refit; None if too few samples are left to tell.

    It is the usual variance of each coefficient, and a share for the atoms that noise hides.
    """
    design, (support, values, _) = problem.design, iterate.coefficients()
    if not len(support):
        return 1.0 if problem.y_norm else 0.0
    if not problem.loss.has_misfit:
        return None
    samples, atoms = design.shape[0] - (design.rows.constant is not None), design.shape[1]
    copies = values[0].size * len(support) / iterate.size  # numbers that enter together
    rarity = 2 * math.log(atoms / len(support)) / (2 if values.dtype.kind == "c" else 1)
    limit = 1 + (rarity + 2 * math.sqrt((copies - 1) * rarity)) / copies  # in variances
    energies, gains = row_energy(values), _variance_gains(problem, iterate)
    if problem.loss.has_residual:
        rss = _residual_energy(problem, iterate)
        if rss <= problem.rounding_level(support, values) ** 2 and len(support) < samples:
            return 0.0
        variance = rss / max(1, samples - len(support))
    else:
        weights = design.rows.weights  # only their ratios count
        rss, variance = math.inf, 1.0 if weights is None else weights.sum() / design.shape[0]
    # An atom that was left out may be larger than noise could hide, if a stop came too early.
    level = max(limit * variance, _best_left(problem, iterate) ** 2)
    # An atom that barely clears that level may be false, and stands for about one that was missed.
    doubts = level / np.maximum(_pooled(problem, support, energies / gains), level)
    free = samples - len(support) - inner(doubts, doubts) * (limit - 1)
    if free < FREE_SHARE * samples:
        return None
    if problem.loss.has_residual:
        variance = rss / free
    errors = gains * variance
    if count := doubts.sum() * min(1, atoms / len(support) - 1):
        errors += doubts * gains * min(max(limit * variance, level), rss / count)
    if problem.model.ridge:
        errors += (problem.model.ridge * gains) ** 2 * energies
    units = design.inverse_scales[support] ** 2
    return min(1.0, float(units @ errors) / float(units @ energies))


def _pooled(problem: Problem, support: Array, energies: Array) -> Array:
    if (groups := problem.model.groups) is None:
        return energies
    labels = groups.labels[support]
    means: Array = np.bincount(labels, energies)[labels] / np.bincount(labels)[labels]
    return means


def _residual_energy(problem: Problem, iterate: Iterate) -> float:
    objective = problem.objective
    if objective.is_quadratic and not problem.model.ridge:
        return 2 * iterate.objective
    fitted = iterate.fitted()
    is_robust = problem.loss.ignores_outliers
    return objective.misfit(fitted) if is_robust else objective.residual_norm(fitted) ** 2


def _variance_gains(problem: Problem, iterate: Iterate) -> Array:
    """Each coefficient's variance, over the noise's."""
    if isinstance(iterate, SmoothFit) and not problem.loss.has_residual:
        return iterate.variances()
    if isinstance(iterate, FactoredFit) and iterate.working.factor.size == iterate.n_atoms:
        return row_energy(iterate.working.factor.matrix.T[iterate.working.active])
    samples, atoms = problem.design.shape
    if problem.design.operator.is_orthonormal and samples == atoms:
        return np.ones(iterate.n_atoms)
    return np.full(iterate.n_atoms, samples / max(1, samples - iterate.n_atoms))  # as if random


def _best_left(problem: Problem, iterate: Iterate) -> float:
    """The best score of an inactive atom, as far as it is known without a scan."""
    if isinstance(iterate, ConjugateFit):
        return float(iterate.scores().max())
    is_at_hand = isinstance(iterate, Fit) and iterate.n_atoms and problem.objective.is_quadratic
    return iterate.survey()[2] if isinstance(iterate, Fit) and is_at_hand else 0.0


def _warnings(
    problem: Problem, plan: Plan, outcome: Outcome, error: float | None
) -> tuple[Note, ...]:
    if outcome.reason in CUTS or not problem.y_norm:
        return ()
    is_lenient = plan.stop.has_goal or not problem.loss.has_residual
    is_high = error is not None and error > (VERY_HIGH_ERROR if is_lenient else HIGH_ERROR)
    notes = []
    kinds = {note.kind for note in outcome.notes}
    target = plan.stop.target(problem)
    is_missed = target is not None and outcome.reason != target.option  # it has its own note
    is_explained = is_missed or not kinds.isdisjoint({Kind.NOT_SPARSE, Kind.SEPARATION})
    if not outcome.iterate.n_atoms:
        if plan.stop.sparsity != 0 and Kind.NO_ATOM not in kinds:
            notes.append((Kind.NO_ATOM if plan.leaves_size_open else Kind.EMPTY).note())
    elif error is not None and is_high and not is_explained:
        notes.append(_cause(problem, plan, outcome.iterate).note(size=math.sqrt(error), nmse=error))
    if _lacks_intercept(problem, outcome.iterate, is_high and not is_missed):
        notes.append(Kind.LARGE_MEAN.note())
    return tuple(notes)


def _cause(problem: Problem, plan: Plan, iterate: Iterate) -> Kind:
    samples, atoms = problem.design.shape
    if plan.stop.has_goal and _stopped_early(problem, iterate):
        return Kind.ERROR_FROM_STOP
    if samples >= atoms:
        return Kind.ERROR_FROM_NOISE
    if iterate.n_atoms > CROWDED * samples:
        return Kind.ERROR_FROM_SAMPLES
    is_explained = iterate.objective < (1 - EXPLAINED) * problem.first_objective
    is_noise = is_explained or not problem.loss.has_residual
    return Kind.ERROR_FROM_NOISE if is_noise else Kind.ERROR_FROM_DICTIONARY


def _stopped_early(problem: Problem, iterate: Iterate) -> bool:
    samples, atoms = problem.design.shape
    variance = 2 * iterate.objective / max(1, samples - iterate.n_atoms)
    return _best_left(problem, iterate) ** 2 > (2 * math.log(atoms) + 2) * variance


def _lacks_intercept(problem: Problem, iterate: Iterate, is_poor: bool) -> bool:
    """Whether y has a large mean, which the atoms do not explain, or only at a price."""
    rows, y = problem.design.rows, problem.objective.weighted_y
    if rows.constant is not None or problem.dictionary or problem.design.operator.is_fast:
        return False  # those have constant atoms, or no use for one
    ones = np.ones(rows.count) if rows.root_weights is None else rows.root_weights
    total, length = np.atleast_1d(ones @ y), inner(ones, ones)
    if (
        inner(total, total)
        < max(LARGE_MEAN, SIGNIFICANT / rows.samples) * length * problem.y_norm**2
    ):
        return False
    if is_poor and problem.loss.has_residual:
        return True
    if isinstance(iterate, FactoredFit):  # only the part outside the atoms' span is left to test
        overlaps = iterate.working.columns.correlate(ones)
        length -= inner(overlaps, iterate.working.factor.solve(overlaps))
    gradient = problem.objective.gradient(iterate.fitted())
    score, variance = np.atleast_1d(ones @ gradient), inner(gradient, gradient) / rows.samples
    is_fitted = length < 1e-9 * rows.samples or variance < 1e-20 * problem.y_norm**2
    return not is_fitted and inner(score, score) > SIGNIFICANT * length * variance
