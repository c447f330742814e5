"""Generalized Matching Pursuit (Locatello, Khanna, Tschannen and Jaggi, 2017)."""

from collections.abc import Iterator
from dataclasses import dataclass

from bmp_cli.core.iterates import Fit, SmoothFit
from bmp_cli.core.problem import Problem
from bmp_cli.solvers.base import Pursuit, Step
from bmp_cli.solvers.oracle import renew_candidates


@dataclass(frozen=True)
class GMP(Pursuit):
    """A line search along the best atom of a full scan."""

    name = "gmp"
    summary = "Generalized Matching Pursuit: a line search along the best atom"

    def start(self, problem: Problem) -> Fit:
        # It never projects, so a Gram matrix would be wasted.
        return SmoothFit(problem).on_kept_atoms()

    def steps(self, fit: Fit) -> Iterator[Step]:
        while gap := renew_candidates(fit):
            fit.full_step(fit.survey()[1])
            yield "full", gap
