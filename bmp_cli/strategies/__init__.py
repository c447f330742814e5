"""From a problem to its answer: the first strategy that suits, and the steps after it."""

from dataclasses import replace

import numpy as np

from bmp_cli.core.arrays import row_energy
from bmp_cli.core.iterates import Fit, Snapshot, refitted
from bmp_cli.core.problem import Coefficients, Problem
from bmp_cli.notes import Kind
from bmp_cli.run import Run
from bmp_cli.strategies.base import Outcome, Plan
from bmp_cli.strategies.blocks import IN_BLOCKS
from bmp_cli.strategies.degenerate import CHOOSE_WITH_CARE
from bmp_cli.strategies.early_stopping import STOP_EARLY
from bmp_cli.strategies.goal import ELIMINATE, REACH_GOAL
from bmp_cli.strategies.lasso import PENALISE
from bmp_cli.strategies.long_signals import SHRINK, with_refit_note
from bmp_cli.strategies.message_passing import PASS_MESSAGES
from bmp_cli.strategies.refine import refine_outcome
from bmp_cli.strategies.refine.search import narrowing_notes
from bmp_cli.strategies.separation import lift_prior, with_prior
from bmp_cli.strategies.threshold import THRESHOLD

__all__ = ["Outcome", "Plan", "answer"]

STRATEGIES = (
    SHRINK,
    PENALISE,
    THRESHOLD,
    STOP_EARLY,
    CHOOSE_WITH_CARE,
    PASS_MESSAGES,
    ELIMINATE,
    IN_BLOCKS,
    REACH_GOAL,
)


def answer(problem: Problem, plan: Plan, run: Run) -> Outcome:
    strategy = next(each for each in STRATEGIES if each.suits(problem, plan))
    steps = plan.features - strategy.includes

    def finished(outcome: Outcome) -> Outcome:
        if "prune" in steps:
            outcome = _prune(with_prior(problem), plan, outcome)
        if outcome.is_refit and outcome.is_shrunk:  # the refit has undone that
            selection = {**(outcome.selection or {}), "shrunk": False}
            outcome = replace(outcome, selection=selection, predicted_error=None)
        elif outcome.selection is not None:
            outcome = replace(outcome, selection={"shrunk": False} | outcome.selection)
        return lift_prior(problem, plan, run, outcome)

    outcome = strategy.solve(problem, plan, run)
    best = finished(outcome)
    if "refine" in steps and not run.should_stop():
        refined = finished(refine_outcome(with_prior(problem), plan, run, outcome))
        new, old = (set(each.iterate.coefficients().support.tolist()) for each in (refined, best))
        rivals = [refined] if new == old else [refined, best]  # not left to rounding
        best = min(rivals, key=lambda each: _merit(problem, plan, each))
        notes = best.notes + narrowing_notes(problem) * (run.cut is None)
        best = replace(best, notes=notes)
    best = with_refit_note(problem, plan, best)
    # Whatever looked at the clock and found the time up has left something undone.
    return _with_radius_note(problem, plan, replace(best, reason=run.cut) if run.cut else best)


def _prune(problem: Problem, plan: Plan, outcome: Outcome) -> Outcome:
    """Without the atoms that contribute less than `prune` times the norm of y."""
    support, values, offset = outcome.iterate.coefficients()
    energies = row_energy(values)
    if problem.model.groups is not None:
        labels = problem.model.groups.labels[support]
        energies = np.bincount(labels, energies)[labels]
    keep = np.sqrt(energies) >= (plan.prune or 0) * problem.y_norm
    keep |= problem.model.is_kept(support)
    kept = Coefficients(support[keep], values[keep], offset)
    if problem.should_stop() and not isinstance(outcome.iterate, Fit):  # it may have every atom
        return replace(outcome, iterate=Snapshot(problem, kept))
    return replace(outcome, iterate=refitted(problem, kept), is_refit=True)


def _merit(problem: Problem, plan: Plan, outcome: Outcome) -> tuple[bool, int, float]:
    """Lower is better: meeting the target, with few atoms, and then a low objective."""
    iterate, target = outcome.iterate, plan.stop.target(problem)
    is_met = target is not None and iterate.residual_within(target.bound)
    return not is_met, iterate.size if is_met else 0, iterate.objective


def _with_radius_note(problem: Problem, plan: Plan, outcome: Outcome) -> Outcome:
    if (radius := getattr(plan.solver, "radius", None)) is None:
        return outcome
    size = float(abs(problem.in_user_units(outcome.iterate.coefficients())[0]).sum())
    if size <= radius * (1 + 1e-9):
        return outcome
    return outcome.noting(Kind.OUTSIDE_RADIUS.note(norm=size, radius=radius))
