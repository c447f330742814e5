"""What happens around a solver's run: choosing the size, and correcting the answer."""

from bmp_cli.core.problem import Problem
from bmp_cli.run import Run
from bmp_cli.selection.automatic import choose_size
from bmp_cli.selection.correction import pruned, reach_goal, stop_early
from bmp_cli.selection.holdout import Holdout
from bmp_cli.selection.outcome import Outcome
from bmp_cli.solvers import AnySolver, Pursuit

__all__ = ["Holdout", "Outcome", "find_answer"]


def find_answer(
    problem: Problem, solver: AnySolver, run: Run, prune: float | None, validation: Holdout | None
) -> Outcome:
    if validation is not None:
        outcome = stop_early(problem, solver, run, validation)
    elif run.stop.has_goal or problem.plain or not isinstance(solver, Pursuit):
        outcome = reach_goal(problem, solver, run)
    else:
        outcome = choose_size(problem, solver, run)
    return outcome if prune is None else pruned(problem, outcome, prune)
