"""Projected gradient steps whose length finds itself."""

from collections.abc import Callable

from bmp_cli.core.arrays import Array, Index, inner
from bmp_cli.core.iterates.vector import VectorIterate

GROWTH = 1.25  # lets the step follow a falling curvature, at one failed trial in about three steps
MAX_HALVINGS = 60  # by then the step is under the rounding of the point


class ProjectedGradient:
    """Halves the step until the objective is under the quadratic model that the step implies."""

    def __init__(self, iterate: VectorIterate) -> None:
        self._iterate = iterate
        self._step = iterate.natural_step()

    def descend(
        self, atoms: Index | slice, gradient: Array, project: Callable[[Array], Array]
    ) -> bool:
        """Move the coefficients of `atoms`, and say whether that lowered the objective."""
        iterate, step = self._iterate, self._step
        values = iterate.coef[atoms]
        for _ in range(MAX_HALVINGS):
            coef = iterate.coef.copy()
            coef[atoms] = project(values - step * gradient)
            change = coef[atoms] - values
            if not change.any():
                return False
            trial = iterate.at(coef)
            model = inner(gradient, change) + inner(change, change) / (2 * step)
            if trial.objective <= iterate.objective + model:
                if trial.objective >= iterate.objective:
                    return False
                iterate.move_to(trial)
                self._step = GROWTH * step
                return True
            step /= 2
        return False
