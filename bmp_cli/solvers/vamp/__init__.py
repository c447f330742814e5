"""Vector approximate message passing: a Bayesian estimate that learns its prior and the noise."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bmp_cli.core.arrays import NO_ATOMS, full_vector
from bmp_cli.core.features import features_named
from bmp_cli.core.iterates import Snapshot
from bmp_cli.core.problem import Coefficients, Problem
from bmp_cli.errors import InputError
from bmp_cli.solvers.base import Solver, Step
from bmp_cli.solvers.vamp.posterior import Posterior
from bmp_cli.solvers.vamp.spectrum import MOST_COST, MOST_SIDE, fits_in_memory, is_small_enough


class Estimate(Snapshot):
    """The iterate: the sparse answer of the posterior so far."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.posterior: Posterior | None = None
        self.move_to(Coefficients(NO_ATOMS, np.zeros(0, problem.dtype)))

    def move_to(self, point: Coefficients) -> None:
        design = self.problem.design
        fitted = np.zeros(design.rows.count, self.problem.dtype)
        if len(point.support):
            fitted = design.forward(full_vector(point.support, point.values, design.shape[1]))
        super().__init__(self.problem, point, fitted)


@dataclass(frozen=True)
class VAMP(Solver[Estimate]):
    """EM-VAMP from several priors at once. A step moves each, and shows the most probable."""

    name = "vamp"
    summary = "Message passing (EM-VAMP): learns the noise and the spread of the coefficients"
    supports = features_named("intercept", "complex", "nonnegative")

    def start(self, problem: Problem) -> Estimate:
        if not is_small_enough(problem):
            samples, atoms = problem.design.shape
            raise InputError(
                f"The problem ({samples} x {atoms}) is too large for the solver vamp, which takes "
                f"at most {MOST_SIDE} on the shorter side and {MOST_COST:,} entries. Use bmp."
            )
        if not fits_in_memory(problem):
            raise InputError(
                "The solver vamp needs A and its Gram matrix in memory, and the memory limit is "
                "too low for that. Raise it, or use bmp."
            )
        return Estimate(problem)

    def resume(self, estimate: Estimate, point: Coefficients, /) -> None:
        estimate.move_to(point)

    def steps(self, estimate: Estimate) -> Iterator[Step]:
        estimate.posterior = posterior = Posterior(estimate.problem, estimate.coefficients())
        for _ in posterior.rounds():
            estimate.move_to(posterior.answer())
            yield "full", posterior.best.move if posterior.is_usable else 0.0
