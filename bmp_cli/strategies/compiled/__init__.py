"""BMP's run to a goal in compiled code, once this process has taken enough steps to repay that."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from bmp_cli.core.arrays import Array
from bmp_cli.core.compiled import can_compile, read_only
from bmp_cli.core.iterates import LeastSquaresFit
from bmp_cli.core.iterates.columns import capacity_for
from bmp_cli.core.operators.dense import SMALL, DenseOperator
from bmp_cli.core.problem import Problem
from bmp_cli.core.problem.design import Design
from bmp_cli.run import Run
from bmp_cli.solvers import BMP
from bmp_cli.solvers.oracle import block_size, least_block
from bmp_cli.strategies.base import Plan
from bmp_cli.strategies.compiled.state import (
    DONE,
    FETCH,
    GIVE_UP,
    KINDS,
    MULTIPLY,
    SCAN,
    Work,
    new_state,
)

SUPPORTS = frozenset(
    {
        "intercept",
        "weights",
        "dictionary",
        "sparsity",
        "noise",
        "tol",
        "max_time",
        "refine",
        "prune",
    }
)
# In seconds: loading Numba, and what compiled code saves on a step and on each entry of A.
LOAD_TIME, STEP_SAVING, ENTRY_SAVING = 0.5, 2.5e-5, 5e-10


class Loading:
    seconds_lost = 0.0  # by this process, on runs that could have been compiled
    is_done = False


def count_interpreted(problem: Problem, run: Run) -> None:
    Loading.seconds_lost += STEP_SAVING * len(run.history.step)
    Loading.seconds_lost += ENTRY_SAVING * problem.design.operator.cost


def suits(problem: Problem, plan: Plan, run: Run) -> bool:
    solver = plan.solver
    return (
        type(solver) is BMP
        and (solver.oracle, solver.L) == ("best", None)
        and problem.features | plan.features <= SUPPORTS
        and isinstance(problem.design.operator, DenseOperator)
        and run.is_fresh
    )


def pursue(
    problem: Problem, plan: Plan, run: Run, size: float, bound: float | None
) -> tuple[LeastSquaresFit, int] | None:
    """The corrected fit, and the size that the run had reached before its correction.

    None, with no trace of the attempt, if the interpreter is to do it.
    """
    may_load = Loading.seconds_lost >= LOAD_TIME and plan.stop.max_time is None
    if not (Loading.is_done or may_load) or (advance := _kernel()) is None:
        return None
    if plan.stop.max_time is None:
        assert isinstance(problem.design.operator, DenseOperator)
        problem.design.operator.load_fused_sums()
    design_before = dict(vars(problem.design))
    found = _drive(advance, problem, plan, run, size, -1.0 if bound is None else bound)
    Loading.is_done = True
    if found is None:
        vars(problem.design).update(design_before)
        run.forget_steps()
    return found


@cache
def _kernel() -> Callable[..., Any] | None:
    if not can_compile():
        return None
    from bmp_cli.strategies.compiled.kernel import advance

    return advance


def _table(design: Design) -> Array:
    """The weighted and centred rows, if they need no copy or only a small one; else no rows."""
    operator, table = design.operator, np.empty((0, 0))
    if type(operator) is DenseOperator and not design.has_tiny_columns:
        is_as_given = design.rows.weights is None and design.rows.constant is None
        if operator.cost <= SMALL or (is_as_given and operator.can_fuse):
            table = np.ascontiguousarray(design.rows.apply(operator.matrix))
    return read_only(table if table.flags.aligned else table.copy())


def _drive(
    advance: Callable[..., Any], problem: Problem, plan: Plan, run: Run, size: float, bound: float
) -> tuple[LeastSquaresFit, int] | None:
    design, solver, fit = problem.design, plan.solver, LeastSquaresFit(problem)
    assert isinstance(solver, BMP)
    count, sparsity, least = design.shape[1], plan.stop.sparsity, least_block(problem)
    state = new_state(
        *(solver.eta, solver.kappa, solver.tau, size, bound),
        *(problem.y_size, -1.0, fit.objective, fit.objective),
        sparsity=count if sparsity is None else min(count, sparsity),
        least_block=least,
    )
    # Room that is never written to costs nothing, while more of it later costs a copy.
    expected = 4 * least if size == math.inf else int(min(size, *design.shape))
    work = Work.of(problem, min(count, expected + 2 * block_size(0, expected, least)))
    table, products = _table(design), np.empty(count)
    while True:
        began = run.seconds
        request, entered, held, slots, steps = advance(state, work, table, products)
        if request == GIVE_UP:
            return None
        if steps:
            kinds, objectives, gaps, sizes = work.log[:steps].T.tolist()
            names = [KINDS[int(kind)] for kind in kinds]
            run.record_many(names, objectives, gaps, list(map(int, sizes)), began)
            if run.should_stop():
                state["is_cut"] = True
                if request != DONE:
                    continue
        if request == SCAN:
            rough = fit.rough_products(work.residual)
            state["is_rough"] = rough is not None
            products = design.adjoint(work.residual) if rough is None else rough
        elif request in (FETCH, MULTIPLY):
            if slots > len(work.atoms):
                work = work.enlarged(min(count, capacity_for(slots)), held)
            fresh = work.atoms[held:slots]
            if request == FETCH:
                design.atoms(work.column_of[held:slots], out=fresh)
            work.gram[held:slots, :slots] = (work.atoms[:slots] @ fresh.T).T
        elif request == DONE:
            design.scans += state["scans"].item()
            active = work.is_active[:entered].nonzero()[0]
            gram, factor = work.gram[:slots, :slots], work.factor[: len(active), :slots]
            fit.working.adopt(work.column_of[:slots], work.atoms[:slots], gram, factor, active)
            fit.adopt(work.coef[:slots], work.descent[:slots], work.residual)
            return fit, entered
