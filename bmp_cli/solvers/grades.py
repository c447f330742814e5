"""Gradient Descent with Sparsification (Garg and Khandekar, 2009)."""

from collections.abc import Iterator
from dataclasses import dataclass

from bmp_cli.core.iterates.vector import VectorIterate
from bmp_cli.core.validation import require_number
from bmp_cli.solvers.base import Step
from bmp_cli.solvers.thresholding import Thresholding, hard_thresholding


@dataclass(frozen=True)
class GraDeS(Thresholding):
    """Hard thresholding with the step 1 / gamma, halved wherever that would not descend."""

    gamma: float = 4 / 3

    name = "grades"
    summary = "Gradient Descent with Sparsification: a damped step, then k largest"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("gamma", self.gamma, above=0)

    def steps(self, iterate: VectorIterate) -> Iterator[Step]:
        return hard_thresholding(iterate, self.size(iterate.problem), 1 / self.gamma)
