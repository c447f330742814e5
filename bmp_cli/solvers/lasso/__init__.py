"""The Lasso (Tibshirani, 1996), on a working set that grows until the duality gap closes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from bmp_cli.core.iterates.lasso import LassoFit
from bmp_cli.core.losses.multinomial import MANY_CLASSES
from bmp_cli.core.problem import Coefficients, Problem
from bmp_cli.core.validation import require_number
from bmp_cli.solvers.base import Pursuit, Solver, Step
from bmp_cli.solvers.lasso.newton import newton_steps, suits_newton
from bmp_cli.solvers.lasso.proximal import for_fit, proximal_steps

# The default gaps. With no columns, each further digit costs hundreds of transforms.
GAP, GAP_WITHOUT_COLUMNS = 1e-6, 1e-4
# A low penalty is approached in stages. Longer ones save scans, but take in more wrong atoms.
STAGE, STAGE_GAP = 0.25, 0.1
INNER_SHARE = 0.1  # of the gap: solving further on atoms that may be the wrong ones is wasted


@dataclass(frozen=True)
class Lasso(Solver[LassoFit]):
    """Minimises loss / m + alpha times the l1 norm of c. With no alpha, a strategy finds one.

    gap_tol: the run ends once the duality gap is this share of the objective.
    """

    alpha: float | None = None
    gap_tol: float | None = None

    name = "lasso"
    summary = "The Lasso: an l1 penalty, given by --alpha or by a stop, or chosen from the data"
    supports = Pursuit.supports | {MANY_CLASSES}

    def __post_init__(self) -> None:
        require_number("alpha", self.alpha, above=0)
        require_number("gap_tol", self.gap_tol, above=0)

    @property
    def fits_matrices(self) -> bool:
        return True

    def tolerance(self, fit: LassoFit) -> float:
        return self.gap_tol or (GAP_WITHOUT_COLUMNS if fit.working is None else GAP)

    def start(self, problem: Problem) -> LassoFit:
        return LassoFit(problem)

    def resume(self, fit: LassoFit, point: Coefficients, /) -> None:
        fit.load(point)
        fit.alpha = self.alpha or fit.alpha

    def steps(
        self, fit: LassoFit, alpha: float | None = None, rough_gap: float = 0.0
    ) -> Iterator[Step]:
        """To the solution at `alpha`, or at the solver's own, from that at `fit.alpha`."""
        alpha = alpha or self.alpha or math.inf
        if fit.alpha == math.inf:
            fit.alpha = fit.top_alpha()
        if not fit.size and alpha >= fit.top_alpha():
            fit.alpha = alpha if alpha < math.inf else fit.alpha
            return
        proximal = for_fit(fit)
        while True:
            fit.scan()
            fit.alpha = max(alpha, STAGE * fit.alpha)
            gap, is_last = fit.gap(), fit.alpha == alpha
            if is_last and gap <= max(self.tolerance(fit), rough_gap):
                return
            has_grown = fit.admit()
            goal = max(self.tolerance(fit), rough_gap)
            if not is_last:
                goal = STAGE_GAP
            elif has_grown and not fit.holds_all:
                goal = max(goal, INNER_SHARE * gap)
            before = fit.point.coef
            if suits_newton(fit):
                yield from newton_steps(fit, goal, gap)
            else:
                yield from proximal_steps(fit, proximal, goal)
            if is_last and fit.point.coef is before:  # only rounding is left
                return
