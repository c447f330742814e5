"""Fast Gradient Hard Thresholding Pursuit (Yuan, Li and Zhang, 2014)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from bmp_cli.core.iterates.vector import VectorIterate
from bmp_cli.solvers.base import Step
from bmp_cli.solvers.grahtp import GraHTP
from bmp_cli.solvers.thresholding import hard_thresholding


@dataclass(frozen=True)
class FastGraHTP(GraHTP):
    """GraHTP without the refit, which is iterative hard thresholding."""

    name: ClassVar[str] = "fast-grahtp"
    summary: ClassVar[str] = "GraHTP without the refit: iterative hard thresholding"

    def steps(self, iterate: VectorIterate) -> Iterator[Step]:
        return hard_thresholding(iterate, self.size(iterate.problem), self.step)
