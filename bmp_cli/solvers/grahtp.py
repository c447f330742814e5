"""Gradient Hard Thresholding Pursuit (Yuan, Li and Zhang, 2014)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bmp_cli.core.arrays import support_of
from bmp_cli.core.iterates.vector import Point, VectorIterate
from bmp_cli.core.validation import require_number
from bmp_cli.solvers.base import Step
from bmp_cli.solvers.thresholding import Thresholding, best_score, hard_thresholding, trial_steps


@dataclass(frozen=True)
class GraHTP(Thresholding):
    """A gradient step chooses k atoms, and a refit gives their values.

    step: the first step to try, as a multiple of the one that suits a single atom.
    """

    step: float = 1.0

    name = "grahtp"
    summary = "Gradient Hard Thresholding Pursuit: keep the k largest, then refit"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("step", self.step, above=0)

    def steps(self, iterate: VectorIterate) -> Iterator[Step]:
        while not iterate.is_optimal() and (point := self._better_point(iterate)) is not None:
            score = best_score(iterate)
            iterate.move_to(point)
            yield "full", score

    def _better_point(self, iterate: VectorIterate) -> Point | None:
        # Supports are finitely many, so any decrease is enough to rule out a cycle.
        support = tried = iterate.support
        for _, coef in trial_steps(iterate, self.size(iterate.problem), self.step):
            atoms = support_of(coef)
            if np.array_equal(atoms, support):
                break
            if not np.array_equal(atoms, tried):
                point, tried = iterate.best_on(atoms, iterate.coef), atoms
                if point.objective < iterate.objective:
                    return point
        return None


@dataclass(frozen=True)
class FastGraHTP(GraHTP):
    """GraHTP without the refit, which is iterative hard thresholding."""

    name = "fast-grahtp"
    summary = "GraHTP without the refit: iterative hard thresholding"

    def steps(self, iterate: VectorIterate) -> Iterator[Step]:
        return hard_thresholding(iterate, self.size(iterate.problem), self.step)
