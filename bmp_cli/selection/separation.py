"""Logistic regression on classes that the atoms separate, where no finite minimum exists."""

from dataclasses import replace

import numpy as np

from bmp_cli.core.fits import refitted
from bmp_cli.core.problem import Problem
from bmp_cli.core.snapshot import Snapshot
from bmp_cli.selection.outcome import Outcome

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


def settled(problem: Problem, outcome: Outcome, refit: bool) -> Outcome:
    """The guarded fit with a note if the atoms separate; else the outcome, refitted if asked."""
    fits = [refitted(guarded(problem), outcome.iterate.coefficients())]
    for share in (1 / RELAXATION, 1 / RELAXATION**2):
        fits.append(refitted(guarded(problem, share), fits[-1].coefficients()))
    first, second = np.abs(np.diff([fit.fitted() for fit in fits], axis=0)).max(axis=1)
    if second > SETTLING * first + 1e-6:
        finite = Snapshot(problem, fits[0].coefficients())
        return replace(outcome, iterate=finite, notes=(*outcome.notes, NOTE))
    return (
        replace(outcome, iterate=refitted(problem, fits[-1].coefficients())) if refit else outcome
    )
