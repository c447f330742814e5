"""The misfit at each size, by backward elimination from a fit with too many atoms."""

from dataclasses import dataclass

import numpy as np

from bmp_cli.core.arrays import Array, Index
from bmp_cli.core.iterates import Fit, refitted
from bmp_cli.core.iterates.elimination import removals, shrink
from bmp_cli.core.problem import Iterate, Problem
from bmp_cli.run import Run
from bmp_cli.strategies.refine.search import LOOK_BELOW
from bmp_cli.strategies.size.criteria import Criteria


@dataclass(frozen=True)
class Curve:
    sizes: Index  # ascending
    misfits: Array


def misfit(problem: Problem, iterate: Iterate) -> float:
    if problem.objective.is_quadratic:
        return max(2 * iterate.objective, np.finfo(float).tiny)
    return max(problem.objective.misfit(iterate.fitted()), np.finfo(float).tiny)


def backward_curve(fit: Fit, criteria: Criteria, run: Run) -> Curve:
    """The fit must be at its minimum, and is left as it is."""
    problem = fit.problem
    misfits = {0: criteria.null_misfit, fit.size: misfit(problem, fit)}
    if problem.objective.is_quadratic and not problem.nonnegative:
        size = fit.size
        for _, rise in removals(fit, fit.inverse_hessian()):
            misfits[size - 1] = misfits[size] + 2 * rise
            size -= 1
        if not size:
            return _curve(misfits)
    fit = refitted(problem, fit.coefficients())
    while fit.size and not run.should_stop():
        shrink(fit, fit.size - 1)
        misfits[fit.size] = misfit(problem, fit)
        curve = _curve(misfits)
        best = curve.sizes[criteria.choose(criteria.default, curve.sizes, curve.misfits)[0]]
        if fit.size <= best - LOOK_BELOW:
            break
    return _curve(misfits)


def _curve(misfits: dict[int, float]) -> Curve:
    sizes = sorted(misfits)
    return Curve(np.array(sizes), np.array([misfits[size] for size in sizes]))
