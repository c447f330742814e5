"""The points that solvers move: a pursuit's `Fit`, a `VectorIterate`, and a fixed `Snapshot`."""

import numpy as np

from bmp_cli.core.arrays import Index
from bmp_cli.core.iterates.fit import Fit
from bmp_cli.core.iterates.least_squares import LeastSquaresFit
from bmp_cli.core.iterates.smooth import SmoothFit
from bmp_cli.core.iterates.snapshot import Snapshot
from bmp_cli.core.problem import Coefficients, Problem

__all__ = ["Fit", "LeastSquaresFit", "SmoothFit", "Snapshot", "fitted_on", "new_fit", "refitted"]


def new_fit(problem: Problem) -> Fit:
    """A fit with no atoms, of the kind that is fastest for the problem's loss."""
    return LeastSquaresFit(problem) if problem.objective.is_quadratic else SmoothFit(problem)


def refitted(problem: Problem, start: Coefficients) -> Fit:
    """The best fit on the atoms of `start`, less any that depend on the others."""
    fit = new_fit(problem)
    fit.load(start)
    fit.refit()
    return fit


def fitted_on(problem: Problem, support: Index) -> Fit:
    zeros = np.zeros((len(support), *problem.y.shape[1:]), problem.dtype)
    return refitted(problem, Coefficients(support, zeros))
