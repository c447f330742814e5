"""Logistic regression on classes that the atoms separate, where no finite minimum exists."""

from dataclasses import replace

import numpy as np

from bmp_cli.core.iterates import Fit, refitted
from bmp_cli.core.iterates.snapshot import Snapshot
from bmp_cli.core.problem import ROUNDING, Problem
from bmp_cli.run import Run
from bmp_cli.solvers.oracle import renew_candidates
from bmp_cli.strategies.base import Outcome

GUARD = 1.0  # the stand-in ridge: a standard normal prior on the weights of standardised columns
# As the guard shrinks by this factor twice, a fit with a finite limit moves far less the second
# time. Under separation it moves about as far again.
RELAXATION, SETTLING = 30.0, 0.25

NOTE = (
    "The chosen atoms separate some or all samples of the two classes, or nearly, so the best "
    "weights would be huge or infinite. A small ridge keeps them finite; `ridge` sets your own."
)


def can_separate(problem: Problem) -> bool:
    return not (problem.loss.has_minimum or problem.ridge or problem.plain)


def guarded(problem: Problem, share: float = 1.0) -> Problem:
    rows = problem.design.rows
    # Large weights count as repeated samples, but small ones must not let the guard take over.
    samples = rows.count if rows.weights is None else max(rows.count, float(rows.weights.sum()))
    return replace(problem, guard=share * GUARD / samples)


def settled(problem: Problem, outcome: Outcome, run: Run, refit: bool, room: int) -> Outcome:
    """The guarded fit with a note if the atoms separate; else the outcome, refitted if asked.

    As the guard is lifted, atoms may enter until the size is `room`.
    """
    fits = [refitted(guarded(problem), outcome.iterate.coefficients())]
    for share in (1 / RELAXATION, 1 / RELAXATION**2):
        fits.append(_filled(refitted(guarded(problem, share), fits[-1].coefficients()), room, run))
    first, second = np.abs(np.diff([fit.fitted() for fit in fits], axis=0)).max(axis=1)
    if second > SETTLING * first + 1e-6:
        finite = Snapshot(problem, fits[0].coefficients())
        return replace(outcome, iterate=finite, notes=(*outcome.notes, NOTE))
    if not refit:
        return outcome
    fit = _filled(refitted(problem, fits[-1].coefficients()), room, run)
    if room:
        outcome = replace(
            outcome, reason=run.cut or ("sparsity" if fit.size == room else "converged")
        )
    return replace(outcome, iterate=fit)


def _filled(fit: Fit, room: int, run: Run) -> Fit:
    while fit.size < room and not run.should_stop() and renew_candidates(fit):
        before = fit.objective
        fit.full_step(fit.survey()[1])
        fit.refit()
        if fit.objective >= before * (1 - ROUNDING):
            break
    return fit
