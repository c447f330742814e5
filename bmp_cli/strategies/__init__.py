"""What happens around a solver's run: choosing the size, and improving the answer."""

from dataclasses import dataclass, replace

from bmp_cli.core.iterates import refitted
from bmp_cli.core.iterates.elimination import shrink
from bmp_cli.core.problem import Problem
from bmp_cli.core.validation import require_choice, require_number
from bmp_cli.errors import InputError
from bmp_cli.run import Run
from bmp_cli.solvers import AnySolver, Pursuit
from bmp_cli.strategies.base import Outcome
from bmp_cli.strategies.early_stopping import Holdout
from bmp_cli.strategies.goal import correct, is_corrected, pruned, reach_goal, stop_early
from bmp_cli.strategies.refine import refined
from bmp_cli.strategies.separation import can_separate, guarded, settled
from bmp_cli.strategies.size import RULES, choose_size
from bmp_cli.strategies.threshold import can_threshold, thresholded

__all__ = ["Holdout", "Outcome", "Plan"]


@dataclass(frozen=True)
class Plan:
    """A solver, and what to do before and after its run."""

    solver: AnySolver
    select: str = "auto"
    refine: bool = False
    prune: float | None = None

    def __post_init__(self) -> None:
        require_choice("select", self.select, RULES)
        require_number("prune", self.prune, at_least=0)

    def answer(self, problem: Problem, run: Run, validation: Holdout | None = None) -> Outcome:
        solver = self.solver
        is_open = not (run.stop.has_goal or problem.plain or validation)
        chooses = is_open and isinstance(solver, Pursuit)
        if self.select != "auto" and not chooses:
            raise InputError(
                "`select` chooses the number of atoms for bmp, omp or gmp, so it does not go with "
                "`sparsity`, `noise`, `tol`, `plain`, a validation set or another solver."
            )
        is_default = is_corrected(problem, solver) and self.select == "auto" and not validation
        if is_default and can_threshold(problem, run):
            return thresholded(problem, run, self.prune)
        refits = chooses or is_corrected(problem, solver)
        is_guarded = can_separate(problem) and solver.needs != "radius"
        working = guarded(problem) if is_guarded and refits else problem
        if validation is not None:
            outcome = stop_early(working, solver, run, validation)
        elif is_open and isinstance(solver, Pursuit):
            outcome = choose_size(working, solver, run, self.select)
        else:
            outcome = reach_goal(working, solver, run)
        answers = [self._finish(problem, outcome, run, is_guarded, refits and not validation)]
        if self.refine and not chooses:
            outcome = _refine(guarded(problem) if can_separate(problem) else problem, outcome, run)
            answers.insert(
                0, self._finish(problem, outcome, run, can_separate(problem), refit=True)
            )
            answers.sort(key=lambda answer: _merit(answer, run, problem))
        return _with_radius_note(problem, answers[0], getattr(solver, "radius", None))

    def _finish(
        self, problem: Problem, outcome: Outcome, run: Run, is_guarded: bool, refit: bool
    ) -> Outcome:
        if self.prune is not None:
            outcome = pruned(guarded(problem) if is_guarded else problem, outcome, self.prune)
        if not is_guarded:
            return outcome
        # The guard can hold a nonnegative weight at 0 that the loss alone would raise.
        may_grow = problem.nonnegative and outcome.reason == "converged" and self.prune is None
        room = run.stop.sparsity if may_grow and refit else None
        return settled(problem, outcome, run, refit or self.prune is not None, room or 0)


def _with_radius_note(problem: Problem, outcome: Outcome, radius: float | None) -> Outcome:
    if radius is None:
        return outcome
    size = float(abs(problem.in_user_units(outcome.iterate.coefficients())[0]).sum())
    if size <= radius * (1 + 1e-9):
        return outcome
    note = (
        f"The refit for `refine` or `prune` is free of `radius`: the l1 norm of c is {size:.4g}, "
        f"over {radius:.4g}. Leave those options out to keep the bound."
    )
    return replace(outcome, notes=(*outcome.notes, note))


def _refine(problem: Problem, outcome: Outcome, run: Run) -> Outcome:
    problem = replace(problem, plain=False)
    sparsity, target = run.stop.sparsity, run.stop.target(problem)
    fit = refitted(problem, outcome.iterate.coefficients())
    fit = refined(fit, fit.size, run)
    correct(fit, sparsity, target[0] if target else None)
    while target and fit.size > 1 and fit.residual_within(target[0]) and not run.should_stop():
        smaller = refitted(problem, fit.coefficients())
        shrink(smaller, fit.size - 1)
        smaller = refined(smaller, smaller.size, run)
        if not smaller.residual_within(target[0]):
            break
        fit = smaller
        correct(fit, sparsity, target[0])
    reason = target[1] if target and fit.residual_within(target[0]) else outcome.reason
    return replace(outcome, iterate=fit, reason=run.cut or reason)


def _merit(outcome: Outcome, run: Run, problem: Problem) -> tuple[bool, int, float]:
    """Lower is better: meeting the target, with few atoms, and then a low objective."""
    iterate, target = outcome.iterate, run.stop.target(problem)
    is_met = target is not None and iterate.residual_within(target[0])
    return not is_met, iterate.size if is_met else 0, iterate.objective
