"""A fixed point, for answers that are not where a solver ended."""

from functools import cached_property

from bmp_cli.core.arrays import NO_ATOMS, Array
from bmp_cli.core.columns import empty_columns
from bmp_cli.core.problem import Coefficients, Problem


class Snapshot:
    def __init__(self, problem: Problem, point: Coefficients) -> None:
        self._problem = problem
        self._point = point
        self.n_atoms = len(point.support)
        self.size = problem.size_of(point.support)
        self.objective = problem.value(point, self._fitted)

    def coefficients(self) -> Coefficients:
        return self._point

    def fitted(self) -> Array:
        return self._fitted

    def residual_within(self, bound: float) -> bool:
        return self._problem.objective.residual_norm(self._fitted) <= bound

    @cached_property
    def _fitted(self) -> Array:
        design = self._problem.design
        columns = empty_columns(design, self._problem.dtype)
        columns.renew(NO_ATOMS, self._point.support)
        fitted = columns.combine(self._point.values)
        return design.rows.with_offset(fitted, self._point.offset)
