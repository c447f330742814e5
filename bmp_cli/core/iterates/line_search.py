"""Step lengths along a descent direction."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bmp_cli.core.arrays import Array, inner, norm, scale_rows
from bmp_cli.core.problem import Problem
from bmp_cli.core.problem.objective import Objective
from bmp_cli.errors import InputError

EXACT = 1e-10  # a search ends when the slope is this share of its first value
MAX_TRIALS = 200  # enough to cross the whole range of doubles by factors of GROWTH
GROWTH = 64.0  # of a trial that is too short; more brackets the minimum sooner, but less tightly
RETREAT = 8.0  # of a trial that is too long, while none has been too short; the same trade
CLOSED = 1e-13  # of its upper end: a bracket this narrow is mostly rounding
RISE_TOLERANCE = 1e-9  # of the objective; less would blame a gradient for rounding, more hide one


class Line(NamedTuple):
    """The objective along fitted + t * direction, for 0 <= t <= limit."""

    fitted: Array
    direction: Array
    slope: float  # of the whole objective at t = 0
    ridge_slope: float = 0.0  # the ridge term's part of that
    ridge_curvature: float = 0.0
    limit: float = math.inf
    guess: float = 0.0  # the length to try first, if one is known

    def with_ridge(self, penalty: Array | None, coef: Array, change: Array) -> "Line":
        """From a line of the loss alone, along which `coef` moves by `change`."""
        if penalty is None:
            return self
        penalised = scale_rows(penalty, change)
        slope, curvature = inner(penalised, coef), inner(penalised, change)
        return self._replace(slope=self.slope + slope, ridge_slope=slope, ridge_curvature=curvature)


class LineSearch:
    """Safeguarded Newton searches, each started from the curvature that the last one met."""

    def __init__(
        self, problem: Problem, tolerance: float = EXACT, slopes_of: Objective | None = None
    ) -> None:
        """`slopes_of` is the objective that gives each `Line.slope`; by default, the problem's."""
        self.objective = problem.equivalent_objective
        self.tolerance = tolerance
        self.curvature = 0.0  # of the loss over the last step, per squared length of its direction
        self._is_substitute = self.objective is not (slopes_of or problem.objective)

    def length(self, line: Line, exact: bool = False) -> float:
        size = inner(line.direction, line.direction)
        if not (line.slope < 0 and size + line.ridge_curvature > 0 and line.limit > 0):
            return 0.0
        length = self._search(line, size, EXACT if exact else self.tolerance)
        if 0 < length < line.limit and size:
            self.curvature = max(0.0, -line.slope / length - line.ridge_curvature) / size
        return length

    def offset_move(self, fitted: Array, gradient: Array, constant: Array) -> float:
        """The best move, of either sign, along the intercept's column."""
        slope = inner(constant, gradient)
        if not abs(slope) > EXACT * norm(gradient):
            return 0.0
        sign = -math.copysign(1.0, slope)
        return sign * self.length(Line(fitted, sign * constant, -abs(slope)))

    def explain_rise(self, before: float, after: float, scale: float) -> None:
        """Raise an error if a step raised the objective by more than rounding can."""
        if not after <= before + RISE_TOLERANCE * max(abs(before), abs(scale)):
            raise InputError(self._cause_of_rise())

    def _cause_of_rise(self) -> str:
        return "The `loss` rose along its own descent direction. Check its gradient and convexity."

    def _search(self, line: Line, size: float, tolerance: float) -> float:
        def derivatives(t: float) -> tuple[float, float]:
            point = line.fitted + t * line.direction
            slope, curvature = self.objective.derivatives(point, line.direction)
            ridge_slope = line.ridge_slope + t * line.ridge_curvature
            return slope + ridge_slope, curvature + line.ridge_curvature if curvature else 0.0

        slope, curvature = line.slope, self.curvature * size
        if self._is_substitute:
            slope, curvature = self.objective.derivatives(line.fitted, line.direction)
            if not slope < 0:
                return 0.0
        if self.objective.is_quadratic:
            return min(-slope / (size + line.ridge_curvature), line.limit)
        guess = -slope / (curvature + line.ridge_curvature) if curvature else math.inf
        guess = line.guess or guess
        if not 0 < guess < math.inf:
            scale = self.objective.residual_norm(line.fitted) or norm(line.fitted) or 1.0
            guess = scale / math.sqrt(size + line.ridge_curvature)
        with np.errstate(all="ignore"):  # a trial too far out is just rejected
            return minimise(derivatives, slope, guess, tolerance, line.limit)


class ExplicitStep(LineSearch):
    """The paper's step for a loss that is `constant`-smooth of this order in the fitted values.

    It minimises the upper bound slope * t + (constant / order) |t * direction|^order.
    """

    def __init__(self, problem: Problem, constant: float, order: float) -> None:
        super().__init__(problem)
        self.constant, self.order = constant, order

    def _cause_of_rise(self) -> str:
        return f"L = {self.constant:g} is too small for this loss: the objective rose. Raise L."

    def _search(self, line: Line, size: float, tolerance: float) -> float:
        steepness, power = self.constant * size ** (self.order / 2), self.order - 1
        length: float = (-line.slope / steepness) ** (1 / power)
        if not line.ridge_curvature:
            return min(length, line.limit)

        def derivatives(t: float) -> tuple[float, float]:
            return line.slope + steepness * t**power + line.ridge_curvature * t, 0.0

        return minimise(derivatives, line.slope, length, EXACT, line.limit)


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
        slope, curvature = derivatives(t)
        if abs(slope) <= tolerance * -first_slope or (t == limit and slope < 0):
            return t
        low, high = (t, high) if slope < 0 else (low, t)
        if high < math.inf and high - low <= CLOSED * high:
            break
        if not curvature > 0:
            curvature = (slope - previous_slope) / (t - previous)
        proposal = t - slope / curvature if curvature > 0 else math.nan
        is_slow = abs(proposal - t) > 0.5 * stride  # bisection would do better
        if high == math.inf:
            proposal = max(proposal, 2 * t) if is_slow else proposal
            proposal = min(proposal if t < proposal < GROWTH * t else GROWTH * t, limit)
        elif is_slow or not low < proposal < high:
            proposal = math.sqrt(low) * math.sqrt(high) if low else high / RETREAT
        previous, previous_slope, stride, t = t, slope, abs(proposal - t), proposal
        if not stride:
            return t
    return low
