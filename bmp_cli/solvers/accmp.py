"""Accelerated matching pursuit (Locatello et al., 2018)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from bmp_cli.core.arrays import inner
from bmp_cli.core.features import Features, features_named
from bmp_cli.core.iterates.vector import VectorIterate
from bmp_cli.core.losses import Loss
from bmp_cli.core.problem import Problem
from bmp_cli.core.validation import require_count, require_number
from bmp_cli.errors import InputError
from bmp_cli.solvers.base import Step, VectorSolver

# The objective may rise for a while. It diverges if it rises by BLOW_UP times its own size, or
# sets no record for PATIENCE steps plus as many as led to the last one, as bounded gradients allow.
BLOW_UP, PATIENCE = 100.0, 5000
ROUNDING_BAND = 1e-9  # a hover within this share of the objective's size is no divergence


@dataclass(frozen=True)
class AccMP(VectorSolver):
    """A greedy step from a mix of the iterate and a second point that takes random steps.

    L: the loss's smoothness constant; by default the loss's own.
    nu: how much the random steps are damped; by default a bound on the rank, which is safe.
    gradient_tol: the run ends once the best score is this share of the first.
    """

    L: float | None = None
    nu: float | None = None
    seed: int = 0
    gradient_tol: float = 1e-3

    name = "accmp"
    summary = "Accelerated matching pursuit: greedy and random steps; not sparse"
    supports = features_named("any loss", "ridge", "intercept")

    def __post_init__(self) -> None:
        require_number("L", self.L, above=0)
        require_number("nu", self.nu, above=0)
        require_count("seed", self.seed, at_least=0)
        require_number("gradient_tol", self.gradient_tol, at_least=0)

    def refusal(self, features: Features, loss: Loss) -> str | None:
        if self.L is None and loss.smoothness is None:
            return (
                f"needs a smoothness constant, which the {loss.name} loss lacks: "
                "give one, as in accmp:L=1000"
            )
        return super().refusal(features, loss)

    def start(self, problem: Problem) -> VectorIterate:
        return VectorIterate(problem, unscaled=problem.plain)

    def steps(self, iterate: VectorIterate) -> Iterator[Step]:
        design, units = iterate.problem.design, iterate.units
        smoothness, nu = self._constants(iterate.problem)
        penalty = 0.0 if iterate.penalty is None else iterate.penalty
        bounds = smoothness * units**2 + penalty
        curvature = float(bounds.max())
        first_score = float(np.abs(iterate.gradient()).max())
        if not first_score:
            return
        size = abs(iterate.objective) + first_score * (first_score / curvature)
        rng = np.random.default_rng(self.seed)
        guide, guide_image = iterate.coef.copy(), iterate.point.image.copy()
        beta, best, best_step = 0.0, iterate.objective, 0
        for step in count():
            if iterate.is_optimal():
                return
            alpha = (1 + math.sqrt(1 + 4 * curvature * nu * beta)) / (2 * curvature * nu)
            beta += alpha
            if step:  # the two points start together
                toward = guide - iterate.coef, guide_image - iterate.point.image
                iterate.move_to(iterate.along(*toward, alpha / beta))
            gradient = iterate.gradient()
            greedy, random = int(np.abs(gradient).argmax()), int(rng.integers(len(units)))
            greedy_atom, random_atom = design.atoms(np.array([greedy, random]))
            # An operator's norms are estimates, so an atom may be longer than was assumed.
            curvature = max(curvature, bounds[greedy] * inner(greedy_atom, greedy_atom))
            curvature = max(curvature, bounds[random] * inner(random_atom, random_atom))
            coef, change = iterate.coef.copy(), -gradient[greedy] / curvature
            coef[greedy] += change
            image = iterate.point.image + change * units[greedy] * greedy_atom
            iterate.move_to(iterate.at(coef, image))
            guide[random] -= alpha * gradient[random]
            guide_image -= alpha * gradient[random] * units[random] * random_atom
            if iterate.objective < best:
                best, best_step = iterate.objective, step
            rise, is_stuck = iterate.objective - best, step > 2 * best_step + PATIENCE
            if not rise <= (ROUNDING_BAND if is_stuck else BLOW_UP) * size:
                raise InputError(
                    f"The solver accmp diverges with L = {smoothness:g} and nu = {nu:g}. "
                    "Raise L or nu."
                )
            score = abs(gradient.item(greedy))
            yield "full", score
            if is_stuck or score <= self.gradient_tol * first_score:
                return

    def _constants(self, problem: Problem) -> tuple[float, float]:
        smoothness = self.L or problem.loss.smoothness
        assert smoothness is not None
        rank = problem.design.shape[1] if problem.model.ridge else min(problem.design.shape)
        return smoothness, self.nu or rank
