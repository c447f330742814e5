"""Blocks of signals in the kernel, and the tally of what it finds."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bmp_cli.batch.codes import Codes, Tally
from bmp_cli.core import kernel
from bmp_cli.core.arrays import Array, Index, squared
from bmp_cli.core.features import features_named
from bmp_cli.core.iterates.conjugate import FEWEST_SAMPLES
from bmp_cli.core.kernel import Answers, Clock, Figure, Settings
from bmp_cli.core.threads import available_threads
from bmp_cli.notes import Kind
from bmp_cli.solvers import BMP, Lasso
from bmp_cli.strategies import native, trust
from bmp_cli.task import Task
from bmp_cli.task.signals import Signal

SUPPORTS = native.SUPPORTS - features_named("refine", "prune", "test", "select", "cv")
MOST_ENTRIES = 1 << 23  # of an operator that is made into a matrix, which then takes 64 MB
MOST_IN_GRAM = 4096  # atoms; their Gram matrix takes 128 MB
# With no Gram matrix, each atom that enters costs a scan. In a larger A, lazy scans cost less.
MOST_SCANNED = 1 << 20
GRAM_SPEED = 16  # a Gram matrix takes as long as a scan for this many of its atoms
# With fewer signals and no stop, each gets the time for all that the automatic mode can do.
MANY_SIGNALS = 16
# A signal is lost if it leaves this many times the usual noise. If over MOST_LOST are, there is no
# usual noise. The general solver takes a thousand times as long, which limits it to MOST_LEFT.
LOST, MOST_LOST, MOST_LEFT = 3.0, 0.1, 1 / 2000


def suits_kernel(task: Task, count: int) -> bool:
    solver, operator = task.plan.solver, task.operator
    if not task.features <= SUPPORTS:
        return False
    if isinstance(solver, Lasso):
        is_able = solver.alpha is not None and task.dtype.kind != "c"
        return is_able and task.plan.stop.max_iter is None
    if task.plan.leaves_size_open:  # orthonormal and long operators have strategies of their own
        is_long = operator.is_fast and operator.shape[0] >= FEWEST_SAMPLES
        if count < MANY_SIGNALS or operator.is_orthonormal or is_long:
            return False
    return native.suits(solver)


def with_batch_oracle(task: Task) -> Task:
    """Where every atom can be at hand, none need be a mere candidate. Storage has no say."""
    solver, (samples, atoms) = task.plan.solver, task.operator.shape
    is_small = _may_share_gram(task) or samples * atoms <= MOST_SCANNED
    if not (isinstance(solver, BMP) and solver.oracle == "best" and is_small):
        return task
    return replace(task, plan=replace(task.plan, solver=replace(solver, oracle="gain")))


def can_hold(task: Task) -> bool:
    """Whether the task's operator is a matrix that the kernel can read, or can be made into one."""
    operator, entries = task.operator, task.operator.shape[0] * task.operator.shape[1]
    if native.is_readable(operator, task.dtype):
        return True
    most = MOST_ENTRIES if _may_share_gram(task) else MOST_SCANNED
    return operator.knows_norms and entries <= min(most, operator.working_entries)


def _may_share_gram(task: Task) -> bool:
    samples, atoms = task.operator.shape
    return atoms <= MOST_IN_GRAM and samples * atoms <= MOST_ENTRIES and not task.has_own_weights


