"""Accelerated proximal gradient steps (FISTA: Beck and Teboulle, 2009), which need only products.

The momentum restarts when it points uphill (O'Donoghue and Candes, 2015).
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from bmp_cli.core.arrays import Array, inner, norm
from bmp_cli.core.iterates.lasso import LassoFit, LassoPoint
from bmp_cli.solvers.base import Step

MAX_TRIALS, MOST_RETREAT = 60, 100  # a trial far out must not cut the step by more than this factor
LENIENCE = 1.1  # spares a repeated step for each slight rise in the curvature
GAP_INTERVAL = 4  # steps; measuring the gap costs about a third of one


@dataclass
class ProximalGradient:
    """The step follows the inverse of the curvature that it meets."""

    evaluate: Callable[[Array], LassoPoint]
    is_quadratic: bool
    step: float
    growth: float = 1.05  # after each step; faster growth costs more failed trials
    retreat: float = 0.7  # the share of the longest safe step that follows a failed one

    def advance(
        self,
        point: LassoPoint,
        last: LassoPoint,
        momentum: float,
        shrink: Callable[[Array, float], Array],
    ) -> tuple[LassoPoint, bool] | None:
        """The next point, and whether the momentum pointed uphill. None if it cannot move.

        `shrink` is the penalty's proximal map for a step of a given length.
        """
        coef, descent = point.coef + momentum * (point.coef - last.coef), point.descent
        if self.is_quadratic:  # the gradient is affine, so it needs no products
            descent = descent + momentum * (descent - last.descent)
        elif momentum:
            descent = self.evaluate(coef).descent
        for _ in range(MAX_TRIALS):
            step = self.step
            shrunk = shrink(coef + step * descent, step)
            change = shrunk - coef
            if not (size := inner(change, change)) and np.array_equal(coef, point.coef):
                return None
            with np.errstate(all="ignore"):  # a trial too far out is just rejected
                trial = self.evaluate(shrunk)
                # By convexity this bounds the loss's rise over its tangent; a quadratic's is half.
                rise = inner(change, descent - trial.descent) * (1 if self.is_quadratic else 2)
            if step * rise <= LENIENCE * size or size <= 1e-26 * inner(coef, coef):
                self.step *= self.growth
                return trial, inner(change, shrunk - point.coef) < 0
            shortest = step / MOST_RETREAT
            self.step = max(self.retreat * size / rise, shortest) if rise < math.inf else shortest
        return None


def for_fit(fit: LassoFit) -> ProximalGradient:
    """Its first step is exact for least squares along one atom, and otherwise about y's size."""
    problem, step = fit.problem, 1.0
    if not problem.objective.is_quadratic:
        step = (problem.y_norm or 1.0) / (norm(fit.scan()) or 1.0)
    return ProximalGradient(fit.at, problem.objective.is_quadratic, step)


def proximal_steps(fit: LassoFit, method: ProximalGradient, goal: float) -> Iterator[Step]:
    """Until the gap of the atoms at hand is at most `goal`."""

    def shrink(values: Array, step: float) -> Array:
        return fit.norm.soft_threshold(values, step * fit.level)

    last, t, momentum, gap = fit.point, 1.0, 0.0, math.inf
    for number in count():
        if (moved := method.advance(fit.point, last, momentum, shrink)) is None:
            return
        last, (point, is_uphill) = fit.point, moved
        fit.move_to(point)
        if not number % GAP_INTERVAL:
            gap = fit.gap()
        yield "full", gap
        if gap <= goal:
            return
        before = 1.0 if is_uphill else t
        t = (1 + math.sqrt(1 + 4 * before**2)) / 2
        momentum = (before - 1) / t
