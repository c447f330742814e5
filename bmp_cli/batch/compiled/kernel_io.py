"""What goes into the compiled kernel and comes out; importing this does not load the compiler."""

from typing import NamedTuple

import numpy as np

from bmp_cli.core.arrays import Array, Index

UNSOLVED, TARGET, SPARSITY, CONVERGED, MAX_ITER = range(5)


def aligned(rows: int, columns: int) -> Array:
    """An empty matrix that starts on a cache line; vector loads that straddle two cost double."""
    buffer = np.empty(rows * columns + 8)
    start = -buffer.ctypes.data % 64 // 8
    return buffer[start : start + rows * columns].reshape(rows, columns)


class Settings(NamedTuple):
    eta: float
    kappa: float
    tau: float
    sparsity: int
    reach: int  # the size at which growth stops, before atoms are removed
    max_iter: int
    tied: float  # the constants of the readable solver
    rounding: float
    negligible: float


class Block(NamedTuple):
    """B signals. If they share their weights, `roots`, `constants` and `scales` have one row."""

    atoms: Array  # n x m
    samples: Array  # the same, m x n
    gram: Array  # n x n, or with no rows where each signal has its own
    roots: Array  # of the weights
    constants: Array  # the intercept's column of norm 1, or zeros
    scales: Array  # the factors that give each weighted, centred atom norm 1
    targets: Array  # B x m: y, weighted and centred
    descents: Array  # B x n: each atom's product with the target; overwritten
    y_norms: Array
    bounds: Array  # on the residual norm; negative for none


class Answers(NamedTuple):
    reasons: Index
    sizes: Index
    steps: Index
    squared_residuals: Array
    support: Index  # B x room, ascending
    values: Array
