"""Least squares with far more samples than atoms is solved on a summary of its rows."""

import math
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from bmp_cli.core.arrays import Array
from bmp_cli.core.features import features_named
from bmp_cli.core.operators.dense import DenseOperator
from bmp_cli.core.problem.design import Design, Samples
from bmp_cli.core.problem.moments import Moments, Unsuitable
from bmp_cli.core.problem.rows import Rows
from bmp_cli.core.threads import blas_threads
from bmp_cli.run import Run
from bmp_cli.solvers import VAMP, Lasso, Pursuit
from bmp_cli.strategies.held_out import FOLDS
from bmp_cli.strategies.sample_weights import UNEVEN, distinct_weights, unevenness
from bmp_cli.task import Task
from bmp_cli.task.signals import Signal

SUPPORTS = features_named(
    "intercept",
    "ridge",
    "nonnegative",
    "groups",
    "complex",
    "weights",
    "own_weights",
    "sparsity",
    "noise",
    "tol",
    "max_iter",
    "max_time",
    "select",
    "refine",
    "prune",
    "validation",
    "test",
)
# With fewer samples than these, in all or for each row of the summary, it saves next to nothing.
FEWEST_SAMPLES, SAMPLES_PER_ROW = 4096, 12
# A Gram matrix costs each entry of A a product for every column, and a pursuit costs it about this
# many for its scans and for each atom that it takes.
SCANS_COST, ATOM_COST = 160, 12
LARGE_WORK = 1e9  # multiplications; fewer do not repay finding BLAS to limit its threads
USUAL_SIZE = 64  # atoms, where `sparsity` does not say; more summarises wider tables, often in vain


def summarised(task: Task, signal: Signal, run: Run) -> tuple[Design, Array] | None:
    """A small design and y with the same answers, if there are such and they repay their pass."""
    operator, (total, atoms) = task.operator, task.operator.shape
    if total < FEWEST_SAMPLES or not isinstance(operator, DenseOperator) or not _suits(task):
        return None
    rows, folds = Rows(total, signal.weights), FOLDS if _may_cross_validate(task) else 1
    if rows.count < max(FEWEST_SAMPLES, SAMPLES_PER_ROW * folds * (atoms + 2)):
        return None
    if task.plan.leaves_size_open and unevenness(rows) >= UNEVEN:
        return None  # such weights may have to be revised, row by row
    members = [rows.kept]
    if folds > 1:
        labels = rows.folds(folds)
        members = [np.flatnonzero(labels == fold) for fold in range(folds)]
    moments = Moments(operator.matrix, signal.y, signal.weights, run.should_stop)
    try:
        tables, weights = zip(*map(moments.summary, members), strict=True)
    except Unsuitable:  # the usual way names the fault, or ends the run
        return None
    table, sizes = np.concatenate(tables), [rows.count if m is None else len(m) for m in members]
    few = Rows(len(table), np.repeat(weights, atoms + 2), task.model.intercept, np.array(sizes))
    design = Design(DenseOperator(table[:, :-1], operator.name), few)
    is_open, units = task.plan.leaves_size_open, design.inverse_scales
    if is_open and distinct_weights(operator, rows, signal.y, units)[0] is not None:
        return None  # copied rows must count once, and a summary cannot tell them apart
    design.source = Samples(operator, rows, signal.y, math.ceil(moments.rows_read / rows.count))
    return design, table[:, -1].copy()


def blas_limit(task: Task) -> AbstractContextManager[None]:
    """A summary is too small for BLAS's threads, which would spin and slow those of the kernel."""
    total, atoms = task.operator.shape
    is_large = total * atoms**2 >= LARGE_WORK and total >= SAMPLES_PER_ROW * atoms
    is_native = isinstance(task.operator, DenseOperator) and task.dtype.kind != "c"
    return blas_threads(1) if is_large and is_native and _suits(task) else nullcontext()


def _suits(task: Task) -> bool:
    size = task.plan.stop.sparsity
    return (
        task.features <= SUPPORTS
        and isinstance(task.plan.solver, Pursuit | Lasso | VAMP)
        and task.operator.shape[1] <= SCANS_COST + ATOM_COST * (size or USUAL_SIZE)
    )


def _may_cross_validate(task: Task) -> bool:
    plan = task.plan
    is_lasso = isinstance(plan.solver, Lasso) and plan.solver.alpha is None
    return plan.leaves_size_open or plan.select == "cv" or (is_lasso and not plan.stop.has_goal)
