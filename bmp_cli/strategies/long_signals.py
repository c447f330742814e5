"""With no options on a fast operator: shrink, unless the signal turns out to be sparse."""

import math
from itertools import takewhile
from typing import Any

import numpy as np

from bmp_cli.core.iterates import Snapshot
from bmp_cli.core.iterates.conjugate import MOST_FACTORED, ConjugateFit, is_long
from bmp_cli.core.problem import Coefficients, Problem
from bmp_cli.notes import Kind
from bmp_cli.run import Run
from bmp_cli.solvers import BMP
from bmp_cli.solvers.blocks import block_steps, neighbour_offsets
from bmp_cli.strategies.base import Outcome, Plan, Strategy
from bmp_cli.strategies.blocks import correct
from bmp_cli.strategies.shrinkage import ShrinkingPath, Stage
from bmp_cli.strategies.size import choose_size
from bmp_cli.strategies.size.criteria import stands_clear
from bmp_cli.strategies.threshold import THRESHOLD

SUPPORTS = frozenset(
    {"intercept", "nonnegative", "complex", "weights", "dictionary", "init", "max_iter", "max_time"}
)
# A refit is called poor if it has this many atoms, and this share of them is under twice the best
# score that is left. A sparse signal has a tenth or less there, and a picture about half.
MANY_ATOMS, MARGINAL_SHARE = 50, 0.3
NOISE_MARGIN = 5.0  # variances beyond 2 ln(n / k); it keeps false atoms to about 2% of the true


def suits(problem: Problem, plan: Plan) -> bool:
    return is_long(problem) and plan.corrects and problem.features | plan.features <= SUPPORTS


def shrink_or_refit(problem: Problem, plan: Plan, run: Run) -> Outcome:
    noise = None
    if THRESHOLD.suits(problem, plan):
        outcome = THRESHOLD.solve(problem, plan, run)
        noise, values = (outcome.selection or {})["noise"], outcome.iterate.coefficients().values
        if len(values) <= MOST_FACTORED or stands_clear(values, noise):
            return outcome
    path = ShrinkingPath(problem)
    reason = run.follow(path, path.steps())
    stage, knee = path.best(), path.knee()
    if reason == "converged":
        if np.sum(np.abs(knee.point.values) > 2 * math.sqrt(knee.score)) <= MOST_FACTORED:
            return choose_size(problem, plan, run)
        if knee.is_sparse() and (refit := _refit(problem, plan, run, knee)):
            return refit
    stages = [each for each in path.stages if each.score < math.inf]
    selection = {
        "rule": "shrinking path",
        "size": len(stage.point.support),
        "shrunk": True,
        "noise": noise or math.sqrt(knee.score * (1 - knee.freedom)),
        "sizes": [len(each.point.support) for each in stages],
        "scores": [each.score for each in stages],
    }
    answer = Snapshot(problem, stage.point, stage.fitted)
    reason = "selected" if reason == "converged" else reason
    return Outcome(answer, reason, selection, predicted_error=path.predicted_error(stage))


def _refit(problem: Problem, plan: Plan, run: Run, stage: Stage) -> Outcome | None:
    """Of the atoms that beat what noise gives; None if they are too alike to tell apart."""
    assert isinstance(plan.solver, BMP)
    (samples, atoms), (support, values, _) = problem.design.shape, stage.point
    if len(neighbour_offsets(problem.design, support.item(np.abs(values).argmax()))):
        return None
    run.begin("refitting")
    is_large = np.abs(values) > 2 * math.sqrt(stage.score)
    fit = ConjugateFit(problem, Coefficients(support[is_large], values[is_large]))

    def noise() -> float:
        return math.sqrt(2 * fit.objective / max(1, samples - fit.size))

    def level() -> float:
        return noise() * math.sqrt(NOISE_MARGIN + 2 * math.log(atoms / max(1, fit.size)))

    fit.refit()
    steps = block_steps(fit, plan.solver.eta)
    run.follow(fit, takewhile(lambda step: step[1] > level() and fit.size < samples // 2, steps))
    fit.refit()
    fit.keep(np.flatnonzero(np.abs(fit.values) > level()))
    correct(fit, None, None)
    is_exact = fit.is_exact()
    selection: dict[str, Any] = {"rule": "exact fit" if is_exact else "fdr", "size": fit.size}
    return Outcome(fit, "selected", selection | {"noise": noise() * (not is_exact)}, is_refit=True)


def with_refit_note(problem: Problem, plan: Plan, outcome: Outcome) -> Outcome:
    """Say so if a stop has forced a refit on a signal that is plainly not sparse."""
    stops = plan.features & {"sparsity", "noise", "tol"}
    if not (stops and is_long(problem) and plan.corrects and outcome.iterate.n_atoms >= MANY_ATOMS):
        return outcome
    if not problem.features | plan.features <= SUPPORTS | stops:
        return outcome
    residual = problem.objective.weighted_y - outcome.iterate.fitted()
    best_left = np.abs(problem.design.adjoint(residual)).max()
    share = float(np.mean(np.abs(outcome.iterate.coefficients().values) < 2 * best_left))
    if share < MARGINAL_SHARE or problem.should_stop():
        return outcome
    return outcome.noting(Kind.NOT_SPARSE.note(share=share, option=min(stops)))


SHRINK = Strategy(suits, shrink_or_refit)
