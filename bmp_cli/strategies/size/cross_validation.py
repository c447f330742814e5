"""The held-out error of a pursuit at each size."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from bmp_cli.core.arrays import Array, Index
from bmp_cli.core.problem import Coefficients, Problem
from bmp_cli.run import Run
from bmp_cli.solvers import BMP
from bmp_cli.strategies.held_out import PATIENCE_ATOMS, PATIENCE_RATIO, make_folds

SIZE_RATIO = 1.04  # between the sizes that are tried; the error is flat near its least
SIZES_AT_ONCE = 8  # evaluated together, so that their new columns are fetched in one pass


@dataclass(frozen=True)
class HeldOutCurve:
    sizes: Index
    errors: Array  # per unit of weight
    supports: list[tuple[Index, ...]]  # at each size, the atoms of each fold

    @property
    def best_size(self) -> int:
        return int(self.sizes[self.errors.argmin()])

    @property
    def best_error(self) -> float:
        return float(self.errors.min())

    @property
    def best_supports(self) -> tuple[Index, ...]:
        return self.supports[self.errors.argmin()]


class CrossValidation:
    def __init__(self, problem: Problem, largest_size: int, run: Run) -> None:
        self._folds, self._run = make_folds(problem), run
        steps = np.arange(np.log(largest_size) / np.log(SIZE_RATIO))
        self._sizes = np.unique([0, *np.rint(SIZE_RATIO**steps), largest_size]).astype(np.intp)

    @property
    def scans(self) -> int:
        return sum(fold.problem.design.scans for fold in self._folds)

    def curve(self) -> HeldOutCurve:
        paths = [_pursuit_path(fold.problem, self._sizes, self._run) for fold in self._folds]
        errors = np.empty(0)
        supports: list[tuple[Index, ...]] = []
        while True:
            count = min(SIZES_AT_ONCE, len(self._sizes) - len(errors))
            batches = [list(islice(points, count)) for points in paths]
            shares = [fold.errors(batch) for fold, batch in zip(self._folds, batches, strict=True)]
            supports += zip(*([point.support for point in batch] for batch in batches), strict=True)
            errors = np.concatenate([errors, np.sum(shares, axis=0)])
            curve = HeldOutCurve(self._sizes[: len(errors)], errors, supports)
            is_past_best = curve.sizes[-1] >= PATIENCE_RATIO * curve.best_size + PATIENCE_ATOMS
            if is_past_best or len(errors) == len(self._sizes) or self._run.should_stop():
                return curve


def _pursuit_path(problem: Problem, sizes: Index, run: Run) -> Iterator[Coefficients]:
    solver = BMP()  # the fastest pursuit stands for all
    fit = solver.start(problem)
    steps = solver.steps(fit)
    for size in sizes.tolist():
        run.follow(fit, steps, size=size)
        if fit.n_atoms:
            fit.constrained_step()
        yield fit.coefficients()
