"""`solve`: from arrays and keywords to a Result."""

from functools import partial
from typing import Any

from bmp_cli.core.design import Design
from bmp_cli.core.losses import LeastSquares, as_loss
from bmp_cli.core.problem import Problem
from bmp_cli.core.validation import require_number
from bmp_cli.errors import InputError
from bmp_cli.inputs import (
    read_holdout,
    read_operators,
    read_samples,
    read_truth,
    require_usable_loss,
)
from bmp_cli.metrics import nmse
from bmp_cli.result import Result, describe
from bmp_cli.run import Callback, Run, Stop
from bmp_cli.selection import Plan
from bmp_cli.solvers import as_solver, require_support, supplied


def solve(
    A: Any,
    y: Any,
    *,
    dictionary: Any = None,
    weights: Any = None,
    truth: Any = None,
    A_val: Any = None,
    y_val: Any = None,
    A_test: Any = None,
    y_test: Any = None,
    loss: Any = "ls",
    intercept: bool = False,
    ridge: float | None = None,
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
    callback: Callback | None = None,
) -> Result:
    """Find coefficients c with few non-zeros that make loss(A D c, y) small."""
    stop = Stop(sparsity, noise, tol, max_iter, max_time)
    loss = as_loss(loss)
    for name, value in (("ridge", ridge), ("radius", radius)):
        require_number(name, value, at_least=0)
    solver = supplied(as_solver(solver), sparsity=sparsity, radius=radius)
    plan = Plan(solver, select, refine, prune)
    if plain and not (stop.has_goal or stop.has_cap or y_val is not None):
        raise InputError(
            "`plain` needs a stop: give `sparsity`, `noise`, `tol`, `max_iter` or `max_time`."
        )
    if not loss.has_residual and (noise is not None or tol is not None):
        raise InputError(
            f"The {loss.name} loss has no residual for `noise` or `tol` to bound. Use `sparsity`."
        )
    run = Run(stop, callback)
    y, rows = read_samples(y, weights, intercept)
    operator, atoms = read_operators(A, dictionary, len(y))
    for name, array in (("y", y), ("dictionary", atoms), ("A", operator)):
        if array is not None and array.dtype.kind == "c":
            raise InputError(f"`{name}` is complex, and only real data is supported.")
    training = rows.select(y)
    design = Design(operator, rows, rows.apply(y) if isinstance(loss, LeastSquares) else None)
    problem = Problem(design, loss.encode(y, "y", training), loss, atoms, ridge or 0.0, plain)
    require_usable_loss(problem)
    require_support(solver, problem)
    with run.paused():
        validation = read_holdout(A_val, y_val, "val", problem, training)
        test = read_holdout(A_test, y_test, "test", problem, training)
    if truth is not None:
        truth = read_truth(truth, problem.signal_length)
        run.track_nmse(partial(nmse, problem, truth))
    outcome = plan.answer(problem, run, validation)
    options = {
        "ridge": ridge,
        "intercept": intercept,
        "plain": plain,
        "select": select,
        "refine": refine,
        "prune": prune,
    }
    parameters = vars(stop) | vars(solver) | loss.parameters() | options
    return describe(problem, outcome, run, truth, test, solver.name, parameters)
