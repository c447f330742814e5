"""The work on one block of signals, in a form that can be sent to another process."""

from collections import Counter
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bmp_cli.batch.codes import Codes, Tally
from bmp_cli.batch.native import NativeCoder
from bmp_cli.core.arrays import Array, squared
from bmp_cli.core.kernel import POLL_SECONDS, Clock, Trace
from bmp_cli.core.losses import LeastSquares, ResidualLoss
from bmp_cli.core.operators.base import Operator, blocks
from bmp_cli.core.problem.design import Design
from bmp_cli.errors import InputError
from bmp_cli.notes import Kind
from bmp_cli.run import Run, StopReason
from bmp_cli.task import Task
from bmp_cli.task.answer import solve_signal
from bmp_cli.task.signals import Signal, Signals

Numbered = tuple[int, Signal]  # a signal or a block, after the number of its first signal
PART_ENTRIES = 1 << 13  # temporaries this small are recycled, where larger ones fault in new pages
TINY = np.finfo(float).tiny  # keeps 0 / 0 out of the mean of a signal that is wholly masked
MOST_CHANNELS = 8  # of a sound; more would divide `max_time` among the signals of a plain batch
LEAST_SECONDS = 1e-3  # of a share of `max_time`, which must be positive


def are_channels(task: Task, signals: Signals) -> bool:
    """Whether the signals are parts of one picture or sound, which is spoilt if one is left out."""
    is_sound = task.operator.is_fast and signals.count <= MOST_CHANNELS
    return is_sound or signals.layout.kind == "image"


@dataclass(eq=False)
class Job:
    task: Task
    weights: Array | None  # if all signals share them
    signals: int
    is_native: bool  # the kernel takes each block first
    divides_time: bool = False  # each signal gets a share of `max_time`, so that none is left out
    # Asked between and during signals, where the job runs in the caller's thread.
    cut: Callable[[], StopReason | None] = field(default=lambda: None)
    coded: int = 0  # of the block in hand, for the progress

    def __reduce__(self) -> tuple[Any, ...]:
        return Job, (self.task, self.weights, self.signals, self.is_native, self.divides_time)

    @cached_property
    def design(self) -> Design | None:
        """For the general solver, if all signals share it."""
        return None if self.task.has_own_weights else self.task.design(self.weights, None, self.cut)

    @cached_property
    def _coder(self) -> NativeCoder:
        return NativeCoder(self.task, self.weights, self.signals)

    def with_operator(self, operator: Operator) -> "Job":
        """For the general solver, with this stand-in for the task's operator."""
        job = replace(self, task=replace(self.task, operator=operator))
        job.design = copy(self.design)
        if job.design is not None:
            job.design.operator = operator
        return job

    def time_share(self, run: Run, turns: int) -> float | None:
        """The cap for one of so many signals that will be solved one after another."""
        if not self.divides_time or run.stop.max_time is None:
            return None
        return max((run.stop.max_time - run.seconds) / turns, LEAST_SECONDS)

    def is_abandoned(self, run: Run) -> bool:
        """Whether to drop the work in other processes. With a share of the time it ends itself."""
        return run.should_stop() and not (self.divides_time and run.cut == "max_time")

    def __call__(self, block: Numbered, max_time: float | None = None) -> Codes:
        return self.code(block, lambda signals: self.each(signals, max_time))

    def code(self, block: Numbered, solve: Callable[[list[Numbered]], dict[int, Codes]]) -> Codes:
        """`solve` takes what the kernel leaves, and may leave some out once the batch is cut."""
        first, signals = block
        left = np.arange(signals.y.shape[1])
        if self.is_native and (signals.init is None or not signals.init.any()):
            codes, left = self._coder.code(signals, Clock(self._report))
            if cut_short := codes.tally.reasons.pop("cut", 0):
                codes.tally.reasons[self.cut() or "interrupted"] = cut_short
        else:
            codes = Codes.empty(len(left), Tally())
        if len(left) and not (self.is_native and self.cut()):
            self.coded = 0
            solved = solve([(first + i, signals.column(i)) for i in left.tolist()])
            is_solved = np.isin(first + left, list(solved))
            if parts := [solved[number] for number in sorted(solved)]:
                codes, left = codes.filled(left[is_solved], Codes.joined(parts)), left[~is_solved]
        if len(left):
            skipped = unsolved_codes(self.task, signals.columns(left), self.cut() or "interrupted")
            codes = codes.filled(left, skipped)
        self.coded = 0
        return codes.against(signals.truth, self.task)

    def _report(self, _: Trace, done: int) -> float:
        self.coded = done
        return -1.0 if self.cut() else POLL_SECONDS

    def each(self, signals: list[Numbered], max_time: float | None) -> dict[int, Codes]:
        return {numbered[0]: self.one(numbered, max_time) for numbered in signals}

    def one(self, numbered: Numbered, max_time: float | None = None) -> Codes:
        """A single signal, by the general solver."""
        number, signal = numbered[0], numbered[1]._replace(truth=None)
        if signal.weights is not None and not signal.weights.any():
            notes = {Kind.ALL_MASKED: (1, Kind.ALL_MASKED.note())}
            return Codes.empty(1, Tally(1, reasons=Counter(["converged"]), notes=notes))
        run = Run(replace(self.task.plan.stop, max_time=max_time), outer_cut=self.cut)
        # Under a stop the kernel may take the next signal, and it does not assess its answers.
        is_assessed = not self.task.plan.stop.has_goal
        try:
            return Codes.of(solve_signal(self.task, signal, run, self.design, is_assessed))
        except InputError as error:
            raise InputError(f"Signal {number} (counting from 0): {error}") from error


