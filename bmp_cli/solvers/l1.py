"""What the solvers on the l1 ball share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bmp_cli.core.arrays import Array, Index, inner
from bmp_cli.core.features import features_named
from bmp_cli.core.iterates.vector import Point, VectorIterate
from bmp_cli.core.problem import Problem
from bmp_cli.core.validation import require_number
from bmp_cli.solvers.base import VectorSolver

GROWTH = 1.25  # lets the step follow a falling curvature, at one failed trial in about three steps
MAX_HALVINGS = 60  # by then the step is under the rounding of the point


@dataclass(frozen=True)
class L1Solver(VectorSolver):
    """Minimises over the user's coefficients of l1 norm at most `radius`.

    gap_tol: the run ends once the duality gap is this share of the objective.
    """

    radius: float | None = None
    gap_tol: float = 1e-6

    needs = "radius"
    supports = features_named("any loss", "ridge", "intercept")

    def __post_init__(self) -> None:
        require_number("radius", self.radius, at_least=0)
        require_number("gap_tol", self.gap_tol, at_least=0)

    @property
    def bound(self) -> float:
        assert self.radius is not None
        return float(self.radius)

    def start(self, problem: Problem) -> VectorIterate:
        return VectorIterate(problem, unscaled=True)

    def allowed(self, coef: Array, problem: Problem) -> Array:
        return project(coef, self.bound)

    def gap(self, iterate: VectorIterate) -> float:
        """A bound on how far the objective is above its least value on the ball."""
        gradient = iterate.gradient()
        return max(0.0, inner(gradient, iterate.coef) + self.bound * float(np.abs(gradient).max()))

    def has_converged(self, iterate: VectorIterate) -> bool:
        # The gain so far caps the scale, since a user's loss may include any constant.
        scale = min(abs(iterate.objective), iterate.first_objective - iterate.objective)
        return self.gap(iterate) <= self.gap_tol * scale or iterate.is_optimal()


def steepest_vertex(gradient: Array) -> tuple[int, float]:
    """The atom and the sign of the vertex that is furthest downhill."""
    atom = int(np.abs(gradient).argmax())
    return atom, -1.0 if gradient[atom] > 0 else 1.0


def toward_vertex(iterate: VectorIterate, atom: int, value: float) -> tuple[Point, float]:
    """The best point on the way to the vertex with this one non-zero, and how far along it is."""
    vertex = np.zeros_like(iterate.coef)
    vertex[atom] = value
    change, direction = vertex - iterate.coef, iterate.image(vertex) - iterate.point.image
    share = iterate.best_length(change, direction, limit=1.0)
    return iterate.along(change, direction, share), share


def project_weights(values: Array, radius: float) -> Array:
    """The nearest vector whose entries are 0 or more and sum to at most `radius`.

    It is max(values - t, 0), where t is the greatest, over k, of (the sum of the k largest values
    - radius) / k (Duchi and others, 2008).
    """
    sizes: Array = np.maximum(values, 0.0)
    if sizes.sum() <= radius:
        return sizes
    # Measured from the peak, a radius far smaller than the entries is not lost to rounding.
    sizes -= sizes.max()
    ranked = np.sort(sizes[sizes >= -radius])[::-1]
    levels = (ranked.cumsum() - radius) / np.arange(1, len(ranked) + 1)
    projection: Array = np.maximum(sizes - levels.max(), 0.0)
    return projection


def project(values: Array, radius: float) -> Array:
    """The nearest vector of l1 norm at most `radius`."""
    projection: Array = np.sign(values) * project_weights(np.abs(values), radius)
    return projection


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
