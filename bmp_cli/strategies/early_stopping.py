"""Stop at the iterate that does best on a validation set."""

import math

from bmp_cli.core.iterates import Snapshot
from bmp_cli.core.problem import Iterate, Problem
from bmp_cli.run import CUTS, Run
from bmp_cli.solvers import Pursuit
from bmp_cli.strategies.base import Outcome, Plan, Strategy
from bmp_cli.strategies.elimination import correct
from bmp_cli.strategies.goal import first_iterate, within_sparsity
from bmp_cli.strategies.separation import with_prior
from bmp_cli.strategies.trust import weak_fit_notes

# The run ends once this many moves, or half as many as led to the best iterate, have not beaten it.
# More cost time, and fewer may miss a later minimum.
PATIENCE = 40


def stop_early(problem: Problem, plan: Plan, run: Run) -> Outcome:
    """The iterate with the least validation error, unless a target is met first."""
    solver, sparsity, target = plan.solver, plan.stop.sparsity, plan.stop.target(problem)
    size = sparsity if sparsity is not None and isinstance(solver, Pursuit) else math.inf
    problem = with_prior(problem) if plan.corrects else problem
    iterate = solver.start(problem)
    best = iterate.coefficients()
    errors = [problem.validation_error(best)]  # at c = 0, at any `init`, and after each move
    best_move = 0

    def is_overfitting(moved: Iterate) -> bool:
        nonlocal best, best_move
        errors.append(problem.validation_error(point := moved.coefficients()))
        if errors[-1] < errors[best_move]:
            best, best_move = point, len(errors) - 1
        return len(errors) - 1 - best_move >= max(PATIENCE, best_move // 2)

    if problem.init is not None:
        iterate = first_iterate(problem, plan)
        is_overfitting(iterate)
    steps = solver.steps(iterate)
    reason = run.follow(iterate, steps, size=size, target=target, is_overfitting=is_overfitting)
    if target and reason == target.option:
        if plan.corrects:
            correct(iterate, sparsity, target.bound)
        return within_sparsity(problem, plan, Outcome(iterate, reason))
    if plan.corrects:
        iterate.load(best)
        correct(iterate, sparsity, None)
        best = min(best, iterate.coefficients(), key=problem.validation_error)
    if best_move < len(errors) - 1 and reason not in CUTS:
        reason = "validation"
    error = problem.validation_error(best)
    selection = {"rule": "validation", "error": error, "errors": errors}
    notes = weak_fit_notes(problem, error, errors[0])
    outcome = Outcome(Snapshot(problem, best), reason, selection, notes)
    return within_sparsity(problem, plan, outcome)


STOP_EARLY = Strategy(lambda problem, plan: problem.validation is not None, stop_early)
