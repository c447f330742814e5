"""Run to a given stop, then remove the atoms that the answer does not need."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bmp_cli.core.arrays import largest, row_energy
from bmp_cli.core.iterates import Fit, refitted
from bmp_cli.core.iterates.elimination import shrink, trim
from bmp_cli.core.iterates.snapshot import Snapshot
from bmp_cli.core.problem import Coefficients, Problem
from bmp_cli.run import CUTS, Run
from bmp_cli.solvers import AnySolver, Pursuit
from bmp_cli.strategies.base import Outcome
from bmp_cli.strategies.early_stopping import EarlyStopping, Holdout, weak_fit_notes


def is_corrected(problem: Problem, solver: AnySolver) -> bool:
    return isinstance(solver, Pursuit) and solver.corrects and not problem.plain


def reach_goal(problem: Problem, solver: AnySolver, run: Run) -> Outcome:
    sparsity, target = run.stop.sparsity, run.stop.target(problem)
    corrects = is_corrected(problem, solver)
    size = math.inf
    if sparsity is not None and isinstance(solver, Pursuit):
        size = solver.reach(sparsity) if corrects else sparsity
    iterate = _begun(problem, solver, sparsity)
    saved = iterate.coefficients() if corrects and sparsity and iterate.size else None
    reason = run.follow(iterate, solver.steps(iterate), size=size, target=target)
    if not corrects:
        return within_sparsity(problem, Outcome(iterate, reason), run)
    reached_size = sparsity is not None and iterate.size >= sparsity
    correct(iterate, sparsity, target[0] if target else None)
    if saved is not None and not (target and iterate.residual_within(target[0])):
        # Going past the size and back may end on worse atoms than those that the user brought.
        iterate = min(iterate, refitted(problem, saved), key=lambda fit: fit.objective)
    if target and iterate.residual_within(target[0]):
        return Outcome(iterate, reason if reason == "interrupted" else target[1])
    if reached_size and iterate.size == sparsity and reason != run.cut:
        return Outcome(iterate, "sparsity")
    return Outcome(iterate, reason if reason in CUTS else "converged")


def stop_early(problem: Problem, solver: AnySolver, run: Run, validation: Holdout) -> Outcome:
    """The iterate with the least validation error, unless a target is met first."""
    sparsity, target = run.stop.sparsity, run.stop.target(problem)
    corrects = is_corrected(problem, solver)
    size = sparsity if sparsity is not None and isinstance(solver, Pursuit) else math.inf
    iterate = solver.start(problem)
    watch = EarlyStopping(problem, validation, iterate)
    if problem.init is not None:  # the watch still needs c = 0 to measure against
        iterate = _begun(problem, solver, sparsity)
        watch.is_exhausted(iterate)
    steps = solver.steps(iterate)
    reason = run.follow(iterate, steps, size=size, target=target, is_overfitting=watch.is_exhausted)
    if target and reason == target[1]:
        if corrects:
            correct(iterate, sparsity, target[0])
        return within_sparsity(problem, Outcome(iterate, reason), run)
    if corrects:
        iterate.load(watch.best)
        correct(iterate, sparsity, None)
        watch.offer(iterate.coefficients())
    if not (watch.last_is_best or reason in CUTS):
        reason = "validation"
    selection = {"rule": "validation", "error": watch.best_error, "errors": watch.errors}
    return within_sparsity(
        problem,
        Outcome(
            Snapshot(problem, watch.best),
            reason,
            selection,
            weak_fit_notes(problem, watch.best_error, watch.errors[0]),
        ),
        run,
    )


def _begun(problem: Problem, solver: AnySolver, sparsity: int | None) -> Any:
    """The solver's first iterate; a pursuit's has room only for the best of the saved atoms."""
    iterate = solver.begin(problem)
    if isinstance(iterate, Fit) and sparsity is not None and iterate.size > sparsity:
        iterate = refitted(replace(problem, plain=False), iterate.coefficients())
        shrink(iterate, sparsity)
        kept, iterate = iterate.coefficients(), solver.start(problem)
        solver.resume(iterate, kept)
    return iterate


def correct(fit: Fit, sparsity: int | None, bound: float | None) -> None:
    """Refit, then remove atoms down to `sparsity`, and while the target or an exact fit holds."""
    was_within = bound is not None and fit.residual_within(bound)
    before = fit.coefficients()
    fit.refit()
    if was_within and bound is not None and not fit.residual_within(bound):
        fit.load(before)  # only plain least squares has its minimum at the least residual
        if sparsity is None or fit.size <= sparsity:
            return
        fit.refit()
    if sparsity is not None:
        shrink(fit, sparsity)
    if bound is not None:
        trim(fit, bound)
    elif fit.problem.loss.has_residual:
        trim(fit, fit.problem.rounding_level(fit.support, fit.coef[fit.active]))


def within_sparsity(problem: Problem, outcome: Outcome, run: Run) -> Outcome:
    """With only the largest terms, for solvers that do not bound their own size."""
    sparsity = run.stop.sparsity
    if sparsity is None or outcome.iterate.size <= sparsity:
        return outcome
    support, values, offset = outcome.iterate.coefficients()
    keep = largest(row_energy(values), sparsity)
    snapshot = Snapshot(problem, Coefficients(support[keep], values[keep], offset))
    return replace(
        outcome, iterate=snapshot, reason=outcome.reason if outcome.reason in CUTS else "sparsity"
    )


def pruned(problem: Problem, outcome: Outcome, delta: float) -> Outcome:
    """Without the atoms that contribute less than `delta` times the norm of y."""
    support, values, offset = outcome.iterate.coefficients()
    energies = row_energy(problem.contributions(support, values))
    if problem.groups is not None:
        labels = problem.groups.labels[support]
        energies = np.bincount(labels, energies)[labels]
    keep = np.sqrt(energies) >= delta * problem.y_norm
    return replace(
        outcome, iterate=refitted(problem, Coefficients(support[keep], values[keep], offset))
    )
