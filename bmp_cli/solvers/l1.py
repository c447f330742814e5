"""What the solvers on the l1 ball share."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bmp_cli.core.arrays import Array
from bmp_cli.core.iterates.vector import Point, VectorIterate
from bmp_cli.core.problem import Problem
from bmp_cli.core.validation import require_number
from bmp_cli.errors import InputError
from bmp_cli.solvers.base import VectorSolver
from bmp_cli.solvers.l1_ball import duality_gap, project


@dataclass(frozen=True)
class L1Solver(VectorSolver):
    """Minimises over the user's coefficients of l1 norm at most `radius`.

    gap_tol: the run ends once the duality gap is this share of the objective.
    """

    radius: float | None = None
    gap_tol: float = 1e-6

    needs: ClassVar[str | None] = "radius"
    supports: ClassVar[frozenset[str]] = frozenset({"any loss", "ridge", "intercept"})

    def __post_init__(self) -> None:
        require_number("radius", self.radius, at_least=0)
        require_number("gap_tol", self.gap_tol, at_least=0)

    @property
    def bound(self) -> float:
        if self.radius is None:
            raise InputError(f"The solver {self.name} needs `radius`.")
        return float(self.radius)

    def start(self, problem: Problem) -> VectorIterate:
        return VectorIterate(problem, unscaled=True)

    def allowed(self, coef: Array, problem: Problem) -> Array:
        return project(coef, self.bound)

    def gap(self, iterate: VectorIterate) -> float:
        return duality_gap(iterate.coef, iterate.gradient(), self.bound)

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
