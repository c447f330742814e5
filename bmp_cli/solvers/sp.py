"""Subspace Pursuit (Dai and Milenkovic, 2009)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bmp_cli.core.iterates.vector import VectorIterate
from bmp_cli.solvers.base import Step
from bmp_cli.solvers.thresholding import Thresholding, best_score, top, widened_support


@dataclass(frozen=True)
class SubspacePursuit(Thresholding):
    """Fits the support and the k steepest atoms, then refits the k largest."""

    name = "sp"
    summary = "Subspace Pursuit: fit k more atoms, keep the k largest, refit"

    def steps(self, iterate: VectorIterate) -> Iterator[Step]:
        size = self.size(iterate.problem)
        while size and not iterate.is_optimal() and (score := best_score(iterate)):
            atoms = widened_support(iterate, size, size)
            point = iterate.best_on(atoms, iterate.coef)
            if len(atoms) > size:
                atoms = top(point.coef, size)
                if np.array_equal(atoms, iterate.support):
                    return
                point = iterate.best_on(atoms, iterate.coef)
            if not point.objective < iterate.objective:
                return
            iterate.move_to(point)
            yield "full", score
