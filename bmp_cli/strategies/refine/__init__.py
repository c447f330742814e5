"""`refine`: look for a better support of the same size."""

import math

import numpy as np

from bmp_cli.core.arrays import Array
from bmp_cli.core.iterates import Fit, refitted
from bmp_cli.core.iterates.elimination import shrink
from bmp_cli.run import Run
from bmp_cli.solvers import BMP
from bmp_cli.strategies.refine.search import Search

ROUNDS = 4
WORTHWHILE = 0.05  # a round must lower the objective by this share of it to earn another


def refined(fit: Fit, size: int, run: Run) -> Fit:
    """A fit of at most `size` atoms that is no worse than `fit`, which is left as it is."""
    run.begin("refining")
    for _ in range(ROUNDS):
        if not size or run.should_stop() or is_exact(fit):
            break
        problem, trials, is_final = fit.problem, [], False
        if problem.objective.is_quadratic and problem.groups is None:
            search = Search(fit, run)  # it ignores any bounds, which the refit then enforces
            trials.append(search.best(lambda rss: _at_most(size, rss), size)[0])
            is_final = search.is_whole and not problem.nonnegative
        if not problem.is_free_least_squares:
            trials.append(exchanged(fit, size, run))
        trial = min(trials, key=lambda each: each.objective)
        gain = fit.objective - trial.objective
        if gain > 0:
            fit = trial
        if is_final or gain <= WORTHWHILE * abs(fit.objective):
            break
    return fit


def exchanged(fit: Fit, size: int, run: Run) -> Fit:
    """Add half as many atoms again, then drop the excess a third at a time."""
    trial = refitted(fit.problem, fit.coefficients())
    run.follow(trial, BMP().steps(trial), size=size + max(4, size // 2))
    trial.refit()
    while (excess := trial.size - size) > 0:
        shrink(trial, size if run.should_stop() else trial.size - math.ceil(excess / 3))
    return trial


def is_exact(fit: Fit) -> bool:
    problem = fit.problem
    level = problem.rounding_level(fit.support, fit.coef[fit.active])
    return problem.loss.is_least_at_y and (fit.objective == 0 or fit.residual_within(level))


def _at_most(size: int, rss: Array) -> tuple[int, float]:
    best = int(np.argmin(rss[: size + 1]))
    return best, float(rss[best])
