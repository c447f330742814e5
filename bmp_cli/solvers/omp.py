"""Orthogonal Matching Pursuit, for any loss (Locatello, Khanna, Tschannen and Jaggi, 2017)."""

from collections.abc import Iterator
from dataclasses import dataclass

from bmp_cli.core.iterates import Fit, new_fit
from bmp_cli.core.losses.multinomial import MANY_CLASSES
from bmp_cli.core.problem import Coefficients, Problem
from bmp_cli.solvers.base import Pursuit, Step
from bmp_cli.solvers.oracle import renew_candidates


@dataclass(frozen=True)
class OMP(Pursuit):
    """Adds the best atom of a full scan, then minimises over all active atoms."""

    name = "omp"
    summary = "Orthogonal Matching Pursuit: the best atom, then a refit"
    supports = Pursuit.supports | {MANY_CLASSES}

    @property
    def fits_matrices(self) -> bool:
        return True

    def start(self, problem: Problem) -> Fit:
        return new_fit(problem)

    def resume(self, fit: Fit, point: Coefficients, /) -> None:
        fit.load(point)
        fit.refit()

    def steps(self, fit: Fit) -> Iterator[Step]:
        while gap := renew_candidates(fit):
            fit.full_step(fit.survey()[1])
            fit.project()
            yield "full", gap
