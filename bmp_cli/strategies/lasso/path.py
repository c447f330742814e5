"""The Lasso's solutions over penalties, each started from the last."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from bmp_cli.core.iterates.lasso import LassoFit
from bmp_cli.core.problem import Coefficients, Problem
from bmp_cli.notes import Kind, Note
from bmp_cli.run import CUTS, Run, StopReason
from bmp_cli.solvers.lasso import Lasso
from bmp_cli.strategies.base import Outcome

RATIO = 0.85  # between penalties; an error is flat near its least, so finer steps only cost time
ROUGH_GAP = 1e-2  # enough to tell one penalty from the next, for a fraction of the steps
# The path ends at this share of its first slope: rounding's limit, or for a loss that may have no
# minimum, before the coefficients grow beyond meaning.
END, END_WITHOUT_MINIMUM = 1e-13, 1e-4
UNREACHED = 2.0  # times the tolerance; scans and held columns round a gap differently


class LassoPath:
    """`fit` is the solution at `fit.alpha`. It starts at c = 0, where that is `top_alpha`.

    The penalty is per sample, so one alpha means the same in every fold of a cross-validation.
    """

    def __init__(self, problem: Problem, run: Run, solver: Lasso) -> None:
        self.problem, self.run, self.solver = problem, run, solver
        self.fit = LassoFit(problem)
        self.origin = self.fit.coefficients()
        self.cut: StopReason | None = None
        self.top_alpha = self._first_slope = 0.0
        if self.solve(math.inf):
            self.top_alpha, self._first_slope = self.fit.alpha, self.fit.steepest()

    @property
    def tolerance(self) -> float:
        return self.solver.tolerance(self.fit)

    def solve(self, alpha: float, rough_gap: float = 0.0) -> bool:
        """Move `fit` to this penalty. False if a cap or the user has ended the run."""
        reason = self.run.follow(self.fit, self.solver.steps(self.fit, alpha, rough_gap))
        if reason in CUTS:
            self.cut = reason
        return self.cut is None

    def walk(self, ratio: float, end: float = END, rough_gap: float = ROUGH_GAP) -> Iterator[float]:
        """Lower the penalty by `ratio` at a time, and yield each once `fit` is there."""
        while not self.has_ended(end) and self.solve(ratio * self.fit.alpha, rough_gap):
            yield self.fit.alpha

    def down_to(self, alpha: float) -> list[float]:
        """Penalties from the first to this one, in even ratios that are no coarser than RATIO."""
        if not 0 < alpha < self.top_alpha:
            return [alpha]
        steps = math.ceil(math.log(alpha / self.top_alpha) / math.log(RATIO))
        return [*np.geomspace(self.top_alpha, alpha, steps + 1)[:-1].tolist(), alpha]

    def has_ended(self, end: float = END) -> bool:
        """Whether no slope is over this share of the first, or the solver can go no further."""
        fit = self.fit
        if self.cut or not self.top_alpha:
            return True
        end = end if self.problem.loss.has_minimum else max(end, END_WITHOUT_MINIMUM)
        if fit.alpha > end * self.top_alpha:  # only a small column can outlast the largest
            return False
        return fit.steepest() <= end * self._first_slope or fit.alpha <= END**2 * self.top_alpha

    def return_to(self, alpha: float, point: Coefficients) -> None:
        self.fit.load(point)
        self.fit.alpha = alpha

    def outcome(self, reason: StopReason, rule: str, **curve: Any) -> Outcome:
        fit, gap = self.fit, None
        notes: tuple[Note, ...] = ()
        if self.cut is None:
            fit.scan()
            gap = fit.gap()
            if gap > UNREACHED * self.tolerance:
                notes = (Kind.GAP_NOT_REACHED.note(gap=gap, tolerance=self.tolerance),)
        alpha = fit.alpha if fit.alpha < math.inf else None
        selection = {"rule": rule, "alpha": alpha, "shrunk": True, "size": fit.size, "gap": gap}
        return Outcome(fit, self.cut or reason, selection | curve, notes)
