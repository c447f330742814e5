"""The design's singular values, and y along its singular vectors."""

from collections.abc import Callable

import numpy as np

from bmp_cli.core.arrays import EPS, Array, inner, scale_rows, squared
from bmp_cli.core.operators.base import BLOCK_ENTRIES, blocks, multiply
from bmp_cli.core.problem import Problem

# The shorter side, and the multiplications in a product. At both, a run takes about 20 s.
MOST_SIDE, MOST_COST = 2048, 1 << 25
QUICK_SIDE = 512  # up to this, the eigenvectors take under 0.1 s
SQUARES_HELD = 4  # the Gram matrix, its eigenvectors, and LAPACK's work space


def is_small_enough(problem: Problem) -> bool:
    design = problem.design
    return min(design.shape) <= MOST_SIDE and design.operator.cost <= MOST_COST


def fits_in_memory(problem: Problem) -> bool:
    """A must fit too: streaming it for each of a thousand products would take too long."""
    design = problem.design
    entries = max(SQUARES_HELD * min(design.shape) ** 2, design.operator.cost)
    return entries <= design.operator.working_entries


class Spectrum:
    """A = U diag(s) V', from the smaller Gram matrix. Only the smaller of U and V is held.

    y is scaled to a mean square of 1. A's columns have norm 1, except when a transform fills in
    gaps: an atom that the mask has nearly hidden is no larger for that.
    """

    def __init__(self, problem: Problem) -> None:
        self._design = design = problem.design
        if design.is_estimated is not None:
            design.make_exact(np.arange(design.shape[1]))
        self.atoms = np.flatnonzero(design.scales)  # the others can explain nothing
        is_transform = problem.has_no_sensing and design.operator.is_fast
        self.norms: Array = design.scales if is_transform else np.sign(design.scales)
        self.norms = self.norms / (self.norms.max() or 1.0)
        self.samples = design.rows.freedom
        self.unit = problem.y_norm / np.sqrt(max(1, self.samples))
        self._is_wide = design.shape[0] <= design.shape[1]
        eigenvalues, vectors = _eigenpairs(self._gram(problem), problem.should_stop)
        rounding = 16 * EPS * len(eigenvalues) * eigenvalues[-1]
        is_kept = eigenvalues > rounding
        self.eigenvalues: Array = eigenvalues[is_kept]  # s^2
        self._vectors = vectors[:, is_kept]
        self._inverse = self._vectors.conj().T
        self._roots = np.sqrt(self.eigenvalues)
        y = problem.objective.weighted_y / (self.unit or 1.0)
        if self._is_wide:
            self.y = multiply(self._inverse, y)
        else:
            self.y = multiply(self._inverse, self._correlate(y)) / self._roots
        self.null_energy = max(0.0, inner(y, y) - inner(self.y, self.y))  # of y, outside A's range
        self.nullity = max(0, self.samples - len(self.eigenvalues))  # the dimensions that hold it
        self.null_energy *= bool(self.nullity)

    def mean_square(self) -> float:
        """Of the coefficients, if y had no noise. No one singular value can sway it."""
        damped = self.eigenvalues + np.median(self.eigenvalues)
        return float(np.sum(squared(self.y) / damped) / np.sum(self.eigenvalues / damped))

    def forward(self, values: Array) -> Array:
        """U' A times the values of `atoms`."""
        coef = np.zeros(self._design.shape[1], values.dtype)
        coef[self.atoms] = values
        if self._is_wide:
            return multiply(self._inverse, self._combine(coef))
        image: Array = self._roots * multiply(self._inverse, coef)
        return image

    def adjoint(self, values: Array) -> Array:
        if self._is_wide:
            return self._correlate(multiply(self._vectors, values))[self.atoms]
        return multiply(self._vectors, self._roots * values)[self.atoms]

    def _combine(self, coef: Array) -> Array:
        return self._design.forward(scale_rows(self.norms, coef))

    def _correlate(self, values: Array) -> Array:
        return scale_rows(self.norms, self._design.adjoint(values))

    def _gram(self, problem: Problem) -> Array:
        """By products, so that A is not copied. It is 0 if time runs out."""
        design, side = self._design, min(self._design.shape)
        gram = np.zeros((side, side), design.operator.dtype)
        entries = min(BLOCK_ENTRIES, design.operator.working_entries // SQUARES_HELD)
        for part in blocks(side, max(design.rows.total, design.shape[1]), entries):
            if problem.should_stop():
                return np.zeros_like(gram)
            basis = np.eye(side, part.stop - part.start, -part.start)
            if self._is_wide:
                gram[:, part] = self._combine(self._correlate(basis))
            else:
                gram[:, part] = self._correlate(self._combine(basis))
        return gram


def _eigenpairs(gram: Array, should_stop: Callable[[], bool]) -> tuple[Array, Array]:
    """All 0 if time runs out. LAPACK cannot be interrupted, so it is left to end in its thread."""
    if len(gram) <= QUICK_SIDE:
        return np.linalg.eigh(gram)
    from concurrent.futures import ThreadPoolExecutor, wait

    pool = ThreadPoolExecutor(1)
    work = None if should_stop() else pool.submit(np.linalg.eigh, gram)
    pool.shutdown(wait=False)
    while work and not should_stop():
        if wait([work], timeout=0.02).done:  # the longest that an interrupt waits
            return work.result()
    return np.zeros(len(gram)), gram
