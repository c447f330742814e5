"""`solve`: from arrays and keywords to a Result."""

from functools import partial
from typing import Any

from bmp_cli.core.design import Design
from bmp_cli.core.losses import as_loss
from bmp_cli.core.problem import Problem
from bmp_cli.core.rows import Rows
from bmp_cli.core.validation import require_number
from bmp_cli.errors import InputError
from bmp_cli.inputs import read_operators, read_truth, read_y
from bmp_cli.metrics import nmse
from bmp_cli.result import Result, describe
from bmp_cli.run import Callback, Run, Stop
from bmp_cli.selection import find_answer
from bmp_cli.solvers import as_solver


def solve(
    A: Any,
    y: Any,
    *,
    dictionary: Any = None,
    truth: Any = None,
    loss: Any = "ls",
    solver: Any = "bmp",
    plain: bool = False,
    prune: float | None = None,
    sparsity: int | None = None,
    noise: float | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callback | None = None,
) -> Result:
    """Find coefficients c with few non-zeros that make loss(A D c, y) small."""
    stop = Stop(sparsity, noise, tol, max_iter, max_time)
    solver, loss = as_solver(solver), as_loss(loss)
    require_number("prune", prune, at_least=0)
    if plain and not (stop.has_goal or stop.has_cap):
        raise InputError(
            "`plain` needs a stop: give `sparsity`, `noise`, `tol`, `max_iter` or `max_time`."
        )
    run = Run(stop, callback)
    y = read_y(y)
    operator, atoms = read_operators(A, dictionary, len(y))
    for name, array in (("y", y), ("dictionary", atoms), ("A", operator)):
        if array is not None and array.dtype.kind == "c":
            raise InputError(f"`{name}` is complex, and only real data is supported.")
    if truth is not None:
        truth = read_truth(truth, atoms.shape[0] if atoms else operator.shape[1])
    problem = Problem(Design(operator, Rows(len(y)), y), y, loss, atoms, plain=plain)
    if truth is not None:
        run.track_nmse(partial(nmse, problem, truth))
    outcome = find_answer(problem, solver, run, prune)
    parameters = {**vars(solver), **vars(stop), "plain": plain, "prune": prune}
    return describe(problem, outcome, run, truth, solver.name, parameters)
