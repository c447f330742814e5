"""What goes into the compiled kernel and comes out; importing this does not load the compiler."""

from collections.abc import Callable
from contextlib import suppress
from threading import Thread
from typing import Any, NamedTuple

import numpy as np

from bmp_cli.core.arrays import Array, Index
from bmp_cli.run import REPORT_INTERVAL, Run

UNSOLVED, TARGET, SPARSITY, CONVERGED, MAX_ITER, SELECTED, EXACT = REASONS = range(7)
TILE = 32  # entries that are summed side by side: enough to hide the latency of each sum
KERNELS: dict[str, Any] = {}  # those that have been asked for, by variant


def tiled(rows: int, columns: int, dtype: Any, blank: Callable[..., Array] = np.zeros) -> Array:
    """A matrix with its rows padded to whole tiles. Each starts on a cache line, as vector loads
    that straddle two cost double."""
    width = -(-columns // TILE) * TILE
    buffer = blank(rows * width + 8, dtype)
    start = -buffer.ctypes.data % 64 // buffer.itemsize
    matrix = buffer[start : start + rows * width].reshape(rows, width)
    matrix[:, columns:] = 0
    return matrix


class Settings(NamedTuple):
    blends: bool  # BMP; or else OMP, which has no use for the next three
    eta: float
    kappa: float
    tau: float
    ridge: float
    sparsity: int
    overshoot: int  # the size at which growth stops, before atoms are removed
    max_iter: int
    tied: float  # the constants of the general solver
    rounding: float
    negligible: float


class Block(NamedTuple):
    """B signals. If they share their weights, `roots`, `constants` and `scales` have one row."""

    atoms: Array  # n x m
    samples: Array  # its conjugate transpose; empty if there is a Gram matrix
    gram: Array  # n x n, with the ridge term; empty if each signal makes the rows that it needs
    roots: Array  # of the weights
    constants: Array  # the intercept's column of norm 1, or zeros
    scales: Array  # the factors that give each weighted, centred atom norm 1
    targets: Array  # B x m: y, weighted and centred
    descents: Array  # B x n: each atom's product with the target; overwritten
    y_norms: Array
    bounds: Array  # on the residual norm; negative for none


class View(NamedTuple):
    """One signal of a block."""

    table: Array  # has the Gram row of each active atom, with the ridge term
    atoms: Array  # has each active atom
    samples: Array
    roots: Array
    constant: Array
    scales: Array
    target: Array
    descent: Array
    y_norm: float
    bound: float


class Rule(NamedTuple):
    """The choice of size, in tables by size."""

    samples: int
    stride: int
    window: int
    explained: float  # these six are the constants of `BestSubset`
    precise: float
    weak: float
    gap: float
    coherent: float
    very_coherent: float
    slopes: Array  # a size scores slope * log(share of y's energy that is left) + penalty
    penalties: Array
    noise_ratios: Array  # by size and further atoms: the most by which noise would cut the RSS
    lenient_ratios: Array  # the same for a fit that stands apart from the noise
    nearest: Array  # each atom's largest cosine with another


class Work(NamedTuple):
    """Scratch arrays for one signal. Those of `capacity` rows have one for each active atom."""

    atom: Index
    row: Index  # of `View.table` and `View.atoms`
    saved_atom: Index
    saved_row: Index
    held: Array  # with no Gram matrix, these two are `View.atoms` and `View.table`
    rows: Array
    upper: Array  # capacity x capacity: the transpose of a lower triangular M with M^H M = G^-1
    lower: Array  # the conjugate of M, so that both halves of a solve are sums of rows
    downdates: Array
    coef: Array
    saved_coef: Array
    trial: Array
    half: Array
    step: Array
    diagonal: Array
    rises: Array
    known: Index  # this and the rest go by sample
    residual: Array
    spare: Array

    @classmethod
    def of(cls, block: Block, capacity: int) -> "Work":
        atoms, samples, dtype = len(block.atoms), block.targets.shape[1], block.atoms.dtype
        held = 0 if len(block.gram) else capacity
        return cls._make(
            [
                *np.empty((4, capacity), np.intp),
                tiled(held, samples, dtype),
                tiled(held, atoms, dtype),
                *tiled(3 * capacity, capacity, dtype).reshape(3, capacity, -1),
                *tiled(5, capacity, dtype),
                *np.empty((2, capacity + 1)),
                np.empty(samples, np.intp),
                *tiled(2, samples, dtype),
            ]
        )


class Answers(NamedTuple):
    reasons: Index
    sizes: Index
    steps: Index
    squared_residuals: Array
    best_left: Array  # under a `Rule`, the best score of an atom that was removed
    support: Index  # B x capacity, ascending
    values: Array
    gains: Array  # under a `Rule`, each value's variance over the noise's

    @classmethod
    def of(cls, block: Block, capacity: int, has_rule: bool) -> "Answers":
        count = len(block.targets)
        return cls._make(
            [
                *np.empty((3, count), np.intp),
                *np.zeros((2, count)),
                np.empty((count, capacity), np.int32),
                np.empty((count, capacity), block.atoms.dtype),
                np.empty((count * has_rule, capacity)),
            ]
        )


def is_kernel_loaded(variant: str) -> bool:
    return variant in KERNELS and KERNELS[variant].dispatcher is not None


def load_kernel(variant: str, first_call: Callable[[], object], run: Run) -> None:
    """In a thread, so as to hold up neither the display nor Ctrl-C."""

    def load() -> None:
        with suppress(Exception):  # the batch will meet any fault again
            first_call()

    loader, phase = Thread(target=load), run.phase
    loader.start()
    run.begin("loading the kernel")
    while loader.is_alive() and not run.should_stop():
        loader.join(REPORT_INTERVAL)
        if variant in KERNELS and KERNELS[variant].is_compiling:
            run.begin("compiling the kernel, 5 to 10 s, for this first run only")
    run.begin(phase)
