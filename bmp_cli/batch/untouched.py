"""The answers for signals that a batch did not reach: their starting coefficients."""

from collections import Counter

import numpy as np

from bmp_cli.batch.codes import Codes, Tally
from bmp_cli.core.arrays import Array, squared
from bmp_cli.core.losses import LeastSquares
from bmp_cli.core.operators.base import blocks
from bmp_cli.run import StopReason
from bmp_cli.task import Signal, Task

PART_ENTRIES = 1 << 13  # temporaries this small are recycled, where larger ones fault in new pages


def untouched(task: Task, signals: Signal, reason: StopReason) -> Codes:
    y, init = signals.y, signals.init
    count = y.shape[1]
    codes = Codes.empty(count, Tally(count, reasons=Counter({reason: count})))
    tally = codes.tally
    weights = np.ones(len(y)) if signals.weights is None else signals.weights
    weights = np.broadcast_to(weights.reshape(len(y), -1), y.shape)
    energies = residuals = np.einsum("ij,ij->j", weights, squared(y))
    fitted = np.broadcast_to(0.0, y.shape)
    if init is not None and init.any():
        owners, codes.support = np.nonzero(init.T)
        codes.sizes, codes.values = np.bincount(owners, minlength=count), init.T[init.T != 0]
        tally.atoms, fitted = len(owners), task.operator.forward(init)
        residuals = np.einsum("ij,ij->j", weights, squared(y - fitted))
        if task.ridge:
            tally.objective = _ridge_term(task, signals, codes.support, owners, codes.values)
    tally.squared_residual = residuals.sum()
    if isinstance(task.loss, LeastSquares):
        tally.objective += tally.squared_residual / 2
    else:
        for part in blocks(count, len(y), PART_ENTRIES):
            tally.objective += task.loss.total(fitted[:, part], y[:, part], weights[:, part])
    if task.stop.has_target:
        bounds = task.stop.bounds(np.sqrt(energies), np.count_nonzero(weights, axis=0))
        tally.missed = int(np.sum(np.sqrt(residuals) > bounds))
    return codes


def _ridge_term(task: Task, signals: Signal, support: Array, owners: Array, values: Array) -> float:
    atoms, positions = np.unique(support, return_inverse=True)
    weights = np.ones(len(signals.y)) if signals.weights is None else signals.weights
    squares = squared(task.operator.dense_columns(atoms)) @ weights
    norms = squares[positions] if squares.ndim == 1 else squares[positions, owners]
    return (task.ridge or 0.0) / 2 * float(norms @ squared(values))
