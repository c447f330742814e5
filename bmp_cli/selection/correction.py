"""Run to a given stop, then remove the atoms that the answer does not need."""

import math
from dataclasses import replace

import numpy as np

from bmp_cli.core.arrays import row_energy
from bmp_cli.core.elimination import shrink
from bmp_cli.core.fits import Fit, refitted
from bmp_cli.core.problem import Coefficients, Problem
from bmp_cli.run import Run
from bmp_cli.selection.outcome import Outcome
from bmp_cli.solvers import AnySolver, Pursuit


def overshoot(size: int) -> int:
    """How far to go so that a lazily chosen wrong atom does not cost a right one."""
    return size + max(4, size // 10) if size else 0


def reach_goal(problem: Problem, solver: AnySolver, run: Run) -> Outcome:
    sparsity, target = run.stop.sparsity, run.stop.target(problem)
    corrects = isinstance(solver, Pursuit) and solver.corrects and not problem.plain
    size = math.inf if sparsity is None else overshoot(sparsity) if corrects else sparsity
    iterate = solver.start(problem)
    reason = run.follow(iterate, solver.steps(iterate), size=size, target=target)
    if not corrects:
        return Outcome(iterate, reason)
    reached_size = sparsity is not None and iterate.n_atoms >= sparsity
    correct(iterate, sparsity, target[0] if target else None)
    if target and iterate.residual_within(target[0]):
        return Outcome(iterate, reason if reason == "interrupted" else target[1])
    if reached_size and iterate.n_atoms == sparsity and reason != run.cut:
        return Outcome(iterate, "sparsity")
    return Outcome(iterate, reason if reason in ("max_iter", run.cut) else "converged")


def correct(fit: Fit, sparsity: int | None, bound: float | None) -> None:
    """Refit, then remove atoms down to `sparsity` and for as long as `bound` is still met."""
    fit.refit()
    size = fit.n_atoms if sparsity is None else sparsity
    before = fit.coefficients()
    was_within = bound is not None and fit.residual_within(bound)
    level = fit.problem.rounding_level(before.support, before.values)
    enough = level if bound is None else bound
    shrink(fit, size, ceiling=0.5 * enough**2)
    if (
        bound is not None
        and was_within
        and len(before.support) <= size
        and not fit.residual_within(bound)
    ):
        fit.load(before)  # the predicted rise was off by a rounding error


def pruned(problem: Problem, outcome: Outcome, delta: float) -> Outcome:
    """Without the atoms that contribute less than `delta` times the norm of y."""
    support, values, offset = outcome.iterate.coefficients()
    keep = np.sqrt(row_energy(problem.contributions(support, values))) >= delta * problem.y_norm
    return replace(
        outcome, iterate=refitted(problem, Coefficients(support[keep], values[keep], offset))
    )
