"""CoSaMP (Needell and Tropp, 2009); for other losses, GraSP (Bahmani, Raj and Boufounos, 2013)."""

from collections.abc import Iterator
from dataclasses import dataclass

from bmp_cli.core.iterates.vector import VectorIterate
from bmp_cli.core.validation import require_count
from bmp_cli.solvers.base import Step
from bmp_cli.solvers.thresholding import Thresholding, best_score, keeping, top, widened_support


@dataclass(frozen=True)
class CoSaMP(Thresholding):
    """Fits the support and the 2k steepest atoms, and keeps the k largest as they are.

    patience: with noise it never settles, so it ends after this many steps without a new best.
    """

    patience: int = 10

    name = "cosamp"
    summary = "CoSaMP (GraSP for other losses): fit 2k more atoms, keep k largest"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("patience", self.patience)

    def steps(self, iterate: VectorIterate) -> Iterator[Step]:
        size = self.size(iterate.problem)
        best, idle, score = iterate.point, 0, 0.0
        tried: set[bytes] = set()
        while size and idle < self.patience and not iterate.is_optimal():
            atoms, score = widened_support(iterate, size, 2 * size), best_score(iterate)
            if not score or atoms.tobytes() in tried:  # the same atoms would start a cycle
                break
            tried.add(atoms.tobytes())
            wide = iterate.best_on(atoms, best.coef).coef
            iterate.move_to(iterate.at(keeping(wide, top(wide, size))))
            idle += 1
            if iterate.objective < best.objective:
                best, idle = iterate.point, 0
            yield "full", score
        if iterate.point is not best:
            iterate.move_to(best)
            yield "restore", score
