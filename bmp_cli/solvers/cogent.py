"""Conditional gradient with enhancement and truncation (Rao, Shah and Wright, 2015)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bmp_cli.core.arrays import Array
from bmp_cli.core.iterates.vector import VectorIterate
from bmp_cli.core.validation import require_count, require_number
from bmp_cli.errors import InputError
from bmp_cli.solvers.base import Step
from bmp_cli.solvers.l1 import (
    L1Solver,
    ProjectedGradient,
    project_weights,
    steepest_vertex,
    toward_vertex,
)

INNER_GAIN = 1e-3  # enhancement ends at a step that adds this share to the iteration's gain


@dataclass(frozen=True)
class CoGEnT(L1Solver):
    """A step toward the best vertex, gradient steps on the active atoms, then removals.

    eta: the share of an iteration's gain that removals may give back.
    inner_steps: the most gradient steps in an iteration.
    """

    eta: float = 0.5
    inner_steps: int = 10

    name = "cogent"
    summary = "Conditional gradient with enhancement and truncation, on the l1 ball"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("eta", self.eta, at_least=0)
        require_count("inner_steps", self.inner_steps, at_least=0)
        if self.eta >= 1:
            raise InputError(f"The eta of cogent must be less than 1, not {self.eta:g}.")

    def steps(self, iterate: VectorIterate) -> Iterator[Step]:
        descent = ProjectedGradient(iterate)
        while not self.has_converged(iterate):
            before = iterate.objective
            atom, sign = steepest_vertex(iterate.gradient())
            iterate.move_to(toward_vertex(iterate, atom, sign * self.bound)[0])
            self._enhance(iterate, descent, before)
            _truncate(iterate, ceiling=self.eta * before + (1 - self.eta) * iterate.objective)
            yield "full", self.gap(iterate)
            if not iterate.objective < before:
                return

    def _enhance(self, iterate: VectorIterate, descent: ProjectedGradient, before: float) -> None:
        atoms = iterate.support
        signs = np.sign(iterate.coef[atoms])

        def keeping_signs(values: Array) -> Array:
            projection: Array = signs * project_weights(signs * values, self.bound)
            return projection

        for _ in range(self.inner_steps):
            previous = iterate.objective
            descent.descend(atoms, iterate.gradient_on(atoms), keeping_signs)
            if previous - iterate.objective <= INNER_GAIN * abs(before - iterate.objective):
                return


def _truncate(iterate: VectorIterate, ceiling: float) -> None:
    """Remove the cheapest atom, for as long as the objective stays under `ceiling`."""
    while len(atoms := iterate.support) > 1:
        values = iterate.coef[atoms]
        costs = values * (0.5 * values * iterate.curvatures(atoms) - iterate.gradient_on(atoms))
        coef = iterate.coef.copy()
        coef[atoms[costs.argmin()]] = 0
        trial = iterate.at(coef)
        if not trial.objective <= ceiling:
            return
        iterate.move_to(trial)
