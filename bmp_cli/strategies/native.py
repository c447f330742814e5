"""A pursuit for least squares on a matrix in memory, which the kernel runs in one call."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bmp_cli.core import kernel
from bmp_cli.core.arrays import Array
from bmp_cli.core.features import Features, features_named
from bmp_cli.core.iterates.snapshot import Refit
from bmp_cli.core.kernel import Answers, Clock, Figure, Settings, Trace
from bmp_cli.core.memory import ALWAYS_FITS, available_memory
from bmp_cli.core.operators import Operator
from bmp_cli.core.operators.dense import DenseOperator
from bmp_cli.core.operators.sparse import SparseOperator
from bmp_cli.core.problem import Coefficients, Problem
from bmp_cli.core.threads import available_threads
from bmp_cli.run import Run, Stop
from bmp_cli.solvers import BMP, AnySolver, Lasso
from bmp_cli.solvers.omp import OMP
from bmp_cli.strategies.base import CAPS, GOALS, LATER_STEPS, LEAST_SQUARES, Outcome, Plan

SUPPORTS = LEAST_SQUARES | GOALS | CAPS | LATER_STEPS
SUPPORTS |= features_named("ridge", "column_norms", "own_weights", "test", "select", "cv")
MOST_CONVERTED = 1 << 20  # entries; in a larger A, the Python solver's own time matters little
ONE_THREAD = 1 << 15  # entries; for a smaller A, counting the cores would be time lost
UNCACHED_BYTES = 1 << 25  # a scan of a larger A waits for memory
COPY_SHARE = 0.25  # of the free memory
_USUAL = BMP()


class Pursued(NamedTuple):
    """All that the kernel has found out about one signal."""

    answers: tuple[bytearray, ...]
    trace: Trace
    vectors: tuple[bytearray, ...]  # the residual, and the columns' norms, inverse scales and means
    constant_outside: float

    def columns(self, dtype: np.dtype[Any]) -> tuple[Array, Array, Array]:
        _, norms, inverse_scales, means = self.vectors
        return np.frombuffer(norms), np.frombuffer(inverse_scales), np.frombuffer(means, dtype)

    def outcome(self, problem: Problem, plan: Plan, run: Run) -> Outcome:
        """Once only, as it also completes the run's history."""
        (figures,), support, values, _, details = Answers.read(self.answers, problem.dtype)
        residual = np.frombuffer(self.vectors[0], problem.dtype)
        run.record_many(self.trace)
        point = Coefficients(support, values * problem.design.scales[support])
        fitted = problem.objective.weighted_y - problem.design.rows.select(residual)
        fit = Refit(problem, point, fitted)
        fit.objective, fit.best_left = figures[[Figure.OBJECTIVE, Figure.BEST_LEFT]].tolist()
        fit.inflations, fit.constant_outside = details[:, 0], self.constant_outside
        problem.design.scans += int(figures[Figure.SCANS])
        reason: Any = kernel.REASONS[int(figures[Figure.REASON])]
        return Outcome(fit, run.cut or reason, is_refit=plan.corrects)


def suits(solver: AnySolver, features: Features = frozenset()) -> bool:
    is_bmp = type(solver) is BMP and solver.oracle in kernel.ORACLES and solver.L is None
    return (is_bmp or type(solver) is OMP) and features <= SUPPORTS


def settings_for(
    solver: AnySolver,
    stop: Stop,
    intercept: bool,
    nonnegative: bool,
    ridge: float | None = None,
    size_rule: int = kernel.GIVEN,
) -> Settings:
    blend = solver if type(solver) is BMP else _USUAL
    sparsity = overshoot = math.inf if stop.sparsity is None else stop.sparsity
    if blend is solver and stop.sparsity is not None:
        overshoot = blend.overshoot(stop.sparsity)
    return Settings(
        kernel.SOLVERS.index(solver.name),
        kernel.ORACLES.index(blend.oracle),
        size_rule,
        blend.eta,
        blend.kappa,
        blend.tau,
        solver.alpha or 0.0 if type(solver) is Lasso else 0.0,
        ridge or 0.0,
        bool(intercept),
        bool(nonnegative),
        sparsity,
        overshoot,
        stop.max_iter or math.inf,
        -1.0 if stop.noise is None else stop.noise * stop.SAMPLES_PER_ROW**0.5,
        -1.0 if stop.tol is None else stop.tol,
    )


def is_readable(operator: Operator, dtype: np.dtype[Any]) -> bool:
    """Whether it is a dense matrix for signals of this type, or a matrix that is soon made one."""
    if isinstance(operator, DenseOperator) and operator.dtype == dtype:
        return True
    is_matrix = isinstance(operator, DenseOperator | SparseOperator) and not operator.is_fast
    return is_matrix and math.prod(operator.shape) <= MOST_CONVERTED


def as_matrix(operator: Operator, dtype: np.dtype[Any]) -> Array:
    """A dense operator's own matrix, with no copy if it has this type."""
    if isinstance(operator, DenseOperator):
        matrix = operator.matrix
    else:
        matrix = operator.dense_columns(np.arange(operator.shape[1])).T
        matrix = np.where(abs(matrix) <= operator.rounding, 0, matrix)
    return kernel.readable(matrix if operator.dtype == dtype else matrix.astype(dtype))


def pursue(
    matrix: Array,
    y: Array,
    weights: Array | None,
    settings: Settings,
    run: Run,
    threads: int | None = None,
) -> Pursued | None:
    """None, with no trace of the attempt, if the Python solver must do it."""
    threads = 1 if matrix.size < ONE_THREAD else available_threads(threads)
    tracks_nmse = run.history.nmse is not None
    clock = Clock(partial(_report, run), run.seconds, run.first_wait, tracks_nmse)
    weights = None if weights is None else kernel.readable(weights)
    arguments = matrix, kernel.readable(y), weights, settings, threads, _may_copy(matrix), clock
    found = kernel.native.pursue(*arguments)
    if found is None:
        run.forget_steps()
        return None
    return Pursued._make(found)


def _may_copy(matrix: Array) -> bool:
    """Whether scans should read a copy in 16 bits, which only proposes candidates."""
    if matrix.nbytes < UNCACHED_BYTES:
        return False
    return (size := 2 * matrix.size) <= ALWAYS_FITS or size <= COPY_SHARE * available_memory()


def _report(run: Run, trace: Trace, _: int) -> float:
    run.record_many(trace)
    return -1.0 if run.should_stop() else run.wait


def pursued_outcome(
    problem: Problem, plan: Plan, run: Run, size_rule: int = kernel.GIVEN
) -> Outcome | None:
    """For a problem that has its design already. None if the kernel cannot take it."""
    design, model, solver = problem.design, problem.model, plan.solver
    if not (run.is_fresh and suits(solver, problem.features | plan.features)):
        return None
    if not is_readable(design.operator, problem.dtype):
        return None
    options = model.intercept, model.nonnegative, model.ridge, size_rule
    settings = settings_for(solver, plan.stop, *options)
    if design.rows.stands_for is not None:  # the kernel would count a summary's rows as samples
        if size_rule != kernel.GIVEN:
            return None
        share = design.rows.samples / design.rows.count
        settings = settings._replace(noise=settings.noise * math.sqrt(share))
    matrix, y = as_matrix(design.operator, problem.dtype), problem.y.astype(problem.dtype)
    pursued = pursue(matrix, y, design.rows.weights, settings, run)
    return pursued and pursued.outcome(problem, plan, run)
