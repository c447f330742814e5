"""An iterate that is only a point, with no working set."""

from bmp_cli.core.arrays import NO_ATOMS, Array
from bmp_cli.core.iterates.columns import empty_columns
from bmp_cli.core.problem import Coefficients, Problem


class Snapshot:
    is_ill_conditioned = False

    def __init__(self, problem: Problem, point: Coefficients, fitted: Array | None = None) -> None:
        self._problem = problem
        self._point = point
        if fitted is None:
            columns = empty_columns(problem.design, problem.dtype)
            columns.renew(NO_ATOMS, point.support)
            fitted = problem.design.rows.with_offset(columns.combine(point.values), point.offset)
        self._fitted = fitted
        self.n_atoms = len(point.support)
        self.size = problem.model.size_of(point.support)
        self.objective = problem.value(point, self._fitted)

    def coefficients(self) -> Coefficients:
        return self._point

    def fitted(self) -> Array:
        return self._fitted

    def residual_within(self, bound: float) -> bool:
        return self._problem.objective.residual_norm(self._fitted) <= bound


class Refit(Snapshot):
    """The least-squares fit on its atoms, with what is known of them."""

    inflations: Array  # each value's variance, over the noise's
    best_left: float  # the best score of a candidate
    constant_outside: float  # the squared norm of the part of a constant that they do not span