def unsolved_codes(task: Task, signals: Signal, reason: StopReason) -> Codes:
    """Those of signals that took no step: `init`, or else zeros."""
    y, init, count = signals.y, signals.init, signals.y.shape[1]
    tally = Tally(count, reasons=Counter({reason: count}))
    weights = np.ones(len(y)) if signals.weights is None else signals.weights
    weights = np.broadcast_to(weights.reshape(len(y), -1), y.shape)
    codes, fitted = Codes.empty(count, tally), np.broadcast_to(0.0, y.shape)
    if init is not None and init.any():
        codes, fitted = Codes.of_columns(init, tally), task.operator.forward(init)
        if task.model.ridge:
            tally.objective = task.model.ridge / 2 * _squared_size(task, weights, codes)
    if task.model.intercept and isinstance(task.model.loss, ResidualLoss):
        codes.intercepts = _means(y - fitted, weights)
        fitted = fitted + codes.intercepts
    residuals = _energies(y - fitted, weights)
    tally.squared_residual = residuals.sum()
    if isinstance(task.model.loss, LeastSquares):
        tally.objective += tally.squared_residual / 2
    else:
        for part in blocks(count, len(y), PART_ENTRIES):
            tally.objective += task.model.loss.total(fitted[:, part], y[:, part], weights[:, part])
    if task.plan.stop.has_target:
        y_norms = np.sqrt(_energies(y, weights, task.model.intercept))
        bounds = task.plan.stop.bounds(y_norms, np.count_nonzero(weights, axis=0))
        tally.missed = int(np.sum(np.sqrt(residuals) > bounds))
    return codes


def _squared_size(task: Task, weights: Array, codes: Codes) -> float:
    """The sum of squares of each coefficient times its column's norm."""
    atoms, positions = np.unique(codes.support, return_inverse=True)
    owners = np.repeat(np.arange(len(codes.sizes)), codes.sizes)
    columns, total = task.operator.dense_columns(atoms), 0.0
    for part in blocks(len(owners), len(weights)):
        own = columns[positions[part]].T, weights[:, owners[part]]
        total += float(_energies(*own, task.model.intercept) @ squared(codes.values[part]))
    return total


def _means(columns: Array, weights: Array) -> Array:
    means: Array = np.einsum("ij,ij->j", weights, columns) / weights.sum(axis=0).clip(TINY)
    return means


def _energies(columns: Array, weights: Array, centred: bool = False) -> Array:
    columns = columns - _means(columns, weights) if centred else columns
    energies: Array = np.einsum("ij,ij->j", weights, squared(columns))
    return energies
