"""`solve`: from arrays and keywords to a Result."""

from typing import Any

import numpy as np

from bmp_cli.batch.joint import solve_jointly
from bmp_cli.core.losses import as_loss
from bmp_cli.core.operators.known_norms import KnownNorms
from bmp_cli.core.problem.model import Groups
from bmp_cli.core.threads import thread_limit
from bmp_cli.core.validation import require_count, require_number
from bmp_cli.errors import InputError
from bmp_cli.run import Callback, Run, Stop
from bmp_cli.solvers import as_solver, supplied
from bmp_cli.strategies import Plan
from bmp_cli.task import Task
from bmp_cli.task.inputs import (
    read_holdout,
    read_operators,
    require_truth_length,
    require_usable_init,
)
from bmp_cli.task.result import Result
from bmp_cli.task.signals import Signals


def solve(
    A: Any,
    y: Any,
    *,
    dictionary: Any = None,
    column_norms: Any = None,
    weights: Any = None,
    truth: Any = None,
    A_val: Any = None,
    y_val: Any = None,
    A_test: Any = None,
    y_test: Any = None,
    init: Any = None,
    loss: Any = "ls",
    intercept: bool = False,
    ridge: float | None = None,
    nonnegative: bool = False,
    groups: Any = None,
    joint: bool = False,
    solver: Any = "bmp",
    radius: float | None = None,
    plain: bool = False,
    refine: bool = False,
    prune: float | None = None,
    sparsity: int | None = None,
    noise: float | None = None,
    tol: float | None = None,
    select: str = "auto",
    max_iter: int | None = None,
    max_time: float | None = None,
    threads: int | None = None,
    executor: Any = None,
    callback: Callback | None = None,
) -> Result:
    """Find coefficients c with few non-zeros that make loss(A D c, y) small."""
    stop = Stop(sparsity, noise, tol, max_iter, max_time)
    loss = as_loss(loss)
    for name, value in (("ridge", ridge), ("radius", radius)):
        require_number(name, value, at_least=0)
    require_count("threads", threads)
    solver = supplied(as_solver(solver), sparsity=sparsity, radius=radius)
    plan = Plan(solver, select, refine, prune)
    if plain and not (stop.has_goal or stop.has_cap or y_val is not None):
        raise InputError(
            "`plain` needs a stop: give `sparsity`, `noise`, `tol`, `max_iter` or `max_time`."
        )
    if not loss.has_residual and stop.has_target:
        raise InputError(
            f"The {loss.name} loss has no residual for `noise` or `tol` to bound. Use `sparsity`."
        )
    run = Run(stop, callback)
    signals = Signals.of(y, weights, truth=truth, y_val=y_val, y_test=y_test, init=init)
    operator, atoms = read_operators(A, dictionary, signals.y)
    if column_norms is not None:
        operator = KnownNorms(operator, column_norms)
    length = operator.shape[1] if atoms is None else atoms.shape[0]
    require_truth_length(signals.truth, length)
    dtype = np.result_type(operator.dtype, signals.y.dtype)
    require_usable_init(signals.init, operator.shape[1], dtype)
    with run.paused():
        validation = read_holdout(A_val, signals.y_val, "val", atoms, length, dtype)
        test = read_holdout(A_test, signals.y_test, "test", atoms, length, dtype)
    grouped = None if groups is None else Groups.of(groups, operator.shape[1])
    joint = joint and not signals.y.is_vector
    task = Task(
        operator,
        atoms,
        validation,
        test,
        loss,
        intercept,
        ridge,
        plain,
        plan,
        stop,
        nonnegative,
        grouped,
        joint,
    )
    task.check(dtype)
    with thread_limit(threads):
        if signals.y.is_vector:
            return task.solve(signals.whole(), run)
        if joint:
            return solve_jointly(task, signals, run)
        from bmp_cli.batch.separate import solve_many

        return solve_many(task, signals, run, executor)
