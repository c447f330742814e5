"""The points that solvers move: a pursuit's `Fit`, a `VectorIterate`, and a fixed `Snapshot`."""

import numpy as np

from bmp_cli.core.arrays import NO_ATOMS, Array, Index, largest, row_energy
from bmp_cli.core.iterates.columns import empty_columns
from bmp_cli.core.iterates.fit import Fit
from bmp_cli.core.iterates.joint import StackedFit
from bmp_cli.core.iterates.least_squares import LeastSquaresFit
from bmp_cli.core.iterates.multinomial import MultinomialFit
from bmp_cli.core.iterates.smooth import SmoothFit
from bmp_cli.core.losses.multinomial import Multinomial
from bmp_cli.core.operators.stacked import Stacked
from bmp_cli.core.problem import Coefficients, Problem


class Snapshot:
    is_ill_conditioned = False

    def __init__(self, problem: Problem, point: Coefficients, fitted: Array | None = None) -> None:
        self._problem = problem
        self._point = point
        self._fitted = _fitted_values(problem, point) if fitted is None else fitted
        self.n_atoms = len(point.support)
        self.size = problem.model.size_of(point.support)
        self.objective = problem.value(point, self._fitted)

    def coefficients(self) -> Coefficients:
        return self._point

    def fitted(self) -> Array:
        return self._fitted

    def residual_within(self, bound: float) -> bool:
        return self._problem.objective.residual_norm(self._fitted) <= bound


def _fitted_values(problem: Problem, point: Coefficients) -> Array:
    columns = empty_columns(problem.design, problem.dtype)
    columns.renew(NO_ATOMS, point.support)
    return problem.design.rows.with_offset(columns.combine(point.values), point.offset)


__all__ = ["Fit", "LeastSquaresFit", "SmoothFit", "Snapshot", "fitted_on", "new_fit", "refitted"]


def new_fit(problem: Problem) -> Fit:
    """A fit of size 0, of the kind that is fastest for the problem's loss."""
    if isinstance(problem.design.operator, Stacked):
        return StackedFit(problem)
    if isinstance(problem.loss, Multinomial):
        return MultinomialFit(problem).on_kept_atoms()
    kind = LeastSquaresFit if problem.objective.is_quadratic else SmoothFit
    return kind(problem).on_kept_atoms()


def refitted(problem: Problem, start: Coefficients) -> Fit:
    """The best fit on the atoms of `start`, less any that depend on the others."""
    fit = new_fit(problem)
    samples = problem.design.shape[0]
    if len(start.support) > 2 * samples and fit.constraint.is_free and not problem.model.ridge:
        # The largest span the rest, and each dependent atom is slow to take out.
        kept = largest(row_energy(start.values), samples + samples // 8)
        start = Coefficients(start.support[kept], start.values[kept], start.offset)
    fit.load(start)
    fit.refit()
    return fit


def fitted_on(problem: Problem, support: Index) -> Fit:
    zeros = np.zeros((len(support), *problem.y.shape[1:]), problem.dtype)
    return refitted(problem, Coefficients(support, zeros))