class NativeCoder:
    def __init__(self, task: Task, weights: Array | None, count: int) -> None:
        """`weights` are those that all `count` signals share."""
        self._task, operator, model, plan = task, task.operator, task.model, task.plan
        self._matrix = native.as_matrix(operator, task.dtype)
        if task.has_own_weights and self._matrix.size <= MOST_SCANNED:
            self._matrix = np.ascontiguousarray(self._matrix)  # a scan then skips masked rows
        rule = kernel.CHOOSE if plan.leaves_size_open else kernel.GIVEN
        options = model.intercept, model.nonnegative, model.ridge, rule
        self._settings = native.settings_for(plan.solver, plan.stop, *options)
        self._count, self._weights = count, None if weights is None else kernel.readable(weights)
        self._sources: dict[bool, Any] = {}  # by whether the Gram matrix is in single precision

    def code(self, signals: Signal, clock: Clock) -> tuple[Codes, Index]:
        """The block's codes, and the columns that are left for the general solver.

        A Gram matrix in single precision halves a pursuit's time, and is enough to choose atoms
        that are not much alike. Their values are exact all the same.
        """
        y, task = kernel.readable(signals.y.astype(self._task.dtype, copy=False)), self._task
        weights = None if signals.weights is None else kernel.readable(signals.weights)
        is_single = task.dtype.kind != "c" and not isinstance(task.plan.solver, Lasso)

        def coded(source: Any, chosen: Index | slice, settings: Settings) -> Answers:
            own = weights[:, chosen] if weights is not None and weights.ndim == 2 else weights
            arguments = source, y[:, chosen], own, settings, available_threads(), clock
            return Answers.read(kernel.native.code(*arguments), y.dtype)

        source, settings = self._source(is_single, self._count), self._settings
        answers = coded(source, slice(None), settings)
        if len(left := answers.unsolved) and is_single and source is not self._matrix:
            source = self._source(False, len(left) * self._count // y.shape[1])
            answers = answers.updated(left, coded(source, left, settings))
        if task.plan.leaves_size_open:
            answers = _with_shared_noise(
                answers, lambda lost, noise: coded(source, lost, settings._replace(noise=noise))
            )
        parts = answers.sizes, answers.support, answers.values, answers.intercepts
        return Codes(*parts, self._tally(answers)), answers.unsolved

    def _source(self, is_single: bool, count: int) -> Any:
        """The atoms with their Gram matrix, if this many signals repay that; else the matrix."""
        task, solver = self._task, self._task.plan.solver
        (samples, atoms), threads = task.operator.shape, available_threads()
        is_lazy = isinstance(solver, BMP) and solver.oracle == "best"
        is_repaid = count * (task.plan.stop.sparsity or samples // 8 + 1) * GRAM_SPEED >= atoms
        fits = _may_share_gram(task) and atoms**2 <= task.operator.working_entries
        if is_single not in self._sources and fits and is_repaid and not is_lazy:
            arguments = self._matrix, self._weights, self._settings, threads, is_single
            self._sources[is_single] = kernel.native.prepare(*arguments)
        return self._sources.get(is_single) or self._matrix

    def _tally(self, answers: Answers) -> Tally:
        figures, plan = answers.figures, self._task.plan
        counts = np.bincount(figures[:, Figure.REASON].astype(np.intp)).tolist()
        reasons = +Counter(dict(zip(kernel.REASONS[1:], counts[1:], strict=False)))
        totals, solved = np.einsum("ij->j", figures).tolist(), reasons.total()
        is_missed = np.sqrt(figures[:, Figure.SQUARED_RESIDUAL]) > figures[:, Figure.BOUND]
        tally = Tally(
            signals=solved,
            objective=totals[Figure.OBJECTIVE],
            squared_residual=totals[Figure.SQUARED_RESIDUAL],
            iterations=int(totals[Figure.STEPS]),
            scans=int(totals[Figure.SCANS]),
            missed=int(is_missed.sum()) if plan.stop.has_target else 0,
        )
        if isinstance(plan.solver, Lasso):
            tally.shrunk, tally.rules = solved, +Counter(alpha=solved)
        elif plan.leaves_size_open:
            exact = reasons.pop("exact fit", 0)
            tally.rules = +Counter({"ebic-r": solved - exact, "exact fit": exact})
            reasons["selected"] += exact
            self._assess(answers, tally)
        tally.reasons = +reasons
        return tally

    def _assess(self, answers: Answers, tally: Tally) -> None:
        """No other method is tried on a signal whose size is in doubt, so the batch says so."""
        model, figures, (inflations, scales) = self._task.model, answers.figures, answers.details.T
        reasons, sizes = figures[:, Figure.REASON], answers.sizes
        errors, used = np.ones(len(sizes)), figures[sizes > 0]
        errors[sizes > 0] = trust.refit_errors(
            trust.Refits(
                sizes[sizes > 0],
                used[:, Figure.SAMPLES] - model.intercept,
                used[:, Figure.SQUARED_RESIDUAL],
                used[:, Figure.BEST_LEFT],
                squared(answers.values * scales),
                inflations,
                scales**-2,
            ),
            self._task.operator.shape[1],
            self._task.dtype.kind == "c",
            model.ridge or 0.0,
        )
        errors[reasons == kernel.REASONS.index("exact fit")] = 0
        errors = np.nan_to_num(errors[reasons != 0], nan=1.0)
        tally.sums = {"predicted_error": errors.sum(), "predictions": len(errors)}
        if doubts := int(np.sum(errors > trust.HIGH_ERROR)):
            tally.notes[Kind.SIZE_IN_DOUBT] = doubts, Kind.SIZE_IN_DOUBT.note()


def _with_shared_noise(answers: Answers, pursue: Callable[[Index, float], Answers]) -> Answers:
    """Where nearly all signals leave the same noise, the pursuit has lost its way on the others.

    They are pursued down to that level. If very few are still lost, the general solver gets them.
    """
    level = float(np.median(levels := _noise_levels(answers)))
    if not 0 < len(lost := np.flatnonzero(levels > LOST * level)) <= MOST_LOST * len(levels):
        return answers
    answers = answers.updated(lost, pursue(lost, level))
    lost = np.flatnonzero(_noise_levels(answers) > LOST * level)
    return answers.without(lost) if len(lost) <= MOST_LEFT * len(levels) else answers


def _noise_levels(answers: Answers) -> Array:
    figures = answers.figures.T
    freedom = np.maximum(1, figures[Figure.SAMPLES] - figures[Figure.SIZE])
    is_exact = figures[Figure.REASON] == kernel.REASONS.index("exact fit")
    return np.where(is_exact, 0, np.sqrt(figures[Figure.SQUARED_RESIDUAL] / freedom))
