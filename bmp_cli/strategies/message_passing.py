"""The solver vamp: run until its messages settle, and only then apply any stop."""

import math
from dataclasses import replace

import numpy as np

from bmp_cli.core.iterates import Snapshot, fitted_on, refitted
from bmp_cli.core.problem import Problem
from bmp_cli.notes import Kind
from bmp_cli.run import CUTS, Run, StopReason
from bmp_cli.solvers import VAMP
from bmp_cli.solvers.vamp.posterior import Posterior
from bmp_cli.strategies.base import HeldOut, Outcome, Plan, Strategy
from bmp_cli.strategies.elimination import correct
from bmp_cli.strategies.goal import corrected_outcome, within_sparsity
from bmp_cli.strategies.held_out import generalised_loss

NEARLY_EXACT = 1e-10  # under this expected error, a refit may leave only rounding error
GROWTH = 1.1  # of the atoms, until a target is met; a smaller one costs more refits


def pass_messages(problem: Problem, plan: Plan, run: Run) -> Outcome:
    solver, sparsity, target = plan.solver, plan.stop.sparsity, plan.stop.target(problem)
    estimate = solver.begin(problem)
    if target and estimate.residual_within(target.bound):  # later, it would be met by overfitting
        return within_sparsity(problem, plan, Outcome(estimate, target.option))
    reason = run.follow(estimate, solver.steps(estimate))
    posterior = estimate.posterior
    if posterior is None or not posterior.is_usable or run.cut:
        return within_sparsity(problem, plan, Outcome(estimate, reason))
    if not plan.stop.has_goal:
        outcome = outcome_of(posterior, reason)
        is_done = posterior.best.has_settled or reason in CUTS or not outcome.is_shrunk
        return outcome if is_done else outcome.noting(Kind.UNSETTLED.note())
    ranking = posterior.ranking()[: problem.design.shape[0]]
    count = max(estimate.size, sparsity or 0)
    fit = fitted_on(problem, np.sort(ranking[:count]))
    while target and sparsity is None and count < len(ranking) and not run.should_stop():
        if fit.residual_within(target.bound):
            break
        count = int(GROWTH * count) + 1
        fit = fitted_on(problem, np.sort(ranking[:count]))
    correct(fit, sparsity, target.bound if target else None)
    outcome = corrected_outcome(problem, plan, fit, reason)
    return replace(outcome, predicted_error=posterior.predicted_error(fit.coefficients()))


PASS_MESSAGES = Strategy(lambda problem, plan: isinstance(plan.solver, VAMP), pass_messages)


def outcome_of(posterior: Posterior, reason: StopReason = "selected") -> Outcome:
    problem, point = posterior.problem, posterior.answer()
    error = posterior.predicted_error(point)
    if error < NEARLY_EXACT:
        fit = refitted(problem, point)
        correct(fit, None, None)
        # Atoms that the samples hardly see can fit exactly too, with wild values.
        is_near = posterior.predicted_error(fit.coefficients()) < math.sqrt(NEARLY_EXACT)
        if is_near and fit.is_exact() and fit.n_atoms < posterior.rank:
            return Outcome(fit, reason, {"rule": "exact fit", "noise": 0.0}, is_refit=True)
    size = problem.model.size_of(point.support)
    prior, noise = posterior.best.start.name, posterior.noise
    selection = {"rule": "vamp", "prior": prior, "size": size, "noise": noise, "shrunk": True}
    # What lies wholly in the gaps of a signal leaves no trace in its samples.
    has_gaps = problem.has_no_sensing and problem.design.rows.kept is not None
    answer = Snapshot(problem, point)
    # Messages that have not settled can claim any error, but new samples fit no better than these.
    losses = (2 * answer.objective, 0.0), posterior.cross_validation()
    held_out = HeldOut(max(generalised_loss(problem, *each) for each in losses))
    outcome = Outcome(answer, reason, selection, held_out=held_out)
    return outcome if has_gaps else replace(outcome, predicted_error=error)
