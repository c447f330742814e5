"""Run to a given stop, then remove the atoms that the answer does not need."""

import math
from dataclasses import replace
from typing import Any

from bmp_cli.core.arrays import largest, row_energy
from bmp_cli.core.iterates import Fit, Snapshot, refitted
from bmp_cli.core.problem import Coefficients, Problem
from bmp_cli.run import CUTS, Run, StopReason
from bmp_cli.solvers import Pursuit
from bmp_cli.strategies.base import Outcome, Plan, Strategy
from bmp_cli.strategies.elimination import correct, eliminate_to
from bmp_cli.strategies.native import pursued_outcome
from bmp_cli.strategies.separation import with_prior


def reach_goal(problem: Problem, plan: Plan, run: Run, most_atoms: float = math.inf) -> Outcome:
    if most_atoms == math.inf and (outcome := pursued_outcome(problem, plan, run)):
        return outcome
    solver, sparsity, target = plan.solver, plan.stop.sparsity, plan.stop.target(problem)
    size = math.inf
    if sparsity is not None and isinstance(solver, Pursuit):
        size = solver.overshoot(sparsity) if plan.corrects else sparsity
    size, bound = min(size, most_atoms), target.bound if target else None
    problem = with_prior(problem) if plan.corrects else problem
    iterate = first_iterate(problem, plan)
    if isinstance(iterate, Fit) and iterate.size and not plan.plain:
        iterate.refit()  # a start that is large enough already will take no step
    saved = iterate.coefficients() if plan.corrects and sparsity and iterate.size else None
    reason = run.follow(iterate, solver.steps_to(iterate, size), size=size, target=target)
    if not plan.corrects:
        return within_sparsity(problem, plan, Outcome(iterate, reason))
    reached = iterate.size
    correct(iterate, sparsity, bound)
    if saved is not None and not (target and iterate.residual_within(target.bound)):
        # Going past the size and back may end on worse atoms than those that the user brought.
        iterate = min(iterate, refitted(problem, saved), key=lambda fit: fit.objective)
    if target and iterate.residual_within(target.bound):
        reason = reason if reason == "interrupted" else target.option
    elif iterate.size == sparsity and reached >= iterate.size and reason != run.cut:
        reason = "sparsity"
    elif reason not in CUTS:
        reason = "converged"
    return Outcome(iterate, reason, is_refit=True)


def first_iterate(problem: Problem, plan: Plan) -> Any:
    """At any saved coefficients. A pursuit keeps only the best of them that `sparsity` allows."""
    solver, sparsity = plan.solver, plan.stop.sparsity
    iterate = solver.begin(problem)
    if isinstance(iterate, Fit) and sparsity is not None and iterate.size > sparsity:
        iterate = refitted(replace(problem, plain=False), iterate.coefficients())
        eliminate_to(iterate, sparsity)
        kept, iterate = iterate.coefficients(), solver.start(problem)
        solver.resume(iterate, kept)
    return iterate


def within_sparsity(problem: Problem, plan: Plan, outcome: Outcome) -> Outcome:
    """With only the largest terms, for solvers that do not bound their own size."""
    sparsity = plan.stop.sparsity
    if sparsity is None or outcome.iterate.size <= sparsity:
        return outcome
    support, values, offset = outcome.iterate.coefficients()
    keep = largest(row_energy(values), sparsity)
    snapshot = Snapshot(problem, Coefficients(support[keep], values[keep], offset))
    reason: StopReason = outcome.reason if outcome.reason in CUTS else "sparsity"
    return replace(outcome, iterate=snapshot, reason=reason)


REACH_GOAL = Strategy(lambda problem, plan: True, reach_goal)
