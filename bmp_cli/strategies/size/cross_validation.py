"""The held-out error of a pursuit at each size."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from bmp_cli.core.arrays import Array, Index
from bmp_cli.core.problem import Coefficients, Problem
from bmp_cli.run import Run
from bmp_cli.solvers import BMP
from bmp_cli.strategies.base import HeldOut
from bmp_cli.strategies.held_out import is_far_past, make_folds

SIZE_RATIO = 1.04  # between the sizes that are tried; the error is flat near its least
SIZES_AT_ONCE = 8  # evaluated together, so that their new columns are fetched in one pass


def held_out_curve(problem: Problem, largest_size: int, run: Run) -> tuple[Index, Array, HeldOut]:
    """The sizes that were tried, their errors, and what the folds say of the best."""
    run.begin("cross-validating")
    steps = np.arange(np.log(largest_size) / np.log(SIZE_RATIO))
    sizes = np.unique([0, *np.rint(SIZE_RATIO**steps), largest_size]).astype(np.intp)
    folds = make_folds(problem)
    paths = [_pursuit_path(fold.problem, sizes, run) for fold in folds]
    errors = np.empty(0)
    supports: list[tuple[Index, ...]] = []  # at each size, the atoms of each fold
    while len(errors) < len(sizes):
        batches = [list(islice(points, SIZES_AT_ONCE)) for points in paths]
        shares = [fold.errors(batch) for fold, batch in zip(folds, batches, strict=True)]
        supports += zip(*([point.support for point in batch] for batch in batches), strict=True)
        errors = np.concatenate([errors, np.sum(shares, axis=0)])
        if is_far_past(sizes[len(errors) - 1], sizes[errors.argmin()]) or run.should_stop():
            break
    held_out = HeldOut(float(errors.min()), float(errors[0]), supports[errors.argmin()])
    return sizes[: len(errors)], errors, held_out


def _pursuit_path(problem: Problem, sizes: Index, run: Run) -> Iterator[Coefficients]:
    solver = BMP()  # the fastest pursuit stands for all
    fit = solver.start(problem)
    steps = solver.steps(fit)
    for size in sizes.tolist():
        run.follow(fit, steps, size=size)
        if fit.n_atoms:
            fit.constrained_step()
        yield fit.coefficients()
