"""Reach a goal with thousands of atoms, where a factor of their Gram matrix would cost too much."""

import math

import numpy as np

from bmp_cli.core.arrays import largest, squared
from bmp_cli.core.features import features_named
from bmp_cli.core.iterates.conjugate import MOST_FACTORED, ConjugateFit, is_long
from bmp_cli.core.problem import Problem
from bmp_cli.run import Run
from bmp_cli.solvers import BMP
from bmp_cli.solvers.blocks import block_steps
from bmp_cli.strategies.base import CAPS, GOALS, LEAST_SQUARES, Outcome, Plan, Strategy
from bmp_cli.strategies.goal import corrected_outcome, reach_goal

SUPPORTS = LEAST_SQUARES | GOALS | CAPS | features_named("ridge", "init", "prune")
# If the best atom, taken this many times, would not meet the target, hundreds are needed.
MANY_TIMES = 16
TRIMS = 3  # each removes what it safely can, and costs a refit
NEGLIGIBLE = 0.005  # of the atoms: removing fewer is not worth a refit
# Until the excess is under SMALL_EXCESS of the size, this share of it waits for the next refit.
# Sparing more costs refits, and sparing less removes more atoms that are right.
SPARED, SMALL_EXCESS = 0.25, 0.05


def suits(problem: Problem, plan: Plan) -> bool:
    solver, sparsity = plan.solver, plan.stop.sparsity
    return (
        is_long(problem)
        and isinstance(solver, BMP)
        and solver.oracle == "best"
        and solver.L is None
        and plan.stop.has_goal
        and (sparsity is None or sparsity > MOST_FACTORED)
        and problem.features | plan.features <= SUPPORTS
    )


def reach_goal_in_blocks(problem: Problem, plan: Plan, run: Run) -> Outcome:
    solver, sparsity, target = plan.solver, plan.stop.sparsity, plan.stop.target(problem)
    assert isinstance(solver, BMP)
    if problem.init is not None and problem.init.any() and not problem.model.ridge:
        problem.design.keep_estimates()  # exact norms would take a product for each saved atom
    start = problem.saved_start()
    if start is None and target and not _needs_many(problem, target.bound):
        few = reach_goal(problem, plan, run, MOST_FACTORED)  # a factor tells alike atoms apart
        if few.iterate.size < MOST_FACTORED or few.reason != "converged":
            return few
        start = few.iterate.coefficients()
    fit = ConjugateFit(problem, start)
    size = math.inf if sparsity is None else solver.overshoot(sparsity)
    reason = run.follow(fit, block_steps(fit, solver.eta), size=size, target=target)
    correct_in_blocks(fit, sparsity, target.bound if target else None)
    return corrected_outcome(problem, plan, fit, reason)


def correct_in_blocks(fit: ConjugateFit, sparsity: int | None, bound: float | None) -> None:
    """Refit, then remove atoms down to `sparsity`, and while the target or an exact fit holds.

    Among atoms that are nearly orthogonal, each costs about its squared value to remove.
    """
    problem = fit.problem
    fit.refit()
    while sparsity is not None and (excess := fit.size - sparsity) > 0:
        spare = int(SPARED * excess) if excess > SMALL_EXCESS * sparsity else 0
        fit.keep(largest(np.abs(fit.values), sparsity + spare))
        fit.refit()
    bound = problem.rounding_level(fit.support, fit.values) if bound is None else bound
    share = 1.0
    for _ in range(TRIMS):
        if not fit.residual_within(bound) or problem.should_stop():
            return
        before, order = fit.coefficients(), np.abs(fit.values).argsort()
        slack = bound**2 - 2 * fit.objective
        leaving = int(np.searchsorted(squared(fit.values[order]).cumsum(), share * slack))
        if leaving <= NEGLIGIBLE * fit.size and not (leaving and fit.is_exact()):
            return
        fit.keep(order[leaving:])
        fit.refit()
        if not fit.residual_within(bound):
            fit.load(before)
            share /= 2


def _needs_many(problem: Problem, bound: float) -> bool:
    best = float(np.abs(problem.design.adjoint(problem.objective.weighted_y)).max())
    return problem.y_norm**2 - bound**2 > MANY_TIMES * best**2


IN_BLOCKS = Strategy(suits, reach_goal_in_blocks)
