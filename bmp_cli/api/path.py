"""`Result.path`, which is worked out only when it is asked for."""

import math
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from bmp_cli.api.frames import prepared
from bmp_cli.core.arrays import full_vector, support_of
from bmp_cli.core.problem import Iterate, Problem
from bmp_cli.core.threads import thread_limit
from bmp_cli.errors import InputError
from bmp_cli.run import Callback, Run, Stop
from bmp_cli.solvers import AnySolver, Lasso, Pursuit
from bmp_cli.strategies import Plan
from bmp_cli.strategies.lasso.path import LassoPath
from bmp_cli.strategies.size_path import fits_around
from bmp_cli.tables import needs_preparing
from bmp_cli.task.inputs import read_stop, read_task
from bmp_cli.task.result import Result

MOST_HELD = 1 << 20  # entries; a result keeps no larger A alive, lest a list of them fill memory
MOST_ENTRIES = 1 << 27  # of all rows, or 1 GB: more allows longer paths, and risks the memory
PATH_GAP = 1e-3  # for the Lasso; its objective is then within about the square of this
NOT_NEEDED = ("A", "A_val", "y_val", "A_test", "y_test", "truth", "init", "cv")
NOT_HELD = ("executor", "callback")


def require_path(solver: AnySolver, is_plain: bool, has_many_signals: bool) -> None:
    if has_many_signals or is_plain or not isinstance(solver, Pursuit | Lasso):
        raise InputError(
            "`path` is for one signal and the solver bmp, omp, gmp or lasso, without `plain`."
        )


class PathMaker:
    """Holds what is needed to state the problem again."""

    _A: Callable[[], Any] | None = None

    def __init__(self, keywords: dict[str, Any], shape: tuple[int, ...]) -> None:
        A = keywords["A"]
        self._keywords = keywords | dict.fromkeys(NOT_NEEDED + NOT_HELD)
        self._has_A = A is not None
        if math.prod(shape) > MOST_HELD:
            with suppress(TypeError):  # a spec or a list has no weak reference
                self._A = weakref.ref(A)
                return
        self._A = lambda: A

    def __getstate__(self) -> dict[str, Any]:
        """A pickled result holds none of the data."""
        return {"_A": None, "_has_A": True}

    def __call__(self, result: Result, callback: Callback | None = None) -> list[dict[str, Any]]:
        A = None if self._A is None else self._A()
        if A is None and self._has_A:
            raise InputError(
                "`path` needs `A`, which is gone. Keep a large `A` in a variable until you have "
                "read the path, and read it before you pickle or copy the result."
            )
        keywords = self._keywords | {"A": A}
        keywords = prepared(keywords).keywords if needs_preparing(keywords) else keywords
        task, signals = read_task(keywords, Run(read_stop(keywords)))
        require_path(task.plan.solver, task.plan.plain, False)
        run = Run(Stop(max_time=keywords["max_time"]), callback)
        signal, model = signals.whole(), task.model
        with thread_limit(keywords["threads"]):
            design = task.design(signal.weights)
            y = model.loss.encode(signal.y, "y", design.rows.select(signal.y))
            problem = Problem(design, y, model, task.dictionary, should_stop=run.should_stop)
            solver = task.plan.solver
            if isinstance(solver, Lasso):
                rows = _by_penalty(LassoPath(problem, run, solver), result)
            else:
                rows = _by_size(problem, task.plan, run, result)
        if run.cut == "interrupted":
            raise InputError("it was interrupted.")
        if run.cut:
            raise InputError("`max_time` ran out before the `path` was complete. Raise it.")
        return rows


def _by_size(problem: Problem, plan: Plan, run: Run, result: Result) -> list[dict[str, Any]]:
    selection, size = result.selection or {}, problem.model.size_of(result.support)
    scores = dict(zip(selection.get("sizes", ()), selection.get("scores", ()), strict=True))
    largest = max([size, *scores])
    _require_room(largest, result, "Give a smaller `sparsity`.")
    fits = fits_around(problem, plan, run, support_of(result.coef), largest)
    rows = {fit.size: _figures(problem, fit) for fit in fits}
    rows[size] = result.objective, result.intercept, result.coef
    return [_row(at, scores.get(at), *rows[at]) for at in sorted(rows)]


def _by_penalty(path: LassoPath, result: Result) -> list[dict[str, Any]]:
    """At those that were scored; else from that of no atom down to the answer's."""
    selection, problem = result.selection or {}, path.problem
    own = selection.get("alpha") or path.top_alpha
    alphas = selection.get("alphas") or path.down_to(own)
    scores = selection.get("scores") or [None] * len(alphas)
    _require_room(len(alphas), result, "Give a larger `alpha`.")
    rows = []
    for alpha, score in zip(alphas, scores, strict=True):
        if alpha == own and selection.get("shrunk"):
            size = problem.model.size_of(result.support)
            figures = result.objective, result.intercept, result.coef
        else:
            if alpha:
                path.solve(alpha, 0.0 if path.solver.gap_tol else PATH_GAP)
            size, figures = path.fit.size, _figures(problem, path.fit)
        rows.append({"alpha": alpha} | _row(size, score, *figures))
    return rows


def _require_room(rows: int, result: Result, mend: str) -> None:
    if rows * result.coef.size > MOST_ENTRIES:
        raise InputError(
            f"`path` would hold {rows:,} rows of {result.coef.size:,} coefficients, which is too "
            f"many. {mend}"
        )


def _row(size: int, score: Any, objective: float, intercept: Any, coef: Any) -> dict[str, Any]:
    fit = {"intercept": intercept, "coef": coef}
    return {"size": size, "objective": objective, "score": score} | fit


def _figures(problem: Problem, fit: Iterate) -> tuple[float, Any, Any]:
    """The objective, the intercept and all coefficients, in the user's units."""
    point, decode = fit.coefficients(), problem.loss.decode
    values, intercept = problem.in_user_units(point)
    return (
        problem.value(point, fit.fitted()),
        None if intercept is None else decode(np.asarray(intercept)).tolist(),
        full_vector(point.support, decode(values), problem.design.shape[1]),
    )
