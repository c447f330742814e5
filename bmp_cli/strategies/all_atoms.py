"""For a size near the number of atoms: fit them all at once, and eliminate the rest."""

import numpy as np

from bmp_cli.core.features import features_named
from bmp_cli.core.iterates import fitted_on
from bmp_cli.core.problem import Problem
from bmp_cli.run import Run, StopReason
from bmp_cli.solvers import Pursuit
from bmp_cli.strategies.base import Outcome, Plan, Strategy
from bmp_cli.strategies.elimination import correct
from bmp_cli.strategies.goal import within_sparsity
from bmp_cli.strategies.separation import with_prior

SUPPORTS = features_named(
    "any loss",
    "intercept",
    "ridge",
    "weights",
    "dictionary",
    "init",
    "sparsity",
    "max_time",
    "refine",
    "prune",
)
MOST_ENTRIES = 1 << 25  # of the atoms, which are all held at once


def suits(problem: Problem, plan: Plan) -> bool:
    """Whether a pursuit would add them all, one by one, and each at the cost of several steps."""
    (samples, atoms), solver, sparsity = problem.design.shape, plan.solver, plan.stop.sparsity
    return (
        sparsity is not None
        and isinstance(solver, Pursuit)
        and plan.corrects
        and solver.overshoot(sparsity) >= atoms
        and not problem.equivalent_objective.is_quadratic
        and problem.features | plan.features <= SUPPORTS
        and (atoms < samples or bool(problem.model.ridge))
        and problem.design.is_estimated is None
        and samples * atoms <= min(problem.design.operator.working_entries, MOST_ENTRIES)
    )


def eliminate(problem: Problem, plan: Plan, run: Run) -> Outcome:
    """Fit all atoms by Newton's method, and remove the excess."""
    fit = fitted_on(with_prior(problem), np.flatnonzero(problem.design.scales))
    run.record(fit, "full", 0.0)
    if run.should_stop():  # each further Hessian would take as long as the first
        return within_sparsity(problem, plan, Outcome(fit, "converged"))
    correct(fit, plan.stop.sparsity, None)
    reason: StopReason = "sparsity" if fit.size == plan.stop.sparsity else "converged"
    return Outcome(fit, reason, is_refit=True)


ELIMINATE = Strategy(suits, eliminate)
