"""`refine`: look for a better support of the same size."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from bmp_cli.core.arrays import Array
from bmp_cli.core.iterates import Fit, new_fit, refitted
from bmp_cli.core.problem import Problem
from bmp_cli.run import Run
from bmp_cli.solvers import BMP
from bmp_cli.strategies.base import Outcome, Plan
from bmp_cli.strategies.elimination import correct, eliminate_to
from bmp_cli.strategies.refine.search import SUPPORTS, Search

ROUNDS = 4  # at most; each takes about as long as the first, and tends to gain less
MOST_SPARSEST = 6  # atoms; each more takes a search of its own
WORTHWHILE = 0.05  # a round must lower the objective by this share of it to earn another


def refine_outcome(problem: Problem, plan: Plan, run: Run, outcome: Outcome) -> Outcome:
    """With a target, also try to meet it with fewer atoms."""
    problem = replace(problem, plain=False)
    sparsity, target = plan.stop.sparsity, plan.stop.target(problem)
    fit = refitted(problem, outcome.iterate.coefficients())
    fit = refined(fit, fit.size, run)
    correct(fit, sparsity, target.bound if target else None)
    while target and fit.size > 1 and fit.residual_within(target.bound) and not run.should_stop():
        smaller = refitted(problem, fit.coefficients())
        eliminate_to(smaller, fit.size - 1)
        smaller = refined(smaller, smaller.size, run)
        if not smaller.residual_within(target.bound):
            break
        fit = smaller
        correct(fit, sparsity, target.bound)
    reason = target.option if target and fit.residual_within(target.bound) else outcome.reason
    return replace(outcome, iterate=fit, reason=reason, is_refit=True)


def refined(fit: Fit, size: int, run: Run) -> Fit:
    """A fit of at most `size` atoms that is no worse than `fit`, which is left as it is."""
    run.begin("refining")
    for _ in range(ROUNDS):
        if not size or run.should_stop() or fit.is_exact():
            break
        unsupported, trials, is_final = fit.problem.features - SUPPORTS, [fit], False
        if unsupported <= {"nonnegative"}:  # the search ignores that, and the refit enforces it
            search = Search(fit, run)
            if found := search.best(lambda rss: at_most(size, rss), size):
                trials.append(found[0])
            is_final = search.is_whole and not unsupported
        if unsupported and not run.should_stop():
            trials.append(exchanged(fit, size, run))
        trial = min(trials, key=lambda each: each.objective)
        gain = fit.objective - trial.objective
        if gain > 0:
            fit = trial
        if is_final or gain <= WORTHWHILE * abs(fit.objective):
            break
    return fit


def exchanged(fit: Fit, size: int, run: Run) -> Fit:
    """Add half as many atoms again, then drop the excess a third at a time.

    More atoms reach further, and smaller drops choose better. Both cost refits.
    """
    trial = refitted(fit.problem, fit.coefficients())
    run.follow(trial, BMP().steps(trial), size=size + max(4, size // 2))
    trial.refit()
    while (excess := trial.size - size) > 0:
        eliminate_to(trial, size if run.should_stop() else trial.size - math.ceil(excess / 3))
    return trial


def sparsest_exact(fit: Fit, run: Run) -> Fit:
    """Among dependent atoms there are many exact fits, and a pursuit ends on the first."""
    problem, atoms = fit.problem, np.flatnonzero(fit.problem.design.scales)
    if not (fit.size > 1 and problem.features <= SUPPORTS):
        return fit
    columns = problem.design.atoms(atoms)
    if np.linalg.matrix_rank(columns @ columns.conj().T, hermitian=True) == len(atoms):
        return fit
    subsets = Search(new_fit(problem), run)
    for size in range(1, min(fit.size, MOST_SPARSEST + 1)):
        found = subsets.best(partial(at_most, size), size)
        if found and found[0].is_exact():
            return found[0]
    return fit


def at_most(size: int, rss: Array) -> tuple[int, float]:
    best = int(np.argmin(rss[: size + 1]))
    return best, float(rss[best])
