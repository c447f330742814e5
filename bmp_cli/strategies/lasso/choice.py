"""The Lasso's penalty, chosen by an estimate of the error on new samples."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from bmp_cli.core.arrays import Index, inner, scale_rows
from bmp_cli.core.iterates import Snapshot
from bmp_cli.core.iterates.lasso import LassoFit
from bmp_cli.core.problem import Coefficients, Problem
from bmp_cli.errors import InputError
from bmp_cli.run import FIRST_PHASE, StopReason
from bmp_cli.strategies.base import HeldOut, Outcome, Plan
from bmp_cli.strategies.criteria import MIN_SAMPLES
from bmp_cli.strategies.held_out import generalised_loss, is_far_past, make_folds
from bmp_cli.strategies.lasso.goals import stop_on_path
from bmp_cli.strategies.lasso.path import RATIO, ROUGH_GAP, LassoPath
from bmp_cli.strategies.trust import weak_fit_notes

RATIO_FOR_GCV = 0.75  # between penalties, where each costs many products
END = 1e-4  # of the first slope: with no noise the error falls for ever
# The walk ends after this many steps that gain nothing, though they add atoms or are this many
# times worse than the best. A level stretch does not count: smaller columns may be yet to enter.
# GCV's curve is smooth, and a fit with twice the best one's atoms is dear, so there it ends sooner.
PATIENCE, SHORT_PATIENCE, WORSE = 8, 3, 1.1
# Folds are affordable up to this many entries; fewer for a transform, whose columns are costly.
MOST_ENTRIES, MOST_FAST_ENTRIES = 1 << 22, 1 << 19
MOST_FREEDOM = 0.9  # of the samples; beyond it GCV divides next to nothing by next to nothing


def choose_penalty(
    path: LassoPath, plan: Plan, stretches: Sequence[float] = (1,), thrift: float = 0.0
) -> Outcome:
    """Folds also choose one of `stretches`, a factor on the values that undoes some shrinking.

    An error counts as `thrift` times itself more for each factor of e in the size.
    """
    problem, fit = path.problem, path.fit
    sparsity, target = plan.stop.sparsity, plan.stop.target(problem)
    rule, error = _judge(path, plan, stretches)
    ratio = RATIO_FOR_GCV if rule == "gcv" else RATIO
    alphas, sizes, errors = [path.top_alpha], [0], [error()]
    best, misses = (path.top_alpha, path.origin), 0
    least, chosen = errors[0], 0
    atoms = int(np.count_nonzero(problem.design.scales))
    for alpha in path.walk(ratio, END):
        if sparsity is not None and fit.size > sparsity:
            break
        if target and fit.residual_within(target.bound):
            return stop_on_path(LassoPath(problem, path.run, path.solver), sparsity, target)
        score = error()
        if path.cut or score == math.inf:
            break
        if (merit := score * (1 + thrift * math.log1p(fit.size))) < least:
            best, least, chosen = (alpha, fit.coefficients()), merit, len(errors)
        if score < min(errors):
            misses = 0
        else:
            misses += fit.size > sizes[-1] or fit.n_atoms >= atoms or score > WORSE * min(errors)
        alphas, sizes, errors = [*alphas, alpha], [*sizes, fit.size], [*errors, score]
        is_late = is_far_past(fit.size, sizes[np.argmin(errors)]) or fit.n_atoms >= atoms
        if misses >= (SHORT_PATIENCE if rule == "gcv" or is_late else PATIENCE):
            break
    path.return_to(*best)
    if path.top_alpha:
        path.solve(best[0])
    if sparsity is not None and fit.size > sparsity:  # the last digits let another atom in
        return stop_on_path(path, sparsity, None)
    reason: StopReason = "validation" if rule == "validation" else "selected"
    outcome = path.outcome(reason, rule, alphas=alphas, sizes=sizes, scores=errors)
    if rule == "validation":
        notes = () if path.cut else weak_fit_notes(problem, min(errors), errors[0])
        return replace(outcome, notes=outcome.notes + notes)
    supports, stretch = error.findings[chosen] if isinstance(error, _Folds) else ([], 1)
    if stretch != 1:
        point = _stretched(problem, fit.coefficients(), stretch)
        outcome = replace(outcome, iterate=Snapshot(problem, point))
    return replace(outcome, held_out=HeldOut(errors[chosen], errors[0], supports))


def _stretched(problem: Problem, point: Coefficients, factor: float) -> Coefficients:
    factors = np.where(problem.model.is_kept(point.support), 1, factor)
    return point._replace(values=scale_rows(factors, point.values))


def _judge(
    path: LassoPath, plan: Plan, stretches: Sequence[float]
) -> tuple[str, Callable[[], float]]:
    """The rule's name, and its error at the path's current point."""
    problem, fit = path.problem, path.fit
    if problem.validation is not None:
        return "validation", lambda: problem.validation_error(fit.coefficients())
    if problem.design.shape[0] < MIN_SAMPLES:
        raise InputError(
            f"The samples ({problem.design.shape[0]}) are too few to choose the penalty. "
            "Give `alpha`, `sparsity`, `noise` or `tol`."
        )
    most = MOST_FAST_ENTRIES if problem.design.is_transform else MOST_ENTRIES
    if plan.select == "cv" or not problem.objective.is_quadratic or problem.design.entries <= most:
        return "cv", _Folds(path, stretches)
    return "gcv", lambda: _generalised_error(fit)


class _Folds:
    """A path for each fold, which keeps pace with that of all samples."""

    def __init__(self, path: LassoPath, stretches: Sequence[float]) -> None:
        self._path, self._stretches = path, stretches
        path.run.begin("cross-validating")
        folds = make_folds(path.problem)
        self._folds = [(fold, LassoPath(fold.problem, path.run, path.solver)) for fold in folds]
        # At each penalty so far: the atoms of each fold, and the best stretch.
        self.findings: list[tuple[list[Index], float]] = []

    def __call__(self) -> float:
        path, problem, run = self._path, self._path.problem, self._path.run
        run.begin("cross-validating")
        errors = np.zeros(len(self._stretches))
        for fold, own in self._folds:
            if not path.top_alpha or own.solve(path.fit.alpha, ROUGH_GAP):
                point = own.fit.coefficients()
                errors += fold.errors([_stretched(problem, point, by) for by in self._stretches])
        supports = [own.fit.coefficients().support for _, own in self._folds]
        self.findings.append((supports, self._stretches[int(errors.argmin())]))
        run.begin(FIRST_PHASE)
        path.cut = path.cut or run.cut
        return float(errors.min())


def _generalised_error(fit: LassoFit) -> float:
    """For least squares.

    Each active group has one degree of freedom in its length. Its other real numbers count by the
    share of that length that shrinking leaves (Yuan and Lin, 2006).
    """
    problem, coef, l1 = fit.problem, fit.point.coef, fit.whole_norm
    copies = math.prod(coef.shape[1:]) * (2 if coef.dtype.kind == "c" else 1)
    freedom, fixed = 0.0, np.count_nonzero(l1.is_kept)
    if fit.size:
        kept = 1 - 1 / np.maximum(fit.unshrunk_scores(), 1)
        freedom = fit.size + copies * l1.for_atoms(kept).sum() - kept.sum()
    freedom = freedom / (1 + (problem.model.ridge or 0)) + copies * fixed
    if freedom > MOST_FREEDOM * copies * problem.design.shape[0]:
        return math.inf
    residual = problem.objective.weighted_y - fit.fitted()
    return generalised_loss(problem, inner(residual, residual), freedom / copies)
