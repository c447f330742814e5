"""From a problem to its answer: the first strategy that suits, and the steps after it."""

from dataclasses import replace

import numpy as np

from bmp_cli.core.arrays import row_energy
from bmp_cli.core.iterates import Fit, Snapshot, refitted
from bmp_cli.core.iterates.conjugate import ConjugateFit, suits_conjugate
from bmp_cli.core.problem import Coefficients, Problem
from bmp_cli.notes import Kind
from bmp_cli.run import Run
from bmp_cli.strategies.base import Outcome, Plan
from bmp_cli.strategies.blocks import IN_BLOCKS
from bmp_cli.strategies.early_stopping import STOP_EARLY
from bmp_cli.strategies.goal import REACH_GOAL
from bmp_cli.strategies.lasso import PENALISE
from bmp_cli.strategies.long_signals import SHRINK, with_refit_note
from bmp_cli.strategies.message_passing import PASS_MESSAGES
from bmp_cli.strategies.native import Pursued
from bmp_cli.strategies.refine import refine_outcome
from bmp_cli.strategies.refine.search import narrowing_notes
from bmp_cli.strategies.separation import lift_prior, with_prior
from bmp_cli.strategies.size import CHOOSE_SIZE
from bmp_cli.strategies.threshold import THRESHOLD

__all__ = ["Outcome", "Plan", "answer"]

# In order of preference. With no options, a long signal gets the first and any other CHOOSE_SIZE.
STRATEGIES = (
    SHRINK,
    PENALISE,
    THRESHOLD,
    STOP_EARLY,
    CHOOSE_SIZE,
    PASS_MESSAGES,
    IN_BLOCKS,
    REACH_GOAL,
)


def answer(problem: Problem, plan: Plan, run: Run, pursued: Pursued | None = None) -> Outcome:
    """`pursued` is the kernel's run to the plan's goal, if that has been made already."""
    strategy = next(each for each in STRATEGIES if each.suits(problem, plan))
    steps = plan.features - strategy.includes

    chosen = (pursued.outcome if pursued else strategy.solve)(problem, plan, run)
    problem = chosen.problem or problem
    if chosen.selection is not None:
        chosen = replace(chosen, selection={"shrunk": False} | chosen.selection)

    def finished(outcome: Outcome) -> Outcome:
        if "prune" in steps:
            outcome = _pruned(with_prior(problem), plan.prune or 0.0, outcome)
        if outcome is not chosen:
            outcome = _restated(problem, chosen, outcome)
        return lift_prior(problem, plan, run, outcome)

    best = finished(chosen)
    if "refine" in steps and not run.should_stop():
        refined = finished(refine_outcome(with_prior(problem), plan, run, chosen))
        is_same = _atoms(refined) == _atoms(best)
        rivals = [refined] if is_same else [refined, best]  # not left to rounding
        best = min(rivals, key=lambda each: _merit(problem, plan, each))
        notes = best.notes + narrowing_notes(problem) * (run.cut is None)
        best = replace(best, notes=notes)
    best = with_refit_note(problem, plan, best)
    for note in plan.solver.notes():
        best = best.noting(note)
    # Whatever looked at the clock and found the time up has left something undone.
    return _with_radius_note(problem, plan, replace(best, reason=run.cut) if run.cut else best)


def _pruned(problem: Problem, share: float, outcome: Outcome) -> Outcome:
    """Without the atoms that contribute less than this share of the norm of y."""
    support, values, offset = outcome.iterate.coefficients()
    energies = row_energy(values)
    if problem.model.groups is not None:
        energies = problem.model.groups.totals(energies, support)
    keep = (np.sqrt(energies) >= share * problem.y_norm) | problem.model.is_kept(support)
    kept = Coefficients(support[keep], values[keep], offset)
    if suits_conjugate(problem, len(kept.support)):
        (fit := ConjugateFit(problem, kept)).refit()
        return replace(outcome, iterate=fit, is_refit=True)
    if problem.should_stop() and not isinstance(outcome.iterate, Fit):  # it may have every atom
        return replace(outcome, iterate=Snapshot(problem, kept))
    return replace(outcome, iterate=refitted(problem, kept), is_refit=True)


def _restated(problem: Problem, chosen: Outcome, outcome: Outcome) -> Outcome:
    """With only those figures that still hold, now that a step has followed the `chosen` answer."""
    point = outcome.iterate.coefficients()
    is_unshrunk = chosen.is_shrunk and outcome.is_refit
    if is_unshrunk or _atoms(chosen) != _atoms(outcome):
        outcome = replace(outcome, predicted_error=None, held_out=None)
    if outcome.selection is None:
        return outcome
    selection = outcome.selection | {"shrunk": chosen.is_shrunk and not is_unshrunk}
    if "size" in selection:
        selection["size"] = outcome.iterate.size
    if "error" in selection:
        selection["error"] = problem.validation_error(point)
    return replace(outcome, selection=selection)


def _atoms(outcome: Outcome) -> set[int]:
    return set(outcome.iterate.coefficients().support.tolist())


def _merit(problem: Problem, plan: Plan, outcome: Outcome) -> tuple[bool, int, float]:
    """Lower is better: meeting the target, with few atoms, and then a low objective."""
    iterate, target = outcome.iterate, plan.stop.target(problem)
    is_met = target is not None and iterate.residual_within(target.bound)
    return not is_met, iterate.size if is_met else 0, iterate.objective


def _with_radius_note(problem: Problem, plan: Plan, outcome: Outcome) -> Outcome:
    if (radius := getattr(plan.solver, "radius", None)) is None:
        return outcome
    size = float(abs(problem.in_user_units(outcome.iterate.coefficients())[0]).sum())
    if size <= radius * (1 + 1e-9):  # a projection rounds
        return outcome
    return outcome.noting(Kind.OUTSIDE_RADIUS.note(norm=size, radius=radius))
