"""Many signals that share one support."""

from dataclasses import replace

import numpy as np

from bmp_cli.core.losses import LeastSquares
from bmp_cli.core.operators.stacked import Stacked
from bmp_cli.core.problem.model import Groups
from bmp_cli.errors import InputError
from bmp_cli.run import Run
from bmp_cli.task import Signal, Task
from bmp_cli.task.result import Result
from bmp_cli.task.signals import Signals


def solve_jointly(task: Task, signals: Signals, run: Run) -> Result:
    from scipy import sparse

    count, whole = signals.count, signals.whole()
    shares_gram = isinstance(task.loss, LeastSquares) and signals.share_weights
    if shares_gram and task.plan.solver.fits_matrices and not task.nonnegative:
        result = task.solve(whole, run)
    else:
        result = _solve_stacked(task, whole, run)
    coef = sparse.csc_array(result.coef.reshape(-1, count))
    return replace(
        result,
        coef=coef,
        support=np.unique(coef.indices).astype(np.intp),
        n_atoms=int(coef.nnz),
        stop_counts={result.stop_reason: count},
        intercept=None if result.intercept is None else np.array(result.intercept),
        values=None,
        history=None,
        _dictionary=task.dictionary,
    )


def _solve_stacked(task: Task, whole: Signal, run: Run) -> Result:
    """As one long signal, in which the copies of each atom form a group."""
    if task.intercept:
        raise InputError(
            "`joint` with `intercept` needs least squares, the solver bmp or omp, the same "
            "`weights` for all signals, and no `nonnegative`."
        )
    count = whole.y.shape[1]
    labels = np.arange(task.operator.shape[1]) if task.groups is None else task.groups.labels
    dictionary, validation, test = (
        None if operator is None else Stacked(operator, count)
        for operator in (task.dictionary, task.validation, task.test)
    )
    stacked = replace(
        task,
        operator=Stacked(task.operator, count),
        dictionary=dictionary,
        validation=validation,
        test=test,
        groups=Groups(labels.repeat(count)),
    )
    weights, *others = (
        None if array is None else array.repeat(count) if array.ndim == 1 else array.ravel()
        for array in whole[1:]
    )
    return stacked.solve(Signal(whole.y.ravel(), weights, *others), run)
