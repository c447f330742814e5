"""`Result.path`: a fit at every size or penalty, worked out only when it is asked for."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bmp_cli.core.arrays import Index, full_vector, support_of
from bmp_cli.core.iterates import Fit, fitted_on, refitted
from bmp_cli.core.problem import Iterate, Problem
from bmp_cli.errors import InputError
from bmp_cli.run import Run
from bmp_cli.solvers import AnySolver, Lasso, Pursuit
from bmp_cli.solvers.omp import OMP
from bmp_cli.strategies.base import Outcome, Plan
from bmp_cli.strategies.elimination import eliminate_to
from bmp_cli.strategies.lasso.path import LassoPath
from bmp_cli.strategies.refine import refined
from bmp_cli.strategies.separation import lift_prior, with_prior
from bmp_cli.task.result import Result

MOST_ENTRIES = 1 << 27  # of all rows, or 1 GB: more allows longer paths, and risks the memory
PATH_GAP = 1e-3  # for the Lasso; its objective is then within about the square of this


def require_path(solver: AnySolver, is_plain: bool, has_many_signals: bool) -> None:
    if has_many_signals or is_plain or not isinstance(solver, Pursuit | Lasso):
        raise InputError(
            "`path` is for one signal and the solver bmp, omp, gmp or lasso, without `plain`."
        )


def path_of(problem: Problem, plan: Plan, run: Run, result: Result) -> list[dict[str, Any]]:
    require_path(plan.solver, plan.plain, False)
    if isinstance(plan.solver, Lasso):
        return _by_penalty(LassoPath(problem, run, plan.solver), result)
    return _by_size(problem, plan, run, result)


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


def fits_around(
    problem: Problem, plan: Plan, run: Run, support: Index, largest: int
) -> Iterator[Iterate]:
    """Down from `support` by elimination, then up from it. Each must be read before the next."""
    run.begin("tracing the path")
    guarded = with_prior(problem)

    def finished(fit: Fit) -> Iterate:
        if plan.refine or guarded.prior:  # these would move the fit that the walk goes on from
            fit = refitted(guarded, fit.coefficients())
        if plan.refine:
            fit = refined(fit, fit.size, run)
        return lift_prior(problem, plan, run, Outcome(fit, "sparsity", is_refit=True)).iterate

    fit = fitted_on(guarded, support)
    while fit.size and not run.should_stop():
        eliminate_to(fit, fit.size - 1)
        yield finished(fit)
    fit = fitted_on(guarded, support)
    steps = OMP().steps(fit)
    while fit.size < largest and run.follow(fit, steps, size=fit.size + 1) == "sparsity":
        yield finished(fit)
