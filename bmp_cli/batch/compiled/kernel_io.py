"""What goes into the compiled kernel and comes out; importing this does not load the compiler."""

import sys
from collections.abc import Callable
from contextlib import suppress
from threading import Thread
from typing import NamedTuple

import numpy as np

from bmp_cli.core.arrays import Array, Index
from bmp_cli.run import REPORT_INTERVAL, Run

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
    overshoot: int  # the size at which growth stops, before atoms are removed
    max_iter: int
    tied: float  # the constants of the general solver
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
    support: Index  # B x capacity, ascending
    values: Array


def is_kernel_loaded() -> bool:
    return "bmp_cli.batch.compiled.kernel" in sys.modules


def load_kernel(first_call: Callable[[], object], run: Run) -> None:
    """In a thread, so as to hold up neither the display nor Ctrl-C."""

    def load() -> None:
        with suppress(Exception):  # the batch will meet any fault again
            first_call()

    loader, phase = Thread(target=load), run.phase
    loader.start()
    run.begin("loading the kernel (10 s or so the first time)")
    while loader.is_alive() and not run.should_stop():
        loader.join(REPORT_INTERVAL)
    run.begin(phase)
