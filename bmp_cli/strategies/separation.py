"""Losses that may have no finite minimum, as when the atoms separate two classes.

A run on such a loss is kept finite by a weak normal prior on the weights, which is then lifted.
"""

from dataclasses import replace

import numpy as np

from bmp_cli.core.iterates import Fit, Snapshot, refitted
from bmp_cli.core.problem import ROUNDING, Problem
from bmp_cli.notes import Kind
from bmp_cli.run import Run, StopReason
from bmp_cli.solvers.oracle import renew_candidates
from bmp_cli.strategies.base import Outcome, Plan

PRIOR = 1.0  # a standard normal prior on the weights of standardised columns
# As the prior weakens by this factor twice, a fit with a finite limit moves far less the second
# time. Under separation it moves about as far again.
RELAXATION, SETTLING = 30.0, 0.25


def with_prior(problem: Problem, share: float = 1.0) -> Problem:
    if not _can_separate(problem):
        return problem
    rows = problem.design.rows
    # Large weights count as repeated samples, but small ones must not let the prior take over.
    samples = rows.count if rows.weights is None else max(rows.count, float(rows.weights.sum()))
    return replace(problem, prior=share * PRIOR / samples)


def lift_prior(problem: Problem, plan: Plan, run: Run, outcome: Outcome) -> Outcome:
    """The fit under the prior, with a note, if the atoms separate. Else a refit is free of it."""
    is_bounded = plan.solver.needs == "radius" and not outcome.is_refit
    if is_bounded or not _can_separate(problem):
        return outcome
    # The prior can hold a nonnegative weight at 0 that the loss alone would raise.
    may_grow = problem.model.nonnegative and outcome.reason == "converged" and plan.prune is None
    size = (plan.stop.sparsity or 0) if may_grow and outcome.is_refit else 0
    fits = [refitted(with_prior(problem), outcome.iterate.coefficients())]
    for share in (1 / RELAXATION, 1 / RELAXATION**2):
        fits.append(
            _grown(refitted(with_prior(problem, share), fits[-1].coefficients()), size, run)
        )
    first, second = np.abs(np.diff([fit.fitted() for fit in fits], axis=0)).max(axis=1)
    if second > SETTLING * first + 1e-6:
        finite = Snapshot(problem, fits[0].coefficients())
        return replace(outcome, iterate=finite, is_refit=False).noting(Kind.SEPARATION.note())
    if not outcome.is_refit:
        return outcome
    fit = _grown(refitted(problem, fits[-1].coefficients()), size, run)
    reason: StopReason = run.cut or ("sparsity" if fit.size == size else "converged")
    return replace(outcome, iterate=fit, reason=reason if size else outcome.reason)


def _can_separate(problem: Problem) -> bool:
    return not (problem.loss.has_minimum or problem.model.ridge or problem.plain)


def _grown(fit: Fit, size: int, run: Run) -> Fit:
    while fit.size < size and not run.should_stop() and renew_candidates(fit):
        before = fit.objective
        fit.full_step(fit.survey()[1])
        fit.refit()
        if fit.objective >= before * (1 - ROUNDING):
            break
    return fit
