"""Projected gradient descent on the l1 ball."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from bmp_cli.core.iterates.vector import VectorIterate
from bmp_cli.solvers.base import Step
from bmp_cli.solvers.l1 import L1Solver, ProjectedGradient, project


@dataclass(frozen=True)
class PGD(L1Solver):
    """A gradient step on all atoms, then the nearest point of the ball."""

    name = "pgd"
    summary = "Projected gradient descent on the l1 ball"

    def steps(self, iterate: VectorIterate) -> Iterator[Step]:
        descent, onto_ball = ProjectedGradient(iterate), partial(project, radius=self.bound)
        while not self.has_converged(iterate):
            if not descent.descend(slice(None), iterate.gradient(), onto_ball):
                return
            yield "full", self.gap(iterate)
