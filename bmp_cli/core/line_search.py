"""Step lengths along a descent direction."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bmp_cli.core.arrays import Array, inner, norm
from bmp_cli.core.objective import Objective

EXACT = 1e-10  # a search ends when the slope is this share of its first value
MAX_TRIALS = 200  # enough to cross the whole range of doubles by factors of GROWTH
GROWTH = 64.0


class Line(NamedTuple):
    """The objective along fitted + t * direction, for 0 <= t <= limit."""

    fitted: Array
    direction: Array
    slope: float  # of the whole objective at t = 0
    ridge_slope: float = 0.0  # the ridge term's part of that
    ridge_curvature: float = 0.0
    limit: float = math.inf


class LineSearch:
    """Safeguarded Newton searches, each started from the curvature that the last one met."""

    def __init__(self, objective: Objective, tolerance: float = EXACT) -> None:
        self.objective = objective
        self.tolerance = tolerance
        self.curvature = 0.0  # mean over the last step, per squared length of its direction

    def length(self, line: Line, exact: bool = False) -> float:
        size = inner(line.direction, line.direction)
        if not (line.slope < 0 and size + line.ridge_curvature > 0):
            return 0.0
        if self.objective.is_quadratic:
            self.curvature = 1.0
            return min(-line.slope / (size + line.ridge_curvature), line.limit)

        def derivatives(t: float) -> tuple[float, float]:
            slope, bend = self.objective.derivatives(
                line.fitted + t * line.direction, line.direction
            )
            ridge_slope = line.ridge_slope + t * line.ridge_curvature
            return slope + ridge_slope, bend + line.ridge_curvature if bend else 0.0

        if self.curvature and size:
            guess = -line.slope / (self.curvature * size + line.ridge_curvature)
        else:
            reach = self.objective.residual_norm(line.fitted) or norm(line.fitted) or 1.0
            guess = reach / math.sqrt(size + line.ridge_curvature)
        tolerance = EXACT if exact else self.tolerance
        with np.errstate(over="ignore", invalid="ignore"):  # a trial too far out is just rejected
            length = minimise(derivatives, line.slope, guess, tolerance, line.limit)
        if 0 < length < line.limit and size:
            self.curvature = max(0.0, -line.slope / length - line.ridge_curvature) / size
        return length


def minimise(
    derivatives: Callable[[float], tuple[float, float]],
    first_slope: float,
    guess: float,
    tolerance: float,
    limit: float = math.inf,
) -> float:
    """The minimiser on [0, limit] of a convex function that falls at 0.

    Newton steps, or secant steps where the second derivative is 0, are kept inside a bracket.
    """
    low, high = 0.0, math.inf
    previous, previous_slope, stride = 0.0, first_slope, math.inf
    t = min(guess, limit)
    for _ in range(MAX_TRIALS):
        slope, bend = derivatives(t)
        if abs(slope) <= tolerance * -first_slope or (t == limit and slope < 0):
            return t
        low, high = (t, high) if slope < 0 else (low, t)
        if high < math.inf and high - low <= 1e-13 * high:
            break
        if not bend > 0:
            bend = (slope - previous_slope) / (t - previous)
        proposal = t - slope / bend if bend > 0 else math.nan
        is_slow = abs(proposal - t) > 0.5 * stride
        if high == math.inf:
            proposal = max(proposal, 2 * t) if is_slow else proposal
            proposal = min(proposal if t < proposal < GROWTH * t else GROWTH * t, limit)
        elif is_slow or not low < proposal < high:
            proposal = math.sqrt(low) * math.sqrt(high) if low else high / 8
        previous, previous_slope, stride, t = t, slope, abs(proposal - t), proposal
        if not stride:
            return t
    return low
