"""Run to a given stop, then remove the atoms that the answer does not need."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bmp_cli.core.arrays import largest, row_energy
from bmp_cli.core.features import features_named
from bmp_cli.core.iterates import Fit, Snapshot, fitted_on, refitted
from bmp_cli.core.problem import Coefficients, Iterate, Problem
from bmp_cli.run import CUTS, Run, StopReason
from bmp_cli.solvers import Pursuit
from bmp_cli.strategies.base import LATER_STEPS, Outcome, Plan, Strategy
from bmp_cli.strategies.elimination import correct, eliminate_to
from bmp_cli.strategies.native import pursued_outcome
from bmp_cli.strategies.separation import with_prior

SUPPORTS_ALL_AT_ONCE = LATER_STEPS | features_named(
    "any loss", "intercept", "ridge", "weights", "dictionary", "init", "sparsity", "max_time"
)
MOST_AT_ONCE = 1 << 25  # entries of the atoms


def reach_goal(problem: Problem, plan: Plan, run: Run, most_atoms: float = math.inf) -> Outcome:
    if most_atoms == math.inf and (outcome := pursued_outcome(problem, plan, run)):
        return outcome
    solver, sparsity, target = plan.solver, plan.stop.sparsity, plan.stop.target(problem)
    size = most_atoms
    if sparsity is not None and isinstance(solver, Pursuit):
        size = min(size, solver.overshoot(sparsity) if plan.corrects else sparsity)
    if sparsity is not None and _would_take_all(problem, plan, size):
        return _from_all_atoms(problem, plan, run)
    problem = with_prior(problem) if plan.corrects else problem
    iterate = first_iterate(problem, plan)
    if isinstance(iterate, Fit) and iterate.size and not plan.plain:
        iterate.refit()  # a start that is large enough already will take no step
    saved = iterate.coefficients() if plan.corrects and sparsity and iterate.size else None
    reason = run.follow(iterate, solver.steps_to(iterate, size), size=size, target=target)
    if not plan.corrects:
        return within_sparsity(problem, plan, Outcome(iterate, reason))
    correct(iterate, sparsity, target.bound if target else None)
    if saved is not None and not (target and iterate.residual_within(target.bound)):
        # Going past the size and back may end on worse atoms than those that the user brought.
        iterate = min(iterate, refitted(problem, saved), key=lambda fit: fit.objective)
    if reason == "max_iter" and iterate.size == sparsity:  # it cut only the overshoot short
        reason = "sparsity"
    return corrected_outcome(problem, plan, iterate, reason)


def _would_take_all(problem: Problem, plan: Plan, size: float) -> bool:
    """Whether a pursuit would add every atom, and each at the cost of several steps."""
    design, (samples, atoms) = problem.design, problem.design.shape
    return (
        plan.corrects
        and size >= atoms
        and not problem.equivalent_objective.is_quadratic
        and problem.features | plan.features <= SUPPORTS_ALL_AT_ONCE
        and (atoms < samples or bool(problem.model.ridge))
        and design.is_estimated is None
        and samples * atoms <= min(design.operator.working_entries, MOST_AT_ONCE)
    )


def _from_all_atoms(problem: Problem, plan: Plan, run: Run) -> Outcome:
    """Fit them by Newton's method, and remove the excess."""
    fit = fitted_on(with_prior(problem), np.flatnonzero(problem.design.scales))
    run.record(fit, "full", 0.0)
    if run.should_stop():  # each further Hessian would take as long as the first
        return within_sparsity(problem, plan, Outcome(fit, "converged"))
    correct(fit, plan.stop.sparsity, None)
    return corrected_outcome(problem, plan, fit, "converged")


def corrected_outcome(problem: Problem, plan: Plan, fit: Iterate, reason: StopReason) -> Outcome:
    """With the stop that holds now: the correction may have changed the run's own `reason`."""
    target = plan.stop.target(problem)
    if target and fit.residual_within(target.bound):
        reason = target.option
    elif reason not in CUTS:
        reason = "sparsity" if fit.size == plan.stop.sparsity else "converged"
    return Outcome(fit, reason, is_refit=True)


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
